"""`make docs`: the README, docs/ and the docstrings as one site. The pages stay plain Markdown."""

import importlib
import inspect
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pydantic
from sphinx.application import Sphinx

import d2d_env

project, release = "d2d-env", d2d_env.__version__
root_doc, include_patterns = "README", ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "docs/*.md"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title, html_show_copyright = "furo", f"d2d-env {release}", False
html_static_path, html_css_files = ["static"], ["manual.css"]
myst_heading_anchors, default_role, smartquotes = 3, "literal", False
autodoc_typehints, autodoc_member_order, add_module_names = "none", "bysource", True
autodoc_inherit_docstrings, napoleon_attr_annotations = False, False
napoleon_use_ivar, toc_object_entries_show_parents = True, "hide"

_NAME = re.compile(r"\[`(d2d_\w+)\.(\w+)`\]\([^)]+\)")  # As docs/reference.md lists it.


def reference_of(module_name: str, name: str) -> Iterator[str]:
    thing = getattr(importlib.import_module(module_name), name)
    yield f".. currentmodule:: {module_name}"
    if inspect.isclass(thing) and thing.__name__ == name:  # An alias would get no text.
        hidden = ", ".join(["model_config", "noun", *getattr(thing, "_fields", ())])
        yield f".. autoclass:: {name}\n   :members:\n   :exclude-members: {hidden}"
    elif callable(thing):
        yield f".. autofunction:: {name}"
    elif inspect.ismodule(thing):
        has = ", ".join(f"`{each}`" for each in thing.__all__)
        yield f".. py:data:: {name}\n\n   {thing.__doc__} It has {has}."
        if thing.parallel_env is not d2d_env.parallel_env:
            yield f".. autofunction:: {module_name}.{name}.parallel_env"
    else:
        yield f".. py:data:: {name}\n\n   Each `Scenario` by its name: {', '.join(thing)}."


def with_docstrings(section: str) -> str:
    """Beneath its table, whose names then lead to them."""
    lines = [line for found in _NAME.findall(section) for line in reference_of(*found)]
    section = _NAME.sub(r"{py:obj}`\1.\2`", section)
    return "\n\n".join([section, "```{eval-rst}", *lines, "```\n"]) if lines else section


def menu_of(readme: str) -> Iterator[str]:
    """One part for each row of the README's table of pages."""
    for caption, links in re.findall(r"(?m)^\| ([\w ]+) \| (\[.*)", readme.partition("## Docs")[2]):
        pages = (
            f"{title} <{page}>" for title, page in re.findall(r"\[([^]]+)]\(([\w/]+)\.md", links)
        )
        yield from ("```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```")


def complete_page(app: Sphinx, page: str, source: list[str]) -> None:
    if page == root_doc:
        source[0] += "\n".join(["", *menu_of(source[0])])
    if page == "docs/reference":
        source[0] = "".join(map(with_docstrings, re.split(r"(?m)^(?=## )", source[0])))


def as_list_table(rows: list[list[str]]) -> list[str]:
    cells = [f"   {' ' if at else '*'} - {cell}" for row in rows for at, cell in enumerate(row)]
    return [".. list-table::", "   :header-rows: 1", "", *cells, ""]


def with_tables(app: Sphinx, kind: str, name: str, thing: Any, _: Any, lines: list[str]) -> None:
    """Turn a docstring's Markdown tables into Sphinx's, and list a model's fields."""

    def convert(table: re.Match[str]) -> str:
        header, _, *body = (row.strip("|").split("|") for row in table[0].splitlines())
        return "\n".join(as_list_table([[*map(str.strip, row)] for row in (header, *body)]))

    lines[:] = re.sub(r"(?m)(^\|.*\n)+", convert, "\n".join([*lines, ""])).split("\n")
    if inspect.isclass(thing) and issubclass(thing, pydantic.BaseModel):
        fields = thing.model_fields.items()
        rows = [[f"`{key}`", f"`{field.default!r}`", field.description] for key, field in fields]
        lines += ["", *as_list_table([["Field", "Default", "Meaning"], *rows])]


def without_fields(app: Sphinx, kind: str, name: str, thing: Any, *_: Any) -> Any:
    """A model's fields have a table, and need not be in its signature too."""
    is_model = inspect.isclass(thing) and issubclass(thing, pydantic.BaseModel)
    return ("(**fields)", "") if is_model else None


def add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", complete_page)
    app.connect("autodoc-process-docstring", with_tables)
    app.connect("autodoc-process-signature", without_fields)
    app.connect("build-finished", add_index)

"""Sphinx's configuration for `make docs`: the README, docs/ and the docstrings as one site.

The pages stay plain Markdown. The hooks in `setup` add Sphinx's directives as each page is read.
"""

import importlib
import inspect
import re
import shutil
from pathlib import Path
from types import ModuleType
from typing import Any

import pydantic
from sphinx.application import Sphinx

import d2d_env

project = "d2d-env"
release = d2d_env.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

# The pages.
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "docs/*.md"]
myst_heading_anchors = 3
default_role = "literal"
smartquotes = False

# The look of the site.
html_theme = "furo"
html_title = f"d2d-env {release}"
html_show_copyright = False
html_static_path = ["static"]
html_css_files = ["manual.css"]

# The reference, which is made from the docstrings.
add_module_names = True
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
napoleon_attr_annotations = False
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

# A name in docs/reference.md: [`d2d_env.measure`](path/of/its/source.py)
_API_LINK = re.compile(r"\[`(?P<module>d2d_\w+)\.(?P<name>\w+)`\]\([^)]+\)")
# A row in the README's table of pages: | Caption | [Title](docs/page.md), [Title](docs/page.md) |
_MENU_ROW = re.compile(r"^\| (?P<caption>[\w ]+) \| (?P<links>\[.*)", re.MULTILINE)
_PAGE_LINK = re.compile(r"\[(?P<title>[^]]+)]\((?P<page>[\w/]+)\.md")
_SECTION_START = re.compile(r"^(?=## )", re.MULTILINE)
_MARKDOWN_TABLE = re.compile(r"(^\|.*\n)+", re.MULTILINE)


def setup(app: Sphinx) -> None:
    app.connect("source-read", complete_page)
    app.connect("autodoc-process-docstring", add_tables_to_docstring)
    app.connect("autodoc-process-signature", shorten_model_signature)
    app.connect("build-finished", add_index_page)


def complete_page(app: Sphinx, page: str, source: list[str]) -> None:
    """Add the site's menu to the README, and the docstrings to the reference."""
    text = source[0]  # Sphinx passes the text in a list, so that a hook can replace it.
    if page == root_doc:
        source[0] = "\n".join([text, *menu_lines(text)])
    elif page == "docs/reference":
        sections = _SECTION_START.split(text)
        source[0] = "".join(with_docstrings(section) for section in sections)


def menu_lines(readme: str) -> list[str]:
    """Return the site's menu, with one part for each row of the README's table of pages."""
    _, _, docs_section = readme.partition("## Docs")
    lines = []
    for caption, links in _MENU_ROW.findall(docs_section):
        entries = [f"{title} <{page}>" for title, page in _PAGE_LINK.findall(links)]
        lines += ["```{toctree}", ":hidden:", f":caption: {caption}", *entries, "```"]
    return lines


def with_docstrings(section: str) -> str:
    """Return a section of the reference, followed by the docstrings of the names in its table."""
    directives = []
    for module_name, name in _API_LINK.findall(section):
        directives.append(f".. currentmodule:: {module_name}")
        directives += directives_for(module_name, name)
    if not directives:
        return section

    # The table's names are relinked from their source files to their docstrings.
    relinked = _API_LINK.sub(r"{py:obj}`\g<module>.\g<name>`", section)
    return "\n\n".join([relinked, "```{eval-rst}", *directives, "```\n"])


def directives_for(module_name: str, name: str) -> list[str]:
    """Return the Sphinx directives that document one exported name."""
    exported = getattr(importlib.import_module(module_name), name)

    # `autoclass` would show no text for an alias of a class, so an alias counts as a function.
    if inspect.isclass(exported) and exported.__name__ == name:
        tuple_fields = getattr(exported, "_fields", ())
        hidden = ", ".join(["model_config", "noun", *tuple_fields])
        return [f".. autoclass:: {name}\n   :members:\n   :exclude-members: {hidden}"]
    if callable(exported):
        return [f".. autofunction:: {name}"]
    if inspect.ismodule(exported):
        return directives_for_environment(module_name, name, exported)

    preset_names = ", ".join(exported)  # The only other export is the mapping of presets.
    return [f".. py:data:: {name}\n\n   Each `Scenario` by its name: {preset_names}."]


def directives_for_environment(module_name: str, name: str, environment: ModuleType) -> list[str]:
    """Return directives for a module such as `d2d_v1`, and any `parallel_env` that it defines."""
    members = ", ".join(f"`{member}`" for member in environment.__all__)
    directives = [f".. py:data:: {name}\n\n   {environment.__doc__} It has {members}."]
    if environment.parallel_env is not d2d_env.parallel_env:
        directives.append(f".. autofunction:: {module_name}.{name}.parallel_env")
    return directives


def add_tables_to_docstring(
    app: Sphinx, kind: str, name: str, documented: Any, options: Any, lines: list[str]
) -> None:
    """Convert a docstring's Markdown tables to list tables, and list a Pydantic model's fields."""
    docstring = "\n".join([*lines, ""])
    lines[:] = _MARKDOWN_TABLE.sub(convert_markdown_table, docstring).split("\n")

    if is_pydantic_model(documented):
        rows = [["Field", "Default", "Meaning"]]
        for field_name, field in documented.model_fields.items():
            rows.append([f"`{field_name}`", f"`{field.default!r}`", field.description])
        lines += ["", *list_table_lines(rows)]


def convert_markdown_table(table: re.Match[str]) -> str:
    header, _separator, *body = table.group().splitlines()
    rows = []
    for line in (header, *body):
        cells = line.strip("|").split("|")
        rows.append([cell.strip() for cell in cells])
    return "\n".join(list_table_lines(rows))


def list_table_lines(rows: list[list[str]]) -> list[str]:
    """Return the rows as a reStructuredText list table. The first row is its header."""
    lines = [".. list-table::", "   :header-rows: 1", ""]
    for first_cell, *other_cells in rows:
        lines.append(f"   * - {first_cell}")
        lines += [f"     - {cell}" for cell in other_cells]
    return [*lines, ""]


def shorten_model_signature(
    app: Sphinx, kind: str, name: str, documented: Any, *_: Any
) -> tuple[str, str] | None:
    """Return "(**fields)" as a Pydantic model's signature, since its docstring lists the fields."""
    return ("(**fields)", "") if is_pydantic_model(documented) else None


def is_pydantic_model(documented: Any) -> bool:
    return inspect.isclass(documented) and issubclass(documented, pydantic.BaseModel)


def add_index_page(app: Sphinx, error: Exception | None) -> None:
    """Copy the README's page to index.html, unless the build failed."""
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))

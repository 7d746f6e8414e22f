"""Run docs/tutorial.py, and write it with its outputs as a notebook and as a page."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import jupytext
import nbformat
from nbclient import NotebookClient
from nbconvert import MarkdownExporter

DOCS = Path(__file__).parents[1] / "docs"
SOURCE = DOCS / "tutorial.py"
PICTURES_FOLDER = "tutorial"


def fill_kernel_cache() -> None:
    """Run the tutorial once, so that the notice about compiling does not appear in the outputs."""
    off_screen = os.environ | {"MPLBACKEND": "agg"}
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run([sys.executable, SOURCE], cwd=scratch, env=off_screen, check=True)


def run_as_notebook() -> nbformat.NotebookNode:
    """Return the tutorial as a notebook whose cells hold their outputs."""
    notebook = jupytext.read(SOURCE)
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"  # The default ids are random, and would change with every run.

    with tempfile.TemporaryDirectory() as scratch:
        NotebookClient(notebook, kernel_name="python3", record_timing=False).execute(cwd=scratch)

    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    notebook.metadata = {"kernelspec": kernel, "language_info": {"name": "python"}}
    return notebook


def write_page(notebook: nbformat.NotebookNode) -> None:
    """Write the notebook as docs/tutorial.md, and replace the folder of its pictures."""
    page, resources = MarkdownExporter().from_notebook_node(
        notebook, {"output_files_dir": PICTURES_FOLDER}
    )

    shutil.rmtree(DOCS / PICTURES_FOLDER, ignore_errors=True)
    (DOCS / PICTURES_FOLDER).mkdir()
    for relative_path, picture in resources["outputs"].items():
        (DOCS / relative_path).write_bytes(picture)

    notice = "<!-- Written by `make tutorial`, from tutorial.py. -->"
    page = page.replace("![png]", "![The figure that this code draws]")
    (DOCS / "tutorial.md").write_text(f"{notice}\n\n{page}")


def main() -> None:
    fill_kernel_cache()
    notebook = run_as_notebook()
    nbformat.write(notebook, DOCS / "tutorial.ipynb")
    write_page(notebook)


if __name__ == "__main__":
    main()

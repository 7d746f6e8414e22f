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
_PICTURES = "tutorial"

# So that the notice of a first start stays out of the outputs.
with tempfile.TemporaryDirectory() as scratch:
    off_screen = os.environ | {"MPLBACKEND": "agg"}
    subprocess.run([sys.executable, DOCS / "tutorial.py"], cwd=scratch, env=off_screen, check=True)

notebook = jupytext.read(DOCS / "tutorial.py")
for number, cell in enumerate(notebook.cells):
    cell.id = f"cell-{number}"  # Random ones would change with every run.
with tempfile.TemporaryDirectory() as scratch:
    NotebookClient(notebook, kernel_name="python3", record_timing=False).execute(cwd=scratch)
kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
notebook.metadata = {"kernelspec": kernel, "language_info": {"name": "python"}}
nbformat.write(notebook, DOCS / "tutorial.ipynb")

page, resources = MarkdownExporter().from_notebook_node(notebook, {"output_files_dir": _PICTURES})
shutil.rmtree(DOCS / _PICTURES, ignore_errors=True)
(DOCS / _PICTURES).mkdir()
for name, picture in resources["outputs"].items():
    (DOCS / name).write_bytes(picture)
page = page.replace("![png]", "![The figure that this code draws]")
(DOCS / "tutorial.md").write_text(
    f"<!-- Written by `make tutorial`, from tutorial.py. -->\n\n{page}"
)

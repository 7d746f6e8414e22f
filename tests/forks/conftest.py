"""A copy of the source to edit, and to run in processes of its own."""

import importlib.util
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGES = ("d2d_env", "d2d_baselines", "d2d_train", "d2d_cli")


class Fork:
    """A copy of the four packages in a folder, with the recipes of docs/architecture.md."""

    def __init__(self, folder, root):
        self.folder = folder
        self._recipes = (root / "docs/architecture.md").read_text()
        for name in PACKAGES:
            source = Path(importlib.util.find_spec(name).origin).parent
            shutil.copytree(source, folder / name)  # With its compiled code, which may go stale.

    def follow(self, heading, file, n_edits=None):
        """Apply the diff under that heading to the file, or only its first `n_edits` edits.

        An edit is one line that is removed or kept, and the lines that are added after it.
        """
        diff = self._code_block(heading, "diff")
        edits = re.findall(r"^[- ](.*\n)((?:\+.*\n)+)", diff, re.MULTILINE)

        text = (self.folder / file).read_text()
        for old_line, marked_lines in edits[:n_edits]:
            added_lines = re.sub(r"(?m)^\+", "", marked_lines)
            is_removed = f"-{old_line}" in diff
            text = text.replace(old_line, added_lines if is_removed else old_line + added_lines)

        assert text != (self.folder / file).read_text()
        (self.folder / file).write_text(text)

    def write_example(self, heading, file):
        """Write the Python example under that heading to the file."""
        (self.folder / file).write_text(self._code_block(heading, "python"))

    def _code_block(self, heading, language):
        pattern = rf"## {heading}\n.*?```{language}\n(.*?)```"
        return re.search(pattern, self._recipes, re.DOTALL)[1]

    def edit(self, file, old, new):
        text = (self.folder / file).read_text()
        assert old in text
        (self.folder / file).write_text(text.replace(old, new))

    def python(self, *arguments):
        """Run Python on the copy, assert that it succeeds, and return what it printed."""
        done = subprocess.run(
            [sys.executable, *map(str, arguments)],
            cwd=self.folder,
            env=os.environ | {"PYTHONPATH": str(self.folder)},
            capture_output=True,
            text=True,
            check=False,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    def run(self, code):
        """Run the code on the copy, and return the JSON value that it printed."""
        return json.loads(self.python("-c", code))


@pytest.fixture
def fork(tmp_path, root):
    return Fork(tmp_path, root)

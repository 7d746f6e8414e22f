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
    def __init__(self, folder, root):
        self.folder, self._recipes = folder, (root / "docs/architecture.md").read_text()
        for name in PACKAGES:
            source = Path(importlib.util.find_spec(name).origin).parent
            shutil.copytree(source, folder / name)  # With its compiled code, which may go stale.

    def follow(self, heading, file, n_edits=None):
        """Apply the diff under that heading. Each edit is a line that goes, and those that come."""
        diff = re.search(rf"## {heading}\n.*?```diff\n(.*?)```", self._recipes, re.DOTALL)[1]
        text = (self.folder / file).read_text()
        for old, new in re.findall(r"^[- ](.*\n)((?:\+.*\n)+)", diff, re.MULTILINE)[:n_edits]:
            kept = "" if f"-{old}" in diff else old
            text = text.replace(old, kept + re.sub(r"(?m)^\+", "", new))
        assert text != (self.folder / file).read_text()
        (self.folder / file).write_text(text)

    def write_example(self, heading, file):
        code = re.search(rf"## {heading}\n.*?```python\n(.*?)```", self._recipes, re.DOTALL)[1]
        (self.folder / file).write_text(code)

    def edit(self, file, old, new):
        text = (self.folder / file).read_text()
        assert old in text
        (self.folder / file).write_text(text.replace(old, new))

    def python(self, *arguments):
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
        return json.loads(self.python("-c", code))


@pytest.fixture
def fork(tmp_path, root):
    return Fork(tmp_path, root)

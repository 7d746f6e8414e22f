"""`OutputFolder`: writes a report's files, and never over one that it did not write itself."""

import contextlib
import hashlib
import itertools
import json
from pathlib import Path

from matplotlib.figure import Figure

from d2d_cli import console
from d2d_cli.report.style import rendered
from d2d_env import InputError
from d2d_env.files.atomic import write_atomically
from d2d_env.inputs.versioned import read_versioned_json

FORMAT, VERSION = "d2d-written-files", 1
_LIST_FILE = ".d2d-written.json"


class OutputFolder:
    def __init__(self, path: Path) -> None:
        self.path, self._digests = path, {}
        with contextlib.suppress(
            InputError, KeyError, TypeError, ValueError
        ):  # Then no file is ours.
            self._digests = dict(read_versioned_json(path / _LIST_FILE, FORMAT, VERSION)["sha256"])

    def write(self, name: str, content: str | bytes) -> None:
        data = content.encode() if isinstance(content, str) else content
        digest = hashlib.sha256(data).hexdigest()
        if self._digest_of(name) not in (None, digest, self._digests.get(name)):
            self._set_aside(name)
        write_atomically(self.path / name, data)
        self._digests[name] = digest
        listing = {"format": FORMAT, "version": VERSION, "sha256": self._digests}
        write_atomically(self.path / _LIST_FILE, json.dumps(listing))

    def write_figure(self, stem: str, figure: Figure, *formats: str) -> None:
        for file_format in formats:
            self.write(f"{stem}.{file_format}", rendered(figure, file_format))

    def withdraw(self, name: str) -> None:
        """Remove an earlier run's file, which must not pass as this one's."""
        if name in self._digests and self._digest_of(name) == self._digests[name]:
            (self.path / name).unlink()

    def _digest_of(self, name: str) -> str | None:
        path = self.path / name
        return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else None

    def _set_aside(self, name: str) -> None:
        path = self.path / name
        names = (path.with_stem(f"{path.stem}-kept-{number}") for number in itertools.count(1))
        kept = path.rename(next(name for name in names if not name.exists()))
        console.note(
            f"{path} was edited, or not written by this version of d2d. It is kept as {kept.name}."
        )

"""`WrittenFiles`: the hidden list by which we tell our own files in a folder from a user's."""

import contextlib
import hashlib
import json
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from d2d_env.errors import InputError
from d2d_env.inputs.versioned import read_versioned_json

FORMAT, VERSION = "d2d-written-files", 1
LIST_FILE = ".d2d-written.json"


def checksum_of(path: Path) -> str | None:
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _upgraded(stored: dict[str, Any]) -> dict[str, Any]:
    """Return any list as one of today's. The first ones named no file's owner."""
    return {"owners": {}} | stored


class WrittenFiles:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._checksums: dict[str, str | None] = {}
        self._owners: dict[str, str] = {}
        with contextlib.suppress(InputError, KeyError, TypeError, ValueError):  # Then none is ours.
            stored = _upgraded(read_versioned_json(folder / LIST_FILE, FORMAT, VERSION))
            self._checksums, self._owners = dict(stored["sha256"]), dict(stored["owners"])

    def lists(self, name: str, owner: str) -> bool:
        return name in self._checksums and self._owners.get(name, owner) == owner

    def is_unchanged(self, name: str, owner: str) -> bool:
        return self.lists(name, owner) and checksum_of(self._folder / name) == self._checksums[name]

    def with_files(
        self, checksums: Mapping[str, str | None], removed: Collection[str], owner: str
    ) -> str:
        """The text of the list after this change."""
        kept = {name: value for name, value in self._checksums.items() if name not in removed}
        owners = {name: value for name, value in self._owners.items() if name in kept}
        return json.dumps(
            {
                "format": FORMAT,
                "version": VERSION,
                "sha256": kept | dict(checksums),
                "owners": owners | dict.fromkeys(checksums, owner),
            }
        )

"""`WrittenFiles`: the hidden list by which we tell our own files in a folder from a user's."""

import contextlib
import hashlib
import json
from collections.abc import Mapping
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
    """Return any list as one of today's. The first ones held only checksums."""
    return {"owners": {}, "replaced": {}} | stored


class WrittenFiles:
    """The list is written before the files, so it also has the checksums of those they replace.

    A kill between the two then leaves no file of ours unlisted.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._checksums: dict[str, str | None] = {}
        self._replaced: dict[str, str | None] = {}
        self._owners: dict[str, str] = {}
        with contextlib.suppress(InputError, KeyError, TypeError, ValueError):  # Then none is ours.
            stored = _upgraded(read_versioned_json(folder / LIST_FILE, FORMAT, VERSION))
            self._owners = dict(stored["owners"])
            self._replaced = dict(stored["replaced"])
            self._checksums = dict(stored["sha256"])

    def lists(self, name: str, owner: str) -> bool:
        return name in self._checksums and self._owners.get(name, owner) == owner

    def is_unchanged(self, name: str, owner: str) -> bool:
        if not (self.lists(name, owner) and (self._folder / name).is_file()):
            return False
        return checksum_of(self._folder / name) in (self._checksums[name], self._replaced.get(name))

    def with_files(
        self, checksums: Mapping[str, str | None], replaced: Mapping[str, str | None], owner: str
    ) -> str:
        """Return the text of the list with these new files, and those that they replace."""
        # The name of a file that is gone is free again, for a user's own.
        kept = [name for name in self._checksums if (self._folder / name).exists()]

        def still_there(by_name: Mapping[str, Any]) -> dict[str, Any]:
            return {name: by_name[name] for name in kept if name in by_name}

        return json.dumps(
            {
                "format": FORMAT,
                "version": VERSION,
                "sha256": still_there(self._checksums) | dict(checksums),
                "replaced": still_there(self._replaced) | dict(replaced),
                "owners": still_there(self._owners) | dict.fromkeys(checksums, owner),
            }
        )

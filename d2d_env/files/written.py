"""A hidden list in each output folder, which distinguishes d2d-env's files from the user's."""

import contextlib
import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from d2d_env.errors import InputError
from d2d_env.inputs.versioned import read_versioned_json

FORMAT = "d2d-written-files"
VERSION = 1
LIST_FILE = ".d2d-written.json"


def checksum_of(path: Path) -> str | None:
    """Return the file's SHA-256 in hexadecimal, or None if there is no such file."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class WrittenFiles:
    """A folder's list of the files that we wrote, each with its checksum and its owner.

    An owner is a kind of output, such as "report".

    The list is updated before the files are replaced, and the process may be killed in between. So
    the list also keeps the old files' checksums, by which we can still recognise those files.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._checksums: dict[str, str | None] = {}
        self._replaced_checksums: dict[str, str | None] = {}
        self._owners: dict[str, str] = {}

        # If the list is missing or damaged, every file counts as the user's.
        with contextlib.suppress(InputError, KeyError, TypeError, ValueError):
            stored = _upgraded(read_versioned_json(folder / LIST_FILE, FORMAT, VERSION))
            self._owners = dict(stored["owners"])
            self._replaced_checksums = dict(stored["replaced"])
            self._checksums = dict(stored["sha256"])

    def lists(self, name: str, owner: str) -> bool:
        """Return whether the file is listed, either with this owner or with no owner."""
        return name in self._checksums and self._owners.get(name, owner) == owner

    def is_unchanged(self, name: str, owner: str) -> bool:
        """Return whether this owner wrote the file, and nobody has edited or removed it since."""
        path = self._folder / name
        if not (self.lists(name, owner) and path.is_file()):
            return False
        our_checksums = (self._checksums[name], self._replaced_checksums.get(name))
        return checksum_of(path) in our_checksums

    def updated_text(
        self,
        new_checksums: Mapping[str, str | None],
        replaced_checksums: Mapping[str, str | None],
        owner: str,
    ) -> str:
        """Return the list as JSON, updated with the checksums of new and replaced files."""
        # Remove deleted files from the list, so that their names are free for a user's files.
        existing_names = [name for name in self._checksums if (self._folder / name).exists()]

        def keep_existing(values_by_name: Mapping[str, Any]) -> dict[str, Any]:
            return {name: values_by_name[name] for name in existing_names if name in values_by_name}

        return json.dumps(
            {
                "format": FORMAT,
                "version": VERSION,
                "sha256": keep_existing(self._checksums) | dict(new_checksums),
                "replaced": keep_existing(self._replaced_checksums) | dict(replaced_checksums),
                "owners": keep_existing(self._owners) | dict.fromkeys(new_checksums, owner),
            }
        )


def _upgraded(stored: dict[str, Any]) -> dict[str, Any]:
    """Return a stored list in the current form. Old lists held only checksums."""
    return {"owners": {}, "replaced": {}} | stored

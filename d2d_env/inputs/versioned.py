"""Reads back the JSON files that we write, each of which names its format and version."""

import hashlib
import json
from pathlib import Path
from typing import Any

from d2d_env.errors import InputError
from d2d_env.inputs.text import read_bytes

_MAX_BYTES = 200_000_000


def read_versioned_json(path: Path, kind: str, newest: int) -> dict[str, Any]:
    """Return the content of a file whose format is `kind`, in a version up to `newest`."""
    return parse_versioned_json(read_bytes(path, _MAX_BYTES), path, kind, newest)


def parse_versioned_json(
    text: str | bytes, source: object, kind: str, newest: int
) -> dict[str, Any]:
    """Return the content of a JSON text, after checking its format, version and any checksum.

    Error messages name the text by `source`, which is usually its path.
    """
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{source} is cut short or is not JSON ({error}). Copy it again."
        ) from None

    if not isinstance(content, dict) or content.get("format") != kind:
        raise InputError(f"{source} is not a {kind} file. Give one that d2d-env wrote.")
    check_version(source, content.get("version"), newest)

    if "checksum" in content:
        stored_checksum = content.pop("checksum")
        if stored_checksum != _checksum(content):
            raise InputError(
                f"{source} was damaged or edited, as its checksum differs. Restore it, or delete "
                "it and run that part again."
            )
    return content


def check_version(source: object, version: Any, newest: int) -> None:
    """Raise unless the version is a whole number from 1 to `newest`."""
    if isinstance(version, bool) or version not in range(1, newest + 1):
        raise InputError(
            f"{source} has format version {version!r}, and this d2d-env reads up to {newest}. "
            "Upgrade d2d-env."
        )


def with_checksum(json_text: str) -> str:
    """Return a JSON text with a checksum added, so that the reader detects any changed value.

    Use this for a file that a later run resumes from.
    """
    content = json.loads(json_text)
    return json.dumps(content | {"checksum": _checksum(content)}, indent=1) + "\n"


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()

"""Reading back the JSON files we write, each of which names its format and version."""

import hashlib
import json
from pathlib import Path
from typing import Any

from d2d_env.errors import InputError
from d2d_env.inputs.text import read_bytes

_MAX_BYTES = 200_000_000


def check_version(source: object, version: Any, newest: int) -> None:
    if isinstance(version, bool) or version not in range(1, newest + 1):
        raise InputError(
            f"{source} has format version {version!r}, and this d2d-env reads up to {newest}. "
            "Upgrade d2d-env."
        )


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def with_checksum(json_text: str) -> str:
    """For a file that a later run goes on from. Reading it then shows any change to a value."""
    content = json.loads(json_text)
    return json.dumps(content | {"checksum": _checksum(content)}, indent=1) + "\n"


def parse_versioned_json(
    text: str | bytes, source: object, kind: str, newest: int
) -> dict[str, Any]:
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{source} is cut short or is not JSON ({error}). Copy it again."
        ) from None
    if not isinstance(content, dict) or content.get("format") != kind:
        raise InputError(f"{source} is not a {kind} file. Give one that d2d-env wrote.")
    check_version(source, content.get("version"), newest)
    if "checksum" in content and content.pop("checksum") != _checksum(content):
        raise InputError(
            f"{source} was damaged or edited, as its checksum differs. Restore it, or delete it "
            "and run that part again."
        )
    return content


def read_versioned_json(path: Path, kind: str, newest: int) -> dict[str, Any]:
    return parse_versioned_json(read_bytes(path, _MAX_BYTES), path, kind, newest)

"""Reading back the JSON files we write, each of which names its format and version."""

import json
from pathlib import Path
from typing import Any

from d2d_env.errors import InputError
from d2d_env.inputs.text import read_text

_MAX_BYTES = 200_000_000


def check_version(source: object, version: Any, newest: int) -> None:
    if isinstance(version, bool) or version not in range(1, newest + 1):
        raise InputError(
            f"{source} has format version {version!r}, and this d2d-env reads up to {newest}. "
            "Upgrade d2d-env."
        )


def parse_versioned_json(text: str, source: object, kind: str, newest: int) -> dict[str, Any]:
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{source} is cut short or is not JSON ({error}). Copy it again."
        ) from None
    if not isinstance(content, dict) or content.get("format") != kind:
        raise InputError(f"{source} is not a {kind} file. Give one that d2d-env wrote.")
    check_version(source, content.get("version"), newest)
    return content


def read_versioned_json(path: Path, kind: str, newest: int) -> dict[str, Any]:
    return parse_versioned_json(read_text(path, _MAX_BYTES), path, kind, newest)

"""The one place where a user's file becomes text."""

import math
from pathlib import Path

import charset_normalizer

from d2d_env.errors import InputError

_WIDE_ENCODINGS = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]  # Only these have zero bytes.
# Names and numbers are ASCII in every code page, so these two do for the rest. Offered a Chinese
# one, the library would read "µW" as one character.
_NARROW_ENCODINGS = ["utf_8", "cp1252", "cp1251"]
_PLAIN_FORMS = str.maketrans(
    {"\N{NO-BREAK SPACE}": " ", "\N{NARROW NO-BREAK SPACE}": " ", "\N{MINUS SIGN}": "-"}
    | dict.fromkeys("\N{ZERO WIDTH SPACE}\N{ZERO WIDTH NO-BREAK SPACE}\x1a", "")
)


def check_file(path: Path, max_bytes: int) -> None:
    if not path.is_file():
        problem = "is a folder" if path.is_dir() else "does not exist"
        raise InputError(f"{path} {problem}. Give the path of a file.")
    size = path.stat().st_size
    if size == 0:
        raise InputError(f"{path} is empty. Save it again with its contents.")
    if size > max_bytes:
        raise InputError(f"{path} has {size:,} bytes. The limit is {max_bytes:,}: split it.")


def read_bytes(path: Path, max_bytes: int) -> bytes:
    check_file(path, max_bytes)
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def read_text(path: Path, max_bytes: int) -> str:
    """Return a user's text with plain line ends, from Unicode or a Windows code page."""
    raw = read_bytes(path, max_bytes)
    encodings = _WIDE_ENCODINGS if 0 in raw else _NARROW_ENCODINGS
    readings = charset_normalizer.from_bytes(raw, cp_isolation=encodings, threshold=math.inf)
    # The library ranks readings by how much they look like prose, and a table of numbers does not.
    text = min(readings, key=lambda reading: reading.encoding != "utf_8", default=None)
    if text is None or "\0" in str(text):
        raise InputError(f"{path} is not a text file. Save it as plain text, in UTF-8.")
    return str(text).replace("\r\n", "\n").replace("\r", "\n").translate(_PLAIN_FORMS)

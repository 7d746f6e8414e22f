"""Reads a user's file as text. All decoding of users' files happens here."""

import math
from pathlib import Path

import charset_normalizer

from d2d_env.errors import InputError

_WIDE_ENCODINGS = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]  # Only these use zero bytes.
# Names and numbers are ASCII in every code page, so two Windows code pages suffice for any file.
# If a Chinese code page were on the list, charset_normalizer would read "µW" as one character.
_NARROW_ENCODINGS = ["utf_8", "cp1252", "cp1251"]
_PLAIN_CHARACTERS = str.maketrans(
    {
        "\N{NO-BREAK SPACE}": " ",
        "\N{NARROW NO-BREAK SPACE}": " ",
        "\N{MINUS SIGN}": "-",
        "\N{ZERO WIDTH SPACE}": "",
        "\N{ZERO WIDTH NO-BREAK SPACE}": "",
        "\x1a": "",  # DOS marks the end of a file with this character.
    }
)


def check_file(path: Path, max_bytes: int) -> None:
    """Raise unless the path is a file that is neither empty nor larger than `max_bytes`."""
    if not path.is_file():
        problem = "is a folder" if path.is_dir() else "does not exist"
        raise InputError(f"{path} {problem}. Give the path of a file.")

    size = path.stat().st_size
    if size == 0:
        raise InputError(f"{path} is empty. Save it again with its contents.")
    if size > max_bytes:
        raise InputError(f"{path} has {size:,} bytes. The limit is {max_bytes:,}: split it.")


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """Return the contents of a user's file, or raise an `InputError` that says what is wrong."""
    check_file(path, max_bytes)
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def read_text(path: Path, max_bytes: int) -> str:
    """Return the text of a user's file, with its line ends, spaces and minus signs normalised."""
    text = _decode(read_bytes(path, max_bytes))
    if text is None or "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as plain text, in UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").translate(_PLAIN_CHARACTERS)


def _decode(raw: bytes) -> str | None:
    """Return the bytes as text, from Unicode or a Windows code page, or None if neither fits."""
    encodings = _WIDE_ENCODINGS if b"\0" in raw else _NARROW_ENCODINGS
    readings = charset_normalizer.from_bytes(raw, cp_isolation=encodings, threshold=math.inf)

    # The library ranks encodings by how much the result looks like prose, which is unreliable for a
    # table of numbers. So prefer UTF-8 whenever the bytes are valid UTF-8.
    for reading in readings:
        if reading.encoding == "utf_8":
            return str(reading)
    return str(readings.best()) if readings else None

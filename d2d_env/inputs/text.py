"""The one place where a user's file becomes text."""

import codecs
from pathlib import Path

from d2d_env.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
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


def read_text(path: Path, max_bytes: int) -> str:
    """The text with plain line ends, from UTF-8, UTF-16, UTF-32 or a Windows code page."""
    check_file(path, max_bytes)
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        # Names and numbers are ASCII in every code page, so a wrong guess spoils only comments.
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as plain text, in UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").translate(_PLAIN_FORMS)

"""Text that stays text in LaTeX."""

import functools
import re
import unicodedata
from collections.abc import Iterable

from d2d_env.errors import warn

_ESCAPES = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After \\ or a rule, these would be read as its arguments.
    "[": "{[}",
    "*": "{*}",
}


_SYMBOLS = {
    "±": "pm",
    "\N{MULTIPLICATION SIGN}": "times",
    "≤": "leq",
    "≥": "geq",
    "≈": "approx",
    "\N{DAGGER}": "dagger",
    "∞": "infty",
    "→": "to",
    "\N{MINUS SIGN}": "relax-",
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_GREEK_CAPITALS = (
    "gamma",
    "delta",
    "theta",
    "lambda",
    "xi",
    "pi",
    "sigma",
    "upsilon",
    "phi",
    "psi",
    "omega",
)
_SAME_AS_LATIN = dict(
    zip(
        [
            "alpha",
            "beta",
            "epsilon",
            "zeta",
            "eta",
            "iota",
            "kappa",
            "mu",
            "nu",
            "omicron",
            "rho",
            "tau",
            "chi",
        ],
        "ABEZHIKMNOPTX",
        strict=True,
    )
)


def _beyond_ascii(character: str) -> str:
    """pdflatex stops at a character that it does not know, so each is spelt out."""
    base, *marks = list(unicodedata.normalize("NFKD", character))
    if character in _SYMBOLS:
        return f"$\\{_SYMBOLS[character]}$"
    if greek := re.fullmatch(
        r"GREEK (SMALL|CAPITAL) LETTER (?:FINAL )?(\w+)", unicodedata.name(base, "")
    ):
        name = greek[2].lower().replace("lamda", "lambda")
        if name in _GREEK_CAPITALS or (
            name in _SAME_AS_LATIN and greek[1] == "SMALL" and name != "omicron"
        ):
            return f"$\\{name if greek[1] == 'SMALL' else name.title()}$"
        if name in _SAME_AS_LATIN:
            return _SAME_AS_LATIN[name] if greek[1] == "CAPITAL" else "o"
    if base.isascii() and base.isalnum() and all(mark in _ACCENTS for mark in marks):
        return functools.reduce(lambda inner, mark: f"\\{_ACCENTS[mark]}{{{inner}}}", marks, base)
    return (
        character
        if character in "ßæÆøØłŁ\N{EN DASH}\N{EM DASH}°"
        else f"{{[}}U+{ord(character):04X}]"
    )


def escape(text: str) -> str:
    text = "".join(c if c.isprintable() else " " for c in unicodedata.normalize("NFC", text))
    return "".join(_ESCAPES.get(c, c) if c.isascii() else _beyond_ascii(c) for c in text)


def warn_of_lost_characters(labels: Iterable[str]) -> None:
    for label in labels:
        if any("U+" in _beyond_ascii(c) for c in label if not c.isascii()):
            warn(
                f"pdflatex lacks characters of {label!r}, so the LaTeX tables give them by number. "
                "Choose another label, as in LABEL=POLICY, or put them back and use XeLaTeX."
            )

"""Escaping text for LaTeX."""

import re
import unicodedata
from collections.abc import Iterable

from pylatexenc.latexencode import RULE_DICT, UnicodeToLatexConversionRule, UnicodeToLatexEncoder

from d2d_env.errors import warn

# Without extra packages, pdflatex supports only the characters in _LATIN_AND_GREEK and _SIGNS.
# _EXCEPTIONS lists the characters within those ranges that it still fails on.
_LATIN_AND_GREEK = " -žΑ-Ωα-ω"
_SIGNS = "–—‘’“”†…→−∞≈≤≥"  # noqa: RUF001
_EXCEPTIONS = "«¸»ÐÞðþĄąĐđĘęĮįŉŊŋŲų"  # noqa: RUF001
_UNSUPPORTED_CHARACTER = re.compile(f"[^{_LATIN_AND_GREEK}{_SIGNS}]|[{_EXCEPTIONS}]")
# After \\ or a command such as \midrule, LaTeX would read [ or * as part of that command. A bare |
# would print as a dash.
_EXTRA_ESCAPES = UnicodeToLatexConversionRule(
    RULE_DICT, {ord("["): "{[}", ord("*"): "{*}", ord("|"): r"{\textbar}"}
)
_ENCODER = UnicodeToLatexEncoder(conversion_rules=[_EXTRA_ESCAPES, "defaults"])


def escape(text: str) -> str:
    """Return LaTeX that prints this text. Characters that pdflatex lacks become code points."""
    composed = unicodedata.normalize("NFC", text)
    printable = "".join(character if character.isprintable() else " " for character in composed)
    with_code_points = _UNSUPPORTED_CHARACTER.sub(
        lambda match: f"[U+{ord(match[0]):04X}]", printable
    )
    return _ENCODER.unicode_to_latex(with_code_points)


def warn_of_lost_characters(labels: Iterable[str]) -> None:
    for label in filter(_UNSUPPORTED_CHARACTER.search, labels):
        warn(
            f"pdflatex lacks characters of {label!r}, so the LaTeX tables give them by number. "
            "Choose another label, as in LABEL=POLICY."
        )

"""Escaping text for LaTeX."""

import re
import unicodedata
from collections.abc import Iterable

from pylatexenc.latexencode import RULE_DICT, UnicodeToLatexConversionRule, UnicodeToLatexEncoder

from d2d_env.errors import warn

# pdflatex fails on characters outside these ranges and signs, unless more packages are loaded.
_LATIN_AND_GREEK = " -žΑ-Ωα-ω"
_SIGNS = "–—‘’“”†…→−∞≈≤≥"  # noqa: RUF001
_EXCEPTIONS = "«¸»ÐÞðþĄąĐđĘęĮįŉŊŋŲų"  # noqa: RUF001
_LACKING = re.compile(f"[^{_LATIN_AND_GREEK}{_SIGNS}]|[{_EXCEPTIONS}]")
# After \\ or a rule, [ and * would be read as its arguments. A bare | prints as a dash.
_OUR_RULE = UnicodeToLatexConversionRule(
    RULE_DICT, {ord("["): "{[}", ord("*"): "{*}", ord("|"): r"{\textbar}"}
)
_ENCODER = UnicodeToLatexEncoder(conversion_rules=[_OUR_RULE, "defaults"])


def escape(text: str) -> str:
    """Return LaTeX that prints this text. Characters that pdflatex lacks become code points."""
    composed = unicodedata.normalize("NFC", text)
    printable = "".join(character if character.isprintable() else " " for character in composed)
    numbered = _LACKING.sub(lambda lacking: f"[U+{ord(lacking[0]):04X}]", printable)
    return _ENCODER.unicode_to_latex(numbered)


def warn_of_lost_characters(labels: Iterable[str]) -> None:
    for label in filter(_LACKING.search, labels):
        warn(
            f"pdflatex lacks characters of {label!r}, so the LaTeX tables give them by number. "
            "Choose another label, as in LABEL=POLICY."
        )

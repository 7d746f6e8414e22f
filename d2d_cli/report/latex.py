"""The leaderboard as a LaTeX table. It needs the booktabs package."""

import functools
import re
import unicodedata
from collections.abc import Sequence

from d2d_baselines import Result
from d2d_cli.report.leaderboard import (
    columns_for,
    estimate_in,
    footnotes,
    knows_of,
    mean_in,
    name_of,
)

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


def _row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def latex_table(results: Sequence[Result], heading: str) -> str:
    score, *columns = columns_for(results)
    titles = [column.title.split(" ", 1) for column in columns]
    lines = [
        r"% Needs \usepackage{booktabs}",
        r"\begin{table*}",
        r"\centering\footnotesize\setlength{\tabcolsep}{2.5pt}",
        rf"\caption{{{escape(' '.join([heading + '.', *footnotes(results)]))}}}",
        rf"\begin{{tabular}}{{p{{1.2in}}lrl{'r' * len(columns)}}}",
        r"\toprule",
        _row(["", "", score.title.split()[0], "", *(escape(top) for top, _ in titles)]),
        _row(
            [
                "policy",
                "knows",
                score.title.split()[1],
                "interval",
                *(escape(bottom) for _, bottom in titles),
            ]
        ),
        r"\midrule",
    ]
    for result in results:
        interval = escape(score.interval(estimate_in(score, result)))
        first, *others = (f"${mean_in(column, result)}$" for column in (score, *columns))
        lines.append(
            _row(
                [
                    r"\raggedright " + escape(name_of(result)),
                    knows_of(result),
                    first,
                    interval,
                    *others,
                ]
            )
        )
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", r"\end{table*}", ""])

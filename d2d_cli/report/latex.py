"""The leaderboard as a LaTeX table. It needs the booktabs package."""

from collections.abc import Sequence

from d2d_baselines import Result
from d2d_cli.report.leaderboard import NETWORK_EE, columns_for, footnotes, label_of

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


def escape(text: str) -> str:
    return "".join(_ESCAPES.get(c, c if c.isprintable() else " ") for c in text)


def _row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def latex_table(results: Sequence[Result], heading: str) -> str:
    columns = columns_for(results)[1:]
    titles = [column.title.split(" ", 1) for column in columns]
    lines = [
        r"% Needs \usepackage{booktabs}",
        r"\begin{table*}",
        r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
        rf"\caption{{{escape(' '.join([heading + '.', *footnotes(results)]))}}}",
        rf"\begin{{tabular}}{{lrl{'r' * len(columns)}}}",
        r"\toprule",
        _row(["", "network", "", *(escape(top) for top, _ in titles)]),
        _row(["policy", "EE", "interval", *(escape(bottom) for _, bottom in titles)]),
        r"\midrule",
    ]
    for result in results:
        interval = escape(NETWORK_EE.interval(result["network_ee"]))
        first, *others = (f"${column.mean(result)}$" for column in (NETWORK_EE, *columns))
        lines.append(_row([escape(label_of(result)), first, interval, *others]))
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", r"\end{table*}", ""])

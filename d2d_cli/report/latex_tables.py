"""The answers as LaTeX tables. They need the booktabs package."""

from collections.abc import Sequence

from d2d_baselines import Result
from d2d_baselines.scoring.table import Column, by_title
from d2d_cli.report.answers import Answer, Comparison, Row
from d2d_cli.report.footnotes import footnotes, on_intervals, on_the_solvers
from d2d_cli.report.latex import escape, warn_of_lost_characters
from d2d_cli.report.terminal import in_two_lines
from d2d_cli.report.verdict import on_missing_rules, on_the_equilibrium, on_the_lead

_MOST_COLUMNS = 7  # With their intervals, in the width of a page.
_LONGEST_WORD = 22


def _line(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _heading(groups: Sequence[Sequence[Column]], first_titles: Sequence[str]) -> list[str]:
    top, below, rules = [""] * len(first_titles), list(first_titles), []
    for group in groups:
        if group[0].role:
            rules.append(rf"\cmidrule(l){{{len(below) + 1}-{len(below) + len(group)}}}")
            top.append(rf"\multicolumn{{{len(group)}}}{{c}}{{{escape(group[0].title)}}}")
            below += [column.role for column in group]
        else:
            first, second = in_two_lines(group[0].title)
            top.append(escape(first))
            below.append(escape(second))
    return [_line(top), *rules, _line(below)]


def _cell(row: Row, column: Column) -> str:
    mean, interval = row.cell(column)
    if interval.startswith("<"):
        return rf"${mean}\ ({{<}}{interval[1:]})$"
    return "--" if mean == "-" else "$" + mean + interval.replace("±", r" \pm ") + "$"


def _breakable(label: str) -> str:
    """A word that is wider than its column would print over the numbers."""
    words = [[escape(character) for character in word] for word in label.split(" ")]
    return " ".join(
        (r"\hspace{0pt}" if sum(map(len, word)) > _LONGEST_WORD else "").join(word)
        for word in words
    )


def _row(answer: Answer, row: Row, columns: Sequence[Column]) -> str:
    remark = answer.remark(row)
    name = _breakable(f"{row.name} ({remark})" if remark else row.name)
    label = r"\raggedright " + (name if row.built_in else rf"\textbf{{{name}}}")
    knows = [row.knows] * answer.shows_knows
    return _line([label, *knows, *(_cell(row, column) for column in columns)])


def _table(answer: Answer, groups: Sequence[Sequence[Column]], caption: str) -> list[str]:
    columns, knows = [column for group in groups for column in group], answer.shows_knows
    return [
        r"\begin{table*}",
        r"\centering\footnotesize\setlength{\tabcolsep}{4pt}",
        rf"\caption{{{escape(caption)}}}",
        rf"\begin{{tabular}}{{p{{1.9in}}{'l' * knows}{'r' * len(columns)}}}",
        r"\toprule",
        *_heading(groups, ["policy", *["knows"] * knows]),
        r"\midrule",
        *(_row(answer, row, columns) for row in answer.rows),
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table*}",
    ]


def _parts(columns: Sequence[Column]) -> list[list[list[Column]]]:
    parts: list[list[list[Column]]] = [[]]
    for group in by_title(columns):
        if sum(map(len, parts[-1])) + len(group) > _MOST_COLUMNS:
            parts.append([])
        parts[-1].append(group)
    return parts


def latex_tables(heading: str, comparison: Comparison, results: Sequence[Result]) -> str:
    warn_of_lost_characters(row.policy for row in comparison.rows)
    lines = [r"% Needs \usepackage{booktabs}"]
    lines += [f"% {escape(note)}" for result in results for note in result.notes]
    for answer in comparison.tables():
        question = answer.question
        caption = [question.title if question.title.endswith("?") else f"{question.title}."]
        caption += [heading, question.explanation, *on_the_equilibrium(answer)]
        if answer.shows_knows:
            caption += on_the_lead(comparison, answer)
            caption += on_missing_rules(comparison, gives_advice=False)
        caption += on_intervals([answer])
        caption += footnotes(comparison, [answer], gives_advice=False)
        caption += on_the_solvers(results, comparison.shows_all)
        for groups in _parts(question.columns):
            lines += ["", *_table(answer, groups, " ".join(filter(None, caption)))]
    return "\n".join([*lines, ""])

"""The answers as LaTeX tables. They need the booktabs package."""

from collections.abc import Sequence

from d2d_baselines import Result
from d2d_baselines.scoring.table import Column, by_title
from d2d_cli.report.answers import Answer, Comparison
from d2d_cli.report.footnotes import common_notes, explain_intervals, footnotes
from d2d_cli.report.latex import escape, warn_of_lost_characters
from d2d_cli.report.rows import Row
from d2d_cli.report.terminal import split_title
from d2d_cli.report.verdict import explain_missing_rules, state_leads, state_regrets

_MAX_COLUMNS = 7  # This many columns fit across a page, with their intervals.
_LONGEST_WORD = 22  # A longer word in a label may be broken across lines.


def latex_tables(heading: str, comparison: Comparison, results: Sequence[Result]) -> str:
    """Return LaTeX source with a `table*` for each answer. A wide answer gets several tables."""
    warn_of_lost_characters(row.policy for row in comparison.rows)
    lines = [r"% Needs \usepackage{booktabs}"]
    lines += [f"% {escape(note)}" for result in results for note in result.notes]
    for answer in comparison.tables():
        caption = _caption(heading, comparison, answer, results)
        for columns in _split_columns(answer.question.columns):
            lines += ["", *_table(answer, columns, caption)]
    return "\n".join(lines) + "\n"


def _caption(
    heading: str, comparison: Comparison, answer: Answer, results: Sequence[Result]
) -> str:
    question = answer.question
    title = question.title if question.title.endswith("?") else f"{question.title}."
    sentences = [title, heading, question.explanation]
    sentences += state_regrets(answer)
    if answer.shows_knows:
        sentences += state_leads(comparison, answer)
        sentences += explain_missing_rules(comparison, gives_advice=False)
    sentences += explain_intervals([answer])
    sentences += footnotes(comparison, [answer], gives_advice=False)
    sentences += common_notes(results, comparison.shows_all)
    return " ".join(sentence for sentence in sentences if sentence)


def _split_columns(columns: Sequence[Column]) -> list[list[Column]]:
    """Split the columns into tables that fit a page. Columns that share a title stay together."""
    parts: list[list[Column]] = [[]]
    for group in by_title(columns):
        if len(parts[-1]) + len(group) > _MAX_COLUMNS:
            parts.append([])
        parts[-1] += group
    return parts


def _table(answer: Answer, columns: Sequence[Column], caption: str) -> list[str]:
    text_titles = ["policy"]
    alignments = "p{1.9in}"
    if answer.shows_knows:
        text_titles.append("knows")
        alignments += "l"
    alignments += "r" * len(columns)
    return [
        r"\begin{table*}",
        r"\centering\footnotesize\setlength{\tabcolsep}{4pt}",
        rf"\caption{{{escape(caption)}}}",
        rf"\begin{{tabular}}{{{alignments}}}",
        r"\toprule",
        *_heading(text_titles, columns),
        r"\midrule",
        *(_row(answer, row, columns) for row in answer.rows),
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table*}",
    ]


def _heading(text_titles: Sequence[str], columns: Sequence[Column]) -> list[str]:
    """Return the heading's two rows, with a horizontal line under each title that spans roles."""
    top = [""] * len(text_titles)
    bottom = list(text_titles)
    underlines = []
    for group in by_title(columns):
        title = group[0].title
        if group[0].role:
            first_column = len(bottom) + 1
            last_column = len(bottom) + len(group)
            underlines.append(rf"\cmidrule(l){{{first_column}-{last_column}}}")
            top.append(rf"\multicolumn{{{len(group)}}}{{c}}{{{escape(title)}}}")
            bottom += [column.role for column in group]
        else:
            first_half, second_half = split_title(title)
            top.append(escape(first_half))
            bottom.append(escape(second_half))
    return [_line(top), *underlines, _line(bottom)]


def _row(answer: Answer, row: Row, columns: Sequence[Column]) -> str:
    remark = answer.remark(row)
    label = _breakable(f"{row.name} ({remark})" if remark else row.name)
    if not row.built_in:
        label = rf"\textbf{{{label}}}"

    cells = [rf"\raggedright {label}"]
    if answer.shows_knows:
        cells.append(row.knows)
    cells += [_cell(row, column) for column in columns]
    return _line(cells)


def _line(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _cell(row: Row, column: Column) -> str:
    mean, interval = row.cell(column)
    if mean == "-":
        return "--"
    if interval.startswith("<"):
        upper_end = interval.removeprefix("<")
        return rf"${mean}\ ({{<}}{upper_end})$"
    plus_or_minus = interval.replace("±", r" \pm ")
    return f"${mean}{plus_or_minus}$"


def _breakable(label: str) -> str:
    """Escape a label. Let long words break anywhere, so that they do not overlap the numbers."""
    words = []
    for word in label.split(" "):
        characters = [escape(character) for character in word]
        is_long = sum(map(len, characters)) > _LONGEST_WORD
        between = r"\hspace{0pt}" if is_long else ""
        words.append(between.join(characters))
    return " ".join(words)

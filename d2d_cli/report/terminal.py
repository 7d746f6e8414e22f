"""An `Answer` as lines of text. Columns that do not fit the terminal continue in another table."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rich.cells import cell_len

from d2d_baselines import Result
from d2d_baselines.scoring.table import Column, by_title
from d2d_cli import console
from d2d_cli.report.answers import Answer, Comparison
from d2d_cli.report.footnotes import common_notes, explain_intervals, footnotes
from d2d_cli.report.rows import Row
from d2d_cli.report.verdict import explain_missing_rules, state_leads, state_regrets

_GAP = "  "
_N_HEADING_LINES = 2
_MIN_LABEL_WIDTH = 20


class _ColumnGroup(NamedTuple):
    """The text of the columns under one title: the heading's lines, then a line for each row."""

    lines: list[str]  # All lines have the same width.

    @property
    def width(self) -> int:
        return len(_GAP) + len(self.lines[0])


def show_benchmark(heading: str, comparison: Comparison, results: Sequence[Result]) -> None:
    """Print every table of a benchmark, with the verdicts and the footnotes."""
    console.say(heading)
    tables = comparison.tables()
    for answer in tables:
        show_answer(answer)
        if answer.shows_knows:
            for line in (*state_leads(comparison, answer), *explain_missing_rules(comparison)):
                console.say(line)
    show_footnotes(comparison, tables, common_notes(results, comparison.shows_all))


def show_answer(answer: Answer) -> None:
    """Print one table beneath its question."""
    question = answer.question
    console.say("")
    if question.title:
        console.say(question.title, "bold")
    if question.explanation:
        console.say(question.explanation)

    groups = [_column_group(columns, answer.rows) for columns in by_title(question.columns)]
    if answer.shows_knows:
        groups.insert(0, _knows_column(answer.rows))
    parts = _split_groups(groups, room=console.width() - _MIN_LABEL_WIDTH)
    for index, part in enumerate(parts):
        if index > 0:
            console.say("")
        _show_part(answer, part)

    for line in state_regrets(answer):
        console.say(line)


def show_footnotes(
    comparison: Comparison, tables: Sequence[Answer], extra_sentences: Sequence[str]
) -> None:
    """Print the notes beneath these tables, with `extra_sentences` added to the last line."""
    last_sentences = [*explain_intervals(tables), *extra_sentences]
    if not comparison.shows_all:
        last_sentences.append("--all shows more.")

    console.say("")
    for line in (*footnotes(comparison, tables), " ".join(last_sentences)):
        if line:
            console.say(line)


def split_title(title: str) -> tuple[str, str]:
    """Split a title into two lines of minimum width. A single word goes on the second line."""
    words = title.split()
    breaks = [(" ".join(words[:n]), " ".join(words[n:])) for n in range(len(words))]
    return min(breaks, key=lambda lines: max(map(len, lines)))


def _cells(column: Column, rows: Sequence[Row]) -> list[str]:
    """Return a column's cells, padded so that the means line up whatever their intervals."""
    cells = [row.cell(column) for row in rows]
    width = max(len(interval) for _, interval in cells)
    if width == 0:
        return [mean for mean, _ in cells]
    return [f"{mean} {interval:<{width}}" for mean, interval in cells]


def _column_group(columns: Sequence[Column], rows: Sequence[Row]) -> _ColumnGroup:
    first = columns[0]
    # The heading's second line names the roles. If there are no roles, it holds half of the title.
    top, second_half = (first.title, "") if first.role else split_title(first.title)

    aligned_columns = []
    for column in columns:
        cells = [column.role or second_half, *_cells(column, rows)]
        cell_width = max(map(len, cells))
        aligned_columns.append([cell.rjust(cell_width) for cell in cells])
    lines = [" ".join(cells) for cells in zip(*aligned_columns, strict=True)]

    width = max(len(top), len(lines[0]))
    if len(columns) > 1:
        top = top.center(width)
    return _ColumnGroup([line.rjust(width) for line in (top, *lines)])


def _knows_column(rows: Sequence[Row]) -> _ColumnGroup:
    lines = ["", "knows", *(row.knows for row in rows)]
    width = max(map(len, lines))
    return _ColumnGroup([line.ljust(width) for line in lines])


def _split_groups(groups: Sequence[_ColumnGroup], room: int) -> Iterator[list[_ColumnGroup]]:
    """Split the groups into consecutive parts that each fit in `room` characters."""
    part: list[_ColumnGroup] = []
    for group in groups:
        if part and sum(each.width for each in part) + group.width > room:
            yield part
            part = []
        part.append(group)
    yield part


def _label(answer: Answer, row: Row, room: int) -> str:
    """Return a row's label. Add its remark if there is room, and always for the rule to beat."""
    name = console.printable(row.name)
    if not row.built_in:
        return f"{name} <- yours"
    remark = answer.remark(row)
    if not remark:
        return name
    with_remark = f"{name} ({remark})"
    return with_remark if cell_len(with_remark) <= room or row.is_rule_to_beat else name


def _show_part(answer: Answer, groups: Sequence[_ColumnGroup]) -> None:
    room = console.width() - sum(group.width for group in groups)
    labels = [_label(answer, row, room) for row in answer.rows]
    label_width = max((width for width in map(cell_len, labels) if width <= room), default=0)

    pieces_by_line = zip(*(group.lines for group in groups), strict=True)
    lines = [(_GAP + _GAP.join(pieces)).rstrip() for pieces in pieces_by_line]
    for heading in lines[:_N_HEADING_LINES]:
        if heading:
            console.say(" " * label_width + heading)

    point = ""
    for row, label, numbers in zip(answer.rows, labels, lines[_N_HEADING_LINES:], strict=True):
        if row.point != point:
            point = row.point
            console.say(f"{point}:", style="underline")
        _show_row(label, label_width, numbers, style="" if row.built_in else "bold cyan")


def _show_row(label: str, label_width: int, numbers: str, style: str) -> None:
    padding = label_width - cell_len(label)
    if padding >= 0:
        console.say(label + " " * padding + numbers, style)
    else:  # A long label gets a line of its own, and so is never cut.
        console.say(label, style)
        console.say(" " * label_width + numbers, style)

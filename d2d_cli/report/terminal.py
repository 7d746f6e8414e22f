"""An `Answer` as lines of text. What is too wide for the terminal goes on in a further table."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rich.cells import cell_len

from d2d_baselines import Result
from d2d_baselines.scoring.table import Column, by_title
from d2d_cli import console
from d2d_cli.report.answers import Answer, Comparison, Row
from d2d_cli.report.footnotes import footnotes, on_intervals, on_the_solvers
from d2d_cli.report.verdict import on_missing_rules, on_the_equilibrium, on_the_lead

_GAP = "  "
_LEAST_LABEL_WIDTH = 20
_OWN = "<- yours"


class _Block(NamedTuple):
    """The columns under one title: two lines of heading, then one for each row, equally wide."""

    lines: list[str]

    @property
    def width(self) -> int:
        return len(_GAP) + len(self.lines[0])


def in_two_lines(title: str) -> tuple[str, str]:
    """Broken where that makes it narrowest."""
    words = title.split()
    breaks = [(" ".join(words[:n]), " ".join(words[n:])) for n in range(len(words))]
    return min(breaks, key=lambda lines: max(map(len, lines)))


def _cells(column: Column, rows: Sequence[Row]) -> list[str]:
    """The means line up, whatever the widths of their intervals."""
    means, intervals = zip(*(row.cell(column) for row in rows), strict=True)
    width = max(map(len, intervals))
    return [f"{m} {i:<{width}}" if width else m for m, i in zip(means, intervals, strict=True)]


def _block(group: Sequence[Column], rows: Sequence[Row]) -> _Block:
    top, below = (group[0].title, "") if group[0].role else in_two_lines(group[0].title)
    columns = [[column.role or below, *_cells(column, rows)] for column in group]
    widths = [max(map(len, cells)) for cells in columns]
    lines = [" ".join(map(str.rjust, line, widths)) for line in zip(*columns, strict=True)]
    width = max(len(top), len(lines[0]))
    top = top.center(width) if len(group) > 1 else top
    return _Block([line.rjust(width) for line in (top, *lines)])


def _knows(rows: Sequence[Row]) -> _Block:
    lines = ["", "knows", *(row.knows for row in rows)]
    return _Block([line.ljust(max(map(len, lines))) for line in lines])


def _fitting(blocks: Sequence[_Block], room: int) -> Iterator[list[_Block]]:
    part: list[_Block] = []
    for block in blocks:
        if part and sum(each.width for each in (*part, block)) > room:
            yield part
            part = []
        part.append(block)
    yield part


def _label(answer: Answer, row: Row, room: int) -> str:
    name, remark = console.printable(row.name), answer.remark(row)
    if not row.built_in:
        return f"{name} {_OWN}"
    remarked = f"{name} ({remark})"
    return remarked if remark and (cell_len(remarked) <= room or row.is_rule_to_beat) else name


def _show_part(answer: Answer, blocks: Sequence[_Block]) -> None:
    room = console.width() - sum(block.width for block in blocks)
    labels = [_label(answer, row, room) for row in answer.rows]
    width = max((n for n in map(cell_len, labels) if n <= room), default=0)
    lines = [_GAP + _GAP.join(parts) for parts in zip(*(b.lines for b in blocks), strict=True)]
    for heading in filter(str.strip, lines[:2]):
        console.say(" " * width + heading.rstrip())
    entries = zip(answer.rows, labels, lines[2:], strict=True)
    for point, of_point in itertools.groupby(entries, lambda entry: entry[0].point):
        if point:
            console.say(f"{point}:", style="underline")
        for row, label, line in of_point:
            style = "" if row.built_in else "bold cyan"
            if cell_len(label) > width:  # It gets a line of its own, and so is never cut.
                console.say(label, style)
                label = ""
            console.say(label + " " * (width - cell_len(label)) + line.rstrip(), style)


def show_answer(answer: Answer) -> None:
    question = answer.question
    console.say("")
    for text, style in ((question.title, "bold"), (question.explanation, "")):
        if text:
            console.say(text, style)
    blocks = [_knows(answer.rows)] * answer.shows_knows
    blocks += [_block(group, answer.rows) for group in by_title(question.columns)]
    for nth, part in enumerate(_fitting(blocks, console.width() - _LEAST_LABEL_WIDTH)):
        if nth:
            console.say("")
        _show_part(answer, part)
    for line in on_the_equilibrium(answer):
        console.say(line)


def show_benchmark(heading: str, comparison: Comparison, results: Sequence[Result]) -> None:
    console.say(heading)
    tables = comparison.tables()
    for answer in tables:
        show_answer(answer)
        if answer.shows_knows:
            for line in (*on_the_lead(comparison, answer), *on_missing_rules(comparison)):
                console.say(line)
    show_footnotes(comparison, tables, on_the_solvers(results, comparison.shows_all))


def show_footnotes(comparison: Comparison, tables: Sequence[Answer], more: Sequence[str]) -> None:
    hint = ["--all shows more."] * (not comparison.shows_all)
    last_line = " ".join([*on_intervals(tables), *more, *hint])
    for line in ("", *filter(None, (*footnotes(comparison, tables), last_line))):
        console.say(line)

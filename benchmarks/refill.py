"""Refill the tables of the docs, so that none is copied by hand.

python refill.py GROUP [WORD ...]

A table follows a line such as `<!-- table: leaderboard dense optimum ppo-team -->`, which names a
function of `GROUPS` and its arguments. With words, only the tables whose line has them all change.
"""

import re
import shlex
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import lead_tables
import one_channel_tables
import paper_tables
import run_tables
import score_tables
import several_equilibria

Table = Callable[..., Iterable[Sequence[str]]]  # It gives the header, and then the rows.
ROOT = Path(__file__).parents[1]
MARKED_TABLE = re.compile(r"^(<!-- table: (?P<call>.+) -->\n\n)(?:\|.*\n)*", re.MULTILINE)


def timed(script: str, *arguments: str) -> list[list[str]]:
    """What a speed script prints. It has a process of its own, whose memory it measures."""
    printed = subprocess.check_output(
        [sys.executable, ROOT / "benchmarks" / script, *arguments], text=True
    )
    return [line[2:-2].split(" | ") for line in printed.splitlines() if line.startswith("| ")]


# Each group is a target of the Makefile.
GROUPS: dict[str, list[Table]] = {
    "results": [
        score_tables.leaderboard,
        score_tables.downlink,
        score_tables.published,
        several_equilibria.equilibria,
        several_equilibria.large_networks,
        one_channel_tables.uncertified,
        paper_tables.claims,
        paper_tables.limiting_cases,
    ],
    "leads": [lead_tables.leads, lead_tables.best_so_far],
    "speed": [timed],
    "libraries": [run_tables.libraries],
    "examples": [run_tables.recipes],
    "selfish": [run_tables.selfish],
    "one-channel": [one_channel_tables.learners],
    "graphs": [run_tables.graphs],
}


def pages() -> list[Path]:
    return sorted((ROOT / "docs").glob("*.md"))


def as_markdown(rows: Iterable[Sequence[str]]) -> Iterator[str]:
    header, *body = rows
    for cells in (header, ["---"] * len(header), *body):
        yield f"| {' | '.join(cells)} |\n"


def refill(page: Path, tables: Mapping[str, Table], words: Sequence[str] = ()) -> int:
    """Each table is written as it is done, into the page as it then stands. Returns how many."""
    n_refilled = 0
    for call in [found["call"] for found in MARKED_TABLE.finditer(page.read_text())]:
        name, *arguments = shlex.split(call)
        if name in tables and set(words) <= {name, *arguments}:
            table = "".join(as_markdown(tables[name](*arguments)))
            print(f"{page.name}: {call}\n{table}", flush=True)
            page.write_text(with_table(page.read_text(), call, table))
            n_refilled += 1
    return n_refilled


def with_table(text: str, call: str, table: str) -> str:
    return MARKED_TABLE.sub(lambda old: old[1] + table if old["call"] == call else old[0], text)


if __name__ == "__main__":
    group, *words = sys.argv[1:]
    tables = {table.__name__: table for table in GROUPS[group]}
    if not sum(refill(page, tables, words) for page in pages()):
        sys.exit(f"No table of {group} has the words: {' '.join(words)}")

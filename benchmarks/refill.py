"""Refill the tables of the docs, so that none is copied by hand.

python refill.py GROUP [WORD ...]

A table follows a marker such as `<!-- table: leaderboard dense optimum ppo-team -->`. The marker
holds a call: the name of a function in `GROUPS`, and its arguments. If any WORD is given, a table
is refilled only if its call contains every WORD.
"""

import re
import shlex
import subprocess
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

import lead_tables
import one_channel_tables
import paper_tables
import run_tables
import score_tables
import several_equilibria

# A table's function takes the marker's arguments, and yields the header and then the rows.
TableFunction = Callable[..., Iterable[Sequence[str]]]

ROOT = Path(__file__).parents[1]
MARKED_TABLE = re.compile(
    r"^(?P<marker><!-- table: (?P<call>.+) -->\n\n)"
    r"(?:\|.*\n)*",  # Each row of the table starts with "|".
    re.MULTILINE,
)


def timed(script: str, *arguments: str) -> list[list[str]]:
    """Run a speed script, and return the cells of the table that it prints.

    The script gets a process of its own, because it may measure that process's memory.
    """
    printed = subprocess.check_output(
        [sys.executable, ROOT / "benchmarks" / script, *arguments], text=True
    )
    rows = [line for line in printed.splitlines() if line.startswith("| ")]
    return [row.removeprefix("| ").removesuffix(" |").split(" | ") for row in rows]


# Each group is a target of the Makefile.
GROUPS: dict[str, list[TableFunction]] = {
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


def as_markdown(rows: Iterable[Sequence[str]]) -> str:
    """Return a Markdown table whose header is the first row."""
    header, *body = rows
    separator = ["---"] * len(header)
    lines = ["| " + " | ".join(cells) + " |\n" for cells in (header, separator, *body)]
    return "".join(lines)


def replace_table(text: str, call: str, table: str) -> str:
    """Return a page's text with `table` beneath the marker that holds `call`."""

    def replacement(match: re.Match[str]) -> str:
        if match["call"] == call:
            return match["marker"] + table
        return match.group()

    return MARKED_TABLE.sub(replacement, text)


def refill(page: Path, functions: Mapping[str, TableFunction], words: Sequence[str] = ()) -> int:
    """Refill the page's matching tables, and return how many were refilled.

    A table matches if its call names one of `functions` and contains all of `words`.
    """
    calls = [match["call"] for match in MARKED_TABLE.finditer(page.read_text())]
    n_refilled = 0
    for call in calls:
        name, *arguments = shlex.split(call)
        has_all_words = set(words) <= {name, *arguments}
        if name not in functions or not has_all_words:
            continue

        table = as_markdown(functions[name](*arguments))
        print(f"{page.name}: {call}\n{table}", flush=True)
        # A table can take a long time to compute. So write it at once, and read the page again
        # first, in case the page was edited meanwhile.
        page.write_text(replace_table(page.read_text(), call, table))
        n_refilled += 1
    return n_refilled


def main() -> None:
    group, *words = sys.argv[1:]
    functions = {function.__name__: function for function in GROUPS[group]}
    n_refilled = sum(refill(page, functions, words) for page in pages())
    if not n_refilled:
        listed = " ".join(words)
        sys.exit(f"No table of {group} has the words: {listed}")


if __name__ == "__main__":
    main()

"""Reading `--vary`: its lists and ranges become a grid of values."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal

from d2d_cli.inputs import split_assignment
from d2d_env import InputError, Scenario
from d2d_env.errors import suggest
from d2d_env.inputs.fields_file import field_name
from d2d_env.scenario.unused import MODEL_FIELDS
from d2d_env.scenario.values import check_is_not_dbm

# The values of each varied field, as text. Fields that take the same values share a key, "a=b".
Grid = dict[str, list[str]]

MAX_POINTS = 100_000

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?"
_QUANTITY = re.compile(rf"\s*{_NUMBER}\s*(?P<unit>\S*)")
_RANGE = re.compile(
    rf"\s*(?P<first>{_NUMBER})\s*"
    r"(?::|\.\.)"  # Both 5:20 and 5..20 are read.
    rf"\s*(?P<last>{_NUMBER})\s*"
    rf"(?::\s*(?P<step>{_NUMBER})\s*)?"
    r"(?P<unit>[^\s:\d]\S*)?"
)


# Reading the arguments


def parse_grid(vary: list[str]) -> Grid:
    """Return the grid that the arguments of `--vary` describe."""
    grid: Grid = {}
    for argument in vary:
        fields, values_text = _split_fields(argument)
        key = "=".join(fields)
        values = []
        for item in values_text.split(","):
            values += _expand_range(key, item.strip())

        for field in fields:
            _check_can_be_varied(field)
        if _has_repeats([*fields_in(grid), *fields]) or _has_repeats(values) or "" in values:
            raise InputError(f"--vary {key}: give the field once, and each of its values once.")
        grid[key] = values

    n_points = math.prod(len(values) for values in grid.values())
    if n_points > MAX_POINTS:
        raise InputError(f"The grid has more than {MAX_POINTS:,} points. Split the sweep.")
    return grid


def _split_fields(argument: str) -> tuple[list[str], str]:
    """Split an argument into its fields and its values: "a=b=1,2" becomes (["a", "b"], "1,2")."""
    field, rest = split_assignment("--vary", argument)
    if "=" not in rest:
        return [field], rest

    # A channel model's value may be a path that contains "=". So after a model's field, the next
    # name counts as a second field only if it is a scenario field.
    next_name = field_name(rest.partition("=")[0])
    if field in MODEL_FIELDS and next_name not in Scenario.model_fields:
        return [field], rest

    more_fields, values_text = _split_fields(rest)
    return [field, *more_fields], values_text


def _expand_range(key: str, item: str) -> list[str]:
    """Expand `FIRST:LAST:STEP UNIT` to its values, including both ends. Otherwise return [item]."""
    match = _RANGE.fullmatch(item)
    if not match:
        return [item]

    # Decimals keep a step such as 0.1 exact.
    first = Decimal(match["first"])
    last = Decimal(match["last"])
    step = Decimal(match["step"] or 1)
    unit = match["unit"] or ""
    n_steps = _count_steps(first, last, step, argument=f"--vary {key}={item}")

    numbers = [(first + index * step).normalize() for index in range(n_steps + 1)]
    return [f"{number:f} {unit}".strip() for number in numbers]


def _count_steps(first: Decimal, last: Decimal, step: Decimal, argument: str) -> int:
    """Return the number of steps from `first` to exactly `last`. `argument` is for errors."""
    n_steps = (last - first) / step if step else 0
    if n_steps <= 0:
        raise InputError(
            f"{argument}: write FIRST:LAST:STEP, with a step that leads from one to the other."
        )
    if n_steps >= MAX_POINTS:
        raise InputError(f"{argument} has more than {MAX_POINTS:,} points. Take a longer step.")
    if n_steps % 1:
        raise InputError(
            f"{argument}: the steps miss the last value. The order is FIRST:LAST:STEP, as in "
            "5:50:5."
        )
    return int(n_steps)


def _check_can_be_varied(field: str) -> None:
    if field not in Scenario.model_fields:
        raise InputError(
            f"--vary: unknown scenario field {field!r}. {suggest(field, Scenario.model_fields)}"
        )
    if field == "task":
        raise InputError("--vary task: each task has scores of its own. Run a sweep for each.")


def _has_repeats(items: Sequence[str]) -> bool:
    return len(set(items)) < len(items)


def check_units(grid: Grid) -> None:
    """Raise if a value has no unit when its intended unit is ambiguous."""
    for key, values in grid.items():
        units = units_of(values)
        if "" in units and len(units) > 1:
            raise InputError(
                f"--vary {key}: only some values have a unit. Give one to each, as in "
                '"10 dBm,20 dBm", or to a range, as in "10:20:5 dBm".'
            )
        for field in key.split("="):
            check_is_not_dbm(field, values)


def units_of(values: Sequence[str]) -> set[str]:
    """Return the units that follow the numbers among these values, with "" for a bare number."""
    matches = [_QUANTITY.fullmatch(value) for value in values]
    return {match["unit"].casefold() for match in matches if match}


# Using the grid


def fields_in(keys: Iterable[str]) -> list[str]:
    """Return the fields that a grid's keys name."""
    return [field for key in keys for field in key.split("=")]


def points_of(grid: Grid) -> Iterator[dict[str, str]]:
    """Yield each point's values, by field. The last key varies fastest."""
    for values in itertools.product(*grid.values()):
        point = {}
        for key, value in zip(grid, values, strict=True):
            for field in key.split("="):
                point[field] = value
        yield point

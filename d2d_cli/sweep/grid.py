"""`--vary`: from lists and ranges to a grid of values, and from a field to its axis."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any

from d2d_cli.inputs import split_assignment
from d2d_env import InputError, Scenario
from d2d_env.errors import suggest
from d2d_env.inputs.fields_file import field_name
from d2d_env.scenario.unused import MODEL_FIELDS
from d2d_env.scenario.values import check_is_not_dbm

MAX_POINTS = 100_000
Grid = dict[str, list[str]]  # By field. Fields that take the same values have one key, "a=b".
_NUMBER = r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*"
_RANGE = re.compile(rf"{_NUMBER}(?::|\.\.){_NUMBER}(?::{_NUMBER})?([^\s:\d]\S*)?")
_QUANTITY = re.compile(rf"{_NUMBER}(\S*)")
_UNITS = {
    "_m_per_s": "m/s",
    "_m": "m",
    "_w": "W",
    "_db": "dB",
    "_hz": "Hz",
    "_steps": "steps",
    "_s": "s",
}
_NAMES = {"n_cellular": "number of cellular UEs", "max_cycles": "slots in an episode"}
_WORDS = {
    "pa": "amplifier",
    "bs": "base-station",
    "ue": "UE",
    "max": "maximum",
    "min": "minimum",
    "n": "number of",
}


def _expand(field: str, item: str) -> list[str]:
    """`first:last:step unit`, with both ends. Anything else is one value."""
    if not (match := _RANGE.fullmatch(item)):
        return [item]
    first, last, step = (Decimal(part or 1) for part in match.groups()[:3])
    if step == 0 or (n_steps := (last - first) / step) <= 0:
        raise InputError(
            f"--vary {field}={item}: write FIRST:LAST:STEP, with a step that leads from one to "
            "the other."
        )
    if n_steps >= MAX_POINTS:
        raise InputError(
            f"--vary {field}={item} has more than {MAX_POINTS:,} points. Take a longer step."
        )
    if n_steps % 1:
        raise InputError(
            f"--vary {field}={item}: the steps miss the last value. The order is FIRST:LAST:STEP, "
            "as in 5:50:5."
        )
    return [
        f"{(first + index * step).normalize():f} {match[4] or ''}".strip()
        for index in range(int(n_steps) + 1)
    ]


def _units_of(values: Sequence[str]) -> set[str]:
    return {match[2].casefold() for value in values if (match := _QUANTITY.fullmatch(value))}


def fields_in(keys: Iterable[str]) -> list[str]:
    return [field for key in keys for field in key.split("=")]


def points_of(grid: Grid) -> Iterator[dict[str, str]]:
    for values in itertools.product(*grid.values()):
        yield {
            field: value
            for key, value in zip(grid, values, strict=True)
            for field in fields_in([key])
        }


def _split_fields(text: str) -> tuple[list[str], str]:
    """`a=b=1,2` has two fields. A value may hold "=" too, as a path does."""
    field, listed = split_assignment("--vary", text)
    second, equals, _ = listed.partition("=")
    if equals and (field_name(second) in Scenario.model_fields or field not in MODEL_FIELDS):
        more, listed = _split_fields(listed)
        return [field, *more], listed
    return [field], listed


def _check_field(field: str) -> None:
    if field not in Scenario.model_fields:
        raise InputError(
            f"--vary: unknown scenario field {field!r}. {suggest(field, Scenario.model_fields)}"
        )
    if field == "task":
        raise InputError("--vary task: each task has scores of its own. Run a sweep for each.")


def parse_grid(vary: list[str]) -> Grid:
    grid: Grid = {}
    for fields, listed in map(_split_fields, vary):
        field, all_fields = "=".join(fields), [*fields_in(grid), *fields]
        values = [value for item in listed.split(",") for value in _expand(field, item.strip())]
        for each in fields:
            _check_field(each)
        if len(set(all_fields)) < len(all_fields) or len(set(values)) < len(values) or "" in values:
            raise InputError(f"--vary {field}: give the field once, and each of its values once.")
        grid[field] = values
    if math.prod(map(len, grid.values())) > MAX_POINTS:
        raise InputError(f"The grid has more than {MAX_POINTS:,} points. Split the sweep.")
    return grid


def check_units(grid: Grid) -> None:
    """Raise where a value without a unit could have two."""
    for key, values in grid.items():
        if "" in (units := _units_of(values)) and len(units) > 1:
            raise InputError(
                f"--vary {key}: only some values have a unit. Give one to each, as in "
                '"10 dBm,20 dBm", or to a range, as in "10:20:5 dBm".'
            )
        for field in fields_in([key]):
            check_is_not_dbm(field, values)


def _in_words(field: str) -> str:
    end = next((end for end in _UNITS if field.endswith(end)), "")
    words = (_WORDS.get(word, word) for word in field.removesuffix(end).split("_"))
    return _NAMES.get(field, " ".join(words))


class Axis:
    """A varied field as a reader wants it: in words, and in dBm if it was given so."""

    def __init__(self, key: str, given: Sequence[str]) -> None:
        self.key, field = key, fields_in([key])[0]
        self.field, self._in_dbm = field, _units_of(given) == {"dbm"}
        self.is_count = Scenario.model_fields[field].annotation is int
        end = next((end for end in _UNITS if field.endswith(end)), "")
        self.name = " = ".join(map(_in_words, fields_in([key])))
        self.unit = (
            "dBm"
            if self._in_dbm
            else "bit/s/Hz"
            if field.endswith("_rate")
            else _UNITS.get(end, "")
        )
        self.label = f"{self.name}, {self.unit}".removesuffix(", ")

    def value(self, row: Mapping[str, Any]) -> Any:
        value = row[self.field]
        return (
            str(value)
            if isinstance(value, bool)
            else round(10 * math.log10(value) + 30, 9)
            if self._in_dbm
            else value
        )

    def text(self, row: Mapping[str, Any]) -> str:
        value = self.value(row)
        if self.unit == "Hz" and not isinstance(value, str | None) and value >= 1e3:
            return f"{value / 1e3:g} kHz" if value < 1e6 else f"{value / 1e6:g} MHz"
        return value if isinstance(value, str) else f"{value:g} {self.unit}".strip()

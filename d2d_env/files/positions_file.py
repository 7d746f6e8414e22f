"""`load_positions`: a CSV file with one row for each UE, as spreadsheets really save it."""

import csv
import difflib
import io
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from d2d_env.channels.placement import Positions
from d2d_env.errors import InputError, suggest
from d2d_env.inputs.text import read_text
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.roles import ROLES

COORDINATES = ("tx_x_m", "tx_y_m", "rx_x_m", "rx_y_m")
COLUMNS = ("drop", "role", *COORDINATES)
_MAX_BYTES = 100_000_000
_MAX_TITLE_LINES = 50
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")

Row = tuple[int, dict[str, str]]


def load_positions(path: str | os.PathLike[str]) -> Positions:
    """Columns: role, tx_x_m, tx_y_m, rx_x_m, rx_y_m, and `drop` if there are several layouts.

    The base station is at (0, 0). A cellular UE leaves the rx columns empty.
    """
    path = Path(path)
    text = read_text(path, _MAX_BYTES)
    try:
        delimiter, rows = _read_rows(text)
        _check_decimal_marks(rows, delimiter)
        return _gather(rows)
    except (InputError, csv.Error) as error:
        joint = ", " if str(error).startswith("line") else ": "
        raise InputError(f"{path}{joint}{error}") from None


def _column_name(cell: str) -> str:
    name = re.sub(r"[^a-z0-9]+", "_", cell.lower()).strip("_")
    return f"{name}_m" if f"{name}_m" in COORDINATES else name


def _records(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        stripped = [cell.strip() for cell in cells]
        if any(stripped):
            yield reader.line_num, stripped


def _find_header(text: str) -> tuple[str, int, list[str]]:
    top = "\n".join(text.split("\n", _MAX_TITLE_LINES)[:_MAX_TITLE_LINES])
    candidates = [
        (delimiter, line, [*map(_column_name, cells)])
        for delimiter in ",;\t|"
        for line, cells in _records(top, delimiter)
    ]
    header = max(candidates, key=lambda c: len({*c[2]} & {*COLUMNS}), default=(",", 0, []))
    _, line, names = header
    if not {*names} & {*COLUMNS}:
        raise InputError(f"there is no header. Add one with the columns {', '.join(COLUMNS[1:])}.")
    missing = [name for name in COLUMNS if name not in names]
    for name in filter(None, names):
        if name in COLUMNS and names.count(name) > 1:
            raise InputError(f"line {line}: the column {name} appears twice. Keep one.")
        if name not in COLUMNS and difflib.get_close_matches(name, missing, cutoff=0.6):
            raise InputError(f"line {line}: unknown column {name!r}. {suggest(name, missing)}")
    for name in (name for name in missing if name in COLUMNS[1:4]):
        raise InputError(f"line {line}: the column {name} is missing. Add it.")
    return header


def _read_rows(text: str) -> tuple[str, list[Row]]:
    delimiter, header_line, names = _find_header(text)
    rows = []
    for line, cells in _records(text, delimiter):
        if line <= header_line or cells[0].startswith("# "):
            continue
        if any(cells[len(names) :]):
            raise InputError(
                f"line {line} has {len(cells)} cells and the header {len(names)}. With decimal "
                "commas, separate the cells by semicolons."
            )
        rows.append((line, dict.fromkeys(COLUMNS, "") | dict(zip(names, cells, strict=False))))
    if not rows:
        raise InputError("there are no rows below the header. Add one for each UE.")
    return delimiter, rows


def _check_decimal_marks(rows: list[Row], delimiter: str) -> None:
    """Refuse a file in which 1,234 or 1.234 could be a thousand."""
    cells = [(line, row[name]) for line, row in rows for name in COORDINATES]
    marked = {mark: [cell for cell in cells if mark in cell[1]] for mark in ".,"}
    if marked["."] and marked[","]:
        line, value = min(marked.values(), key=len)[0]
        raise InputError(
            f"line {line}: {value!r} mixes points and commas with the other numbers. Use one "
            "decimal mark, and no thousands separators."
        )
    unusual = marked["." if delimiter == ";" else ","]
    if unusual and all(_MAYBE_THOUSANDS.fullmatch(value) for _, value in unusual):
        line, value = unusual[0]
        raise InputError(
            f"line {line}: {value!r} could be a decimal or a thousand. Remove thousands "
            "separators, or write a fourth decimal."
        )


def _coordinate_m(line: int, row: dict[str, str], name: str) -> float:
    value = float(row[name].replace(",", ".")) if _NUMBER.fullmatch(row[name]) else math.nan
    if not math.isfinite(value):
        raise InputError(f"line {line}: {name} is {row[name]!r}. Give a number, in metres.")
    return value


def _gather(rows: list[Row]) -> Positions:
    drops: dict[str, dict[str, list[list[float]]]] = {}
    has_drops = any(row["drop"] for _, row in rows)
    for line, row in rows:
        role = row["role"].lower()
        if role not in ROLES:
            raise InputError(f"line {line}: unknown role {row['role']!r}. {suggest(role, ROLES)}")
        if has_drops and not row["drop"]:
            raise InputError(f"line {line}: drop is empty. Fill it in on every row.")
        names = COORDINATES if role == "pair" else COORDINATES[:2]
        for name in COORDINATES[len(names) :]:
            if row[name].lower() not in ("", "-", "nan", "na", "n/a") and _coordinate_m(
                line, row, name
            ):
                raise InputError(
                    f"line {line}: a cellular UE sends to the base station at (0, 0). "
                    f"Leave {name} empty."
                )
        drop = drops.setdefault(row["drop"].lower(), {role: [] for role in ROLES})
        drop[role].append([_coordinate_m(line, row, name) for name in names])
    counts = {name: (len(drop["pair"]), len(drop["cellular"])) for name, drop in drops.items()}
    n_pairs, n_cellular = next(iter(counts.values()))
    for name, (pairs, cellular) in counts.items():
        if (pairs, cellular) != (n_pairs, n_cellular):
            raise InputError(
                f"drop {name} has {pairs} pairs and {cellular} cellular UEs, but the first has "
                f"{n_pairs} and {n_cellular}. Give every drop the same numbers."
            )
    if n_cellular == 0:
        raise InputError("there is no cellular UE, so no channel. Add a row with role cellular.")
    Scenario(n_pairs=n_pairs, n_cellular=n_cellular)  # Checks the limits.
    pairs_m = np.array([drop["pair"] for drop in drops.values()]).reshape(len(drops), n_pairs, 4)
    cellular_m = np.array([drop["cellular"] for drop in drops.values()])
    return Positions(np.hstack([pairs_m[..., :2], cellular_m]), pairs_m[..., 2:].copy())

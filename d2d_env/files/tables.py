"""Writes CSV text, escaping any cell that a spreadsheet would take for a formula."""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from typing import Any

_FORMULA_STARTS = ("=", "+", "-", "@")


def csv_text(rows: Sequence[Mapping[str, Any]]) -> str:
    """Return the rows as CSV, with one column for each key, in the order of first appearance."""
    columns = list(dict.fromkeys(name for row in rows for name in row))

    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow([_as_cell(name) for name in columns])
    for row in rows:
        writer.writerow([_as_cell(row.get(name)) for name in columns])
    return buffer.getvalue()


def _as_cell(value: Any) -> Any:
    """Return the value as it should be written: text made safe, and NaN as an empty cell."""
    if isinstance(value, str):
        return _safe_text(value)
    if isinstance(value, float) and math.isnan(value):
        return ""
    return value


def _safe_text(text: str) -> str:
    text = text.replace("\r", "\n")  # `csv.writer` quotes a line feed, but not a carriage return.
    if text.lstrip().startswith(_FORMULA_STARTS):
        return f"'{text}"  # The apostrophe stops a spreadsheet from running it as a formula.
    return text

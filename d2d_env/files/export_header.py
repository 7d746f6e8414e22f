"""Reads the metadata of a file that `d2d export` wrote."""

import contextlib
import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from d2d_env.files.array_file import EXPORT_VERSION_KEY
from d2d_env.files.mat_arrays import list_mat_arrays, load_mat_variable
from d2d_env.inputs.table import errors_naming
from d2d_env.inputs.unpacking import check_compression, check_unpacked_size
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.unused import own_models

_HEADER_KEYS = ("scenario", "d2d_stream", "d2d_units", "d2d_layouts")
_MAX_HEADER_VALUE_BYTES = 5_000_000


class ExportHeader(NamedTuple):
    """The scenario and the origin of an export's drops.

    In `scenario`, any channel model that would run a user's code is replaced by the default model.
    `Origin` describes the other fields. An export stores those fields only from format version 3
    on, and only if they were known.
    """

    scenario: Scenario
    stream: str | None
    n_independent: int | None
    layouts: frozenset[str]


def read_export_header(path: Path) -> ExportHeader | None:
    """Return the header of a file that `export_drops` wrote, and None for any other file."""
    try:
        stored = _read_header_values(path)
        scenario_fields = json.loads(stored["scenario"][:_MAX_HEADER_VALUE_BYTES])
        n_independent = max(1, int(stored["d2d_units"])) if "d2d_units" in stored else None
        layouts = frozenset(stored.get("d2d_layouts", "").split())
    except Exception:  # Any fault in the file is reported when its gains are read.
        return None

    with errors_naming(path):
        scenario = _with_built_in_models(Scenario(**scenario_fields))
    return ExportHeader(scenario, stored.get("d2d_stream"), n_independent, layouts)


def _with_built_in_models(scenario: Scenario) -> Scenario:
    defaults = {name: Scenario.model_fields[name].default for name in own_models(scenario)}
    return scenario.replace(**defaults)


def _read_header_values(path: Path) -> dict[str, Any]:
    """Return the header's values by key. The result is empty if the file is not an export."""
    suffix = path.suffix.lower()
    if suffix == ".mat":
        return _read_mat_header_values(path)
    if suffix == ".npz":
        return _read_npz_header_values(path)
    return {}


def _read_mat_header_values(path: Path) -> dict[str, Any]:
    if EXPORT_VERSION_KEY not in list_mat_arrays(path):
        return {}
    values = {}
    for key in _HEADER_KEYS:
        with contextlib.suppress(KeyError):
            values[key] = load_mat_variable(path, key).item()
    return values


def _read_npz_header_values(path: Path) -> dict[str, Any]:
    with np.load(path, allow_pickle=False) as archive:
        check_compression(path, archive.zip)
        if EXPORT_VERSION_KEY not in archive:
            return {}
        keys = [key for key in _HEADER_KEYS if key in archive]
        for key in keys:
            n_bytes = archive.zip.getinfo(f"{key}.npy").file_size
            check_unpacked_size(path, n_bytes, _MAX_HEADER_VALUE_BYTES)
        return {key: archive[key].item() for key in keys}

"""`load_gains`: a user's own gains, whose axes and unit are declared and never guessed."""

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from d2d_env.channels.recorded import Origin, RecordedGains
from d2d_env.errors import InputError, check_count, warn
from d2d_env.files.array_file import read_array, read_export_header
from d2d_env.files.gains_axes import AXES, ON_JOINED_AXES, axes_that_fit, canonical_axes, reorder
from d2d_env.files.gains_table import read_gains_table
from d2d_env.files.gains_units import check_unit, to_linear
from d2d_env.inputs.arrays import Array, as_real_array, check_gain_values
from d2d_env.inputs.table import naming
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.presets import ScenarioLike, load_scenario


class _Stored(NamedTuple):
    """A file's array, and what the file itself declares."""

    values: Array
    axes: str | None = None
    unit: str | None = None
    origin: Origin = Origin()
    means: Array | None = None


def load_gains(
    path: str | os.PathLike[str],
    *,
    unit: str | None = None,
    variable: str | None = None,
    axes: str | None = None,
    trace: bool = False,
    max_cycles: int | None = None,
    scenario: ScenarioLike | None = None,
) -> Array:
    """Read gains from a .npy, .npz, .mat, .h5 or .csv file.

    Our exports declare their axes and unit, and so does a CSV file's header. Any other file needs
    both `axes` and `unit`.

    Args:
        path: The file.
        unit: "linear", "db", "loss-db", or "amplitude" for real or complex h.
        variable: Picks one of several arrays.
        axes: The file's axes in their order, from drop, slot, channel, tx and rx. One of length 1
            needs no name. `*` joins those of flattened matrices, the fastest last, as in
            "drop,tx*rx".
        trace: Cut the slots into episodes. With no axis of slots, the first is time. A file with
            slots and no drops is always cut.
        max_cycles: The steps in each of those episodes. The default is the scenario's.
        scenario: The one that the gains are for. It gives the channels of "channel*tx*rx". By
            default an export's own, or else "paper".

    Returns:
        Linear power gains for `gains=`: (K, tx, rx), after an axis for any drops, and another for
        any slots. The array remembers an export's scenario and stream, and its traces or layouts.
        So does a slice or a multiple of it, but not what `np.concatenate` or `np.save` makes.

    Notes:
        - The reset sees an episode's first slot, and the steps meet the others. With `pilots`, they
          meet all but the last. What is left over of a trace is left out, with a warning.
        - The gains of an exported delivery carry their true means along, but not into a slice, a
          `copy()` or a changed array.
    """
    path = Path(path)
    axes, unit = axes and canonical_axes(axes), check_unit(unit)
    stored = _read(path, variable, axes)
    scenario = load_scenario(scenario or stored.origin.scenario or "paper")
    axes, unit = axes or stored.axes, unit or stored.unit
    with naming(path), np.errstate(all="ignore"):
        if stored.values.size == 0:
            raise InputError(f"The array of shape {stored.values.shape} is empty. Save it again.")
        if not (axes and unit):
            raise _undeclared(stored.values, axes, unit, trace)
        try:
            gains = to_linear(reorder(stored.values, axes, scenario.n_channels), unit)
        except MemoryError:
            raise InputError("It is too large for this machine's memory. Split it.") from None
        Scenario(n_pairs=gains.shape[-1] - 1, n_cellular=gains.shape[-3])  # Checks the limits.
        is_as_exported = bool(stored.origin.scenario) and (axes, unit) == (stored.axes, stored.unit)
        means = _checked_means(stored, gains) if is_as_exported else None
        origin = replace(stored.origin, drop_shape=gains.shape[-3:])
        if trace or ("slot" in axes and "drop" not in axes):
            traces = gains if gains.ndim == 5 else gains.reshape(1, -1, *origin.drop_shape)
            n_steps = scenario.max_cycles if max_cycles is None else max_cycles
            gains, means = _cut_into_episodes(traces, check_count("max_cycles", n_steps) + 1), None
            origin = replace(origin, n_independent=origin.n_independent or len(traces))
        elif max_cycles is not None:
            raise InputError("max_cycles says how a trace is cut. Add trace=True, or leave it out.")
    return RecordedGains.of(gains, origin, means)


def _read(path: Path, variable: str | None, axes: str | None) -> _Stored:
    if path.suffix.lower() == ".csv":
        table = read_gains_table(path, AXES)
        if variable or (axes and table.axes not in (None, axes)):
            needless = "variable" if variable else "axes"
            raise InputError(f"{path} leaves no use for {needless}. Leave it out.")
        return _Stored(*table)
    values, means = read_array(path, variable)
    header = read_export_header(path) if variable in (None, "gains") else None
    if header is None:
        return _Stored(values)
    origin = Origin(**header._asdict())
    return _Stored(values, _exported_axes(values.shape, header.scenario), "linear", origin, means)


def _exported_axes(shape: tuple[int, ...], scenario: Scenario) -> str | None:
    """Return None if the array is no longer that of the export's network."""
    for axes in ("channel,tx,rx", "drop,channel,tx,rx", "drop,slot,channel,tx,rx"):
        n_dropped = axes.count(",") + 1 - len(shape)  # MATLAB drops the last axes of length 1.
        if n_dropped >= 0 and (*shape, *[1] * n_dropped)[-3:] == scenario.gains_shape:
            return axes
    return None


def _undeclared(values: Array, axes: str | None, unit: str | None, is_trace: bool) -> InputError:
    """Return the refusal, with a line to copy that has all that is needed."""
    missing = " and ".join(name for name, given in (("axes", axes), ("unit", unit)) if not given)
    advice = []
    if not axes:
        axes = axes_that_fit(values.shape)
        if is_trace and "slot" not in axes:
            axes = axes.replace("drop", "slot")
        advice.append(
            f"Name the axes in the file's order, from {', '.join(AXES)}: many files have rx first."
        )
        advice += [ON_JOINED_AXES] * ("*" in axes)
    if not unit:
        unit = "amplitude" if np.iscomplexobj(values) else "db" if values.min() < 0 else "linear"
        advice.append("The unit is linear, db, loss-db, or amplitude for h or abs(h).")
    return InputError(
        f"It holds an array of shape {values.shape}, and does not declare its {missing}. "
        f"{' '.join(advice)} Correct this line, and add it:\n"
        f'  --gains-axes "{axes}" --gains-unit {unit}\n'
        f'or in Python: axes="{axes}", unit="{unit}"'
    )


def _checked_means(stored: _Stored, gains: Array) -> Array | None:
    if stored.means is None or stored.origin.scenario is None:
        return None
    shape = (*gains.shape[:2], stored.origin.scenario.n_ues, stored.origin.scenario.n_links)
    if gains.ndim != 5 or stored.means.size != math.prod(shape):
        raise InputError(
            f"mean_gains has shape {stored.means.shape}, not {shape}. Export it again."
        )
    means = as_real_array(stored.means, "mean_gains").reshape(shape)
    check_gain_values(means, "mean_gains")
    return means


def exported_scenario(path: str | os.PathLike[str]) -> Scenario:
    """The scenario that a file from `export_drops` or `d2d export` was drawn from.

    Args:
        path: That .npz or .mat file.

    Returns:
        The `Scenario`. Its gains bring it along wherever no other is given.
    """
    if (header := read_export_header(Path(path))) is None:
        raise InputError(f"{path} holds no scenario. Give a file that `d2d export` wrote.")
    return header.scenario


def _cut_into_episodes(traces: Array, n_slots: int) -> Array:
    """Return every trace's first episode, then every trace's second, and so on."""
    n_given = traces.shape[1]
    n_episodes, n_left = divmod(n_given, n_slots)
    if n_episodes == 0:
        raise InputError(
            f"The trace has {n_given} slots, but an episode needs {n_slots}: one for reset and "
            "one for each step. Give a longer trace, or lower max_cycles."
        )
    if n_left:
        warn(f"The last {n_left} of the trace's {n_given} slots fill no episode, so go unused.")
    episode_shape = (n_slots, *traces.shape[2:])
    by_trace = traces[:, : n_episodes * n_slots].reshape(len(traces), n_episodes, *episode_shape)
    return by_trace.swapaxes(0, 1).reshape(-1, *episode_shape)

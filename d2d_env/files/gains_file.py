"""The reader of a user's own gains, whose axes and unit are declared and never guessed."""

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from d2d_env.channels.recorded import Origin, RecordedGains
from d2d_env.errors import InputError, check_count, warn
from d2d_env.files.array_file import read_array
from d2d_env.files.export_header import read_export_header
from d2d_env.files.gains_axes import AXES, JOINED_AXES_ADVICE, canonical_axes, reorder, suggest_axes
from d2d_env.files.gains_table import read_gains_table
from d2d_env.files.gains_units import canonical_unit, to_linear
from d2d_env.inputs.arrays import Array, as_real_array, check_gain_values
from d2d_env.inputs.table import errors_naming
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.presets import ScenarioLike, load_scenario

_EXPORTED_AXES = ("channel,tx,rx", "drop,channel,tx,rx", "drop,slot,channel,tx,rx")


class _StoredGains(NamedTuple):
    """A file's array, and what the file itself declares about it."""

    values: Array
    axes: str | None = None
    unit: str | None = None
    origin: Origin = Origin()
    mean_gains: Array | None = None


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
        variable: The name of the array to read, if the file holds several.
        axes: The file's axes in their order, from drop, slot, channel, tx and rx. An axis of length
            1 needs no name. `*` joins axes that were flattened together, with the fastest-varying
            last, as in "drop,tx*rx".
        trace: Cut the slots into episodes. If there is no slot axis, the drops are taken as slots.
            A file with a slot axis and no drop axis is always cut into episodes.
        max_cycles: The steps in each episode, when a trace is cut. It defaults to the scenario's.
        scenario: The scenario that the gains are for. It sets the number of channels in
            "channel*tx*rx". The default is an export's own scenario, or else "paper".

    Returns:
        Linear power gains for `gains=`, (..., K, tx, rx), with leading axes for any drops and
        slots. The array records an export's scenario, stream, and source traces or layouts. A slice
        or a multiple keeps that record, but `np.concatenate` and `np.save` lose it.

    Notes:
        - The reset observes an episode's first slot, and the steps play the later slots. With
          `pilots`, the steps play every slot but the last.
        - Slots at a trace's end that do not fill a whole episode are left out, with a warning.
        - The gains of an exported delivery carry their true mean gains. A slice, a `copy()` or a
          changed array loses them.
    """
    path = Path(path)
    if axes:
        axes = canonical_axes(axes)
    unit = canonical_unit(unit)

    stored = _read_stored_gains(path, variable, axes)
    scenario = load_scenario(scenario or stored.origin.scenario or "paper")
    axes = axes or stored.axes
    unit = unit or stored.unit

    with errors_naming(path), np.errstate(all="ignore"):
        if stored.values.size == 0:
            raise InputError(f"The array of shape {stored.values.shape} is empty. Save it again.")
        if not (axes and unit):
            raise InputError(_ask_for_declaration(stored.values, axes, unit, is_trace=trace))

        gains = _convert(stored.values, axes, unit, scenario.n_channels)
        origin = replace(stored.origin, drop_shape=gains.shape[-3:])
        # An export's mean gains are discarded if the user overrides its axes or its unit.
        is_read_as_declared = axes == stored.axes and unit == stored.unit
        mean_gains = _exported_mean_gains(stored, gains) if is_read_as_declared else None

        is_single_trace = "slot" in axes and "drop" not in axes
        if trace or is_single_trace:
            n_steps = scenario.max_cycles if max_cycles is None else max_cycles
            return _as_episodes(gains, origin, check_count("max_cycles", n_steps))
        if max_cycles is not None:
            raise InputError("max_cycles says how a trace is cut. Add trace=True, or leave it out.")
    return RecordedGains.of(gains, origin, mean_gains)


def exported_scenario(path: str | os.PathLike[str]) -> Scenario:
    """Return the scenario that a file from `export_drops` or `d2d export` was drawn from.

    Args:
        path: The exported .npz or .mat file.

    Returns:
        The `Scenario`. It is also the default scenario wherever the file's gains are used.
    """
    header = read_export_header(Path(path))
    if header is None:
        raise InputError(f"{path} holds no scenario. Give a file that `d2d export` wrote.")
    return header.scenario


def _read_stored_gains(path: Path, variable: str | None, axes: str | None) -> _StoredGains:
    if path.suffix.lower() == ".csv":
        return _read_csv(path, variable, axes)

    values, mean_gains = read_array(path, variable)
    header = read_export_header(path) if variable in (None, "gains") else None
    if header is None:
        return _StoredGains(values)
    return _StoredGains(
        values,
        axes=_exported_axes(values.shape, header.scenario),
        unit="linear",
        origin=Origin(**header._asdict()),
        mean_gains=mean_gains,
    )


def _read_csv(path: Path, variable: str | None, axes: str | None) -> _StoredGains:
    """Return a CSV file's gains. Raise if `variable` is given, or `axes` contradicts the header."""
    table = read_gains_table(path, AXES)
    if variable:
        raise InputError(f"{path} leaves no use for variable. Leave it out.")
    if axes and table.axes not in (None, axes):
        raise InputError(f"{path} leaves no use for axes. Leave it out.")
    return _StoredGains(table.values, table.axes, table.unit)


def _exported_axes(shape: tuple[int, ...], scenario: Scenario) -> str | None:
    """Return the axes of an export's gains, or None if `shape` does not fit the scenario."""
    for axes in _EXPORTED_AXES:
        n_axes = len(axes.split(","))
        if n_axes < len(shape):
            continue
        n_missing = n_axes - len(shape)  # MATLAB omits trailing axes of length 1.
        full_shape = shape + (1,) * n_missing
        if full_shape[-3:] == scenario.gains_shape:
            return axes
    return None


def _ask_for_declaration(
    values: Array, axes: str | None, unit: str | None, *, is_trace: bool
) -> str:
    """Return the message that asks for the missing axes or unit, with a full line to copy."""
    missing = []
    advice = []
    if not axes:
        missing.append("axes")
        axes = suggest_axes(values.shape)
        if is_trace and "slot" not in axes:
            axes = axes.replace("drop", "slot")
        advice.append(
            f"Name the axes in the file's order, from {', '.join(AXES)}: many files have rx first."
        )
        if "*" in axes:
            advice.append(JOINED_AXES_ADVICE)
    if not unit:
        missing.append("unit")
        unit = _suggest_unit(values)
        advice.append("The unit is linear, db, loss-db, or amplitude for h or abs(h).")

    missing_text = " and ".join(missing)
    return (
        f"It holds an array of shape {values.shape}, and does not declare its {missing_text}. "
        f"{' '.join(advice)} Correct this line, and add it:\n"
        f'  --gains-axes "{axes}" --gains-unit {unit}\n'
        f'or in Python: axes="{axes}", unit="{unit}"'
    )


def _suggest_unit(values: Array) -> str:
    if np.iscomplexobj(values):
        return "amplitude"
    return "db" if values.min() < 0 else "linear"


def _convert(values: Array, axes: str, unit: str, n_channels: int) -> Array:
    """Return the stored values as linear power gains, (..., K, tx, rx)."""
    try:
        gains = to_linear(reorder(values, axes, n_channels), unit)
    except MemoryError:
        raise InputError("It is too large for this machine's memory. Split it.") from None

    # This scenario is made only so that it raises if there are too many links or channels.
    Scenario(n_pairs=gains.shape[-1] - 1, n_cellular=gains.shape[-3])
    return gains


def _exported_mean_gains(stored: _StoredGains, gains: Array) -> Array | None:
    """Return an export's checked mean gains, (episode, slot, UE, receiver), if it has any."""
    scenario = stored.origin.scenario
    if stored.mean_gains is None or scenario is None:
        return None

    shape = (*gains.shape[:2], scenario.n_ues, scenario.n_links)
    if not _has_slots(gains) or stored.mean_gains.size != math.prod(shape):
        raise InputError(
            f"mean_gains has shape {stored.mean_gains.shape}, not {shape}. Export it again."
        )
    mean_gains = as_real_array(stored.mean_gains, "mean_gains").reshape(shape)
    check_gain_values(mean_gains, "mean_gains")
    return mean_gains


def _has_slots(gains: Array) -> bool:
    return gains.ndim == len(AXES)


def _as_episodes(gains: Array, origin: Origin, n_steps: int) -> RecordedGains:
    """Return the gains cut into episodes. Gains without an axis of slots count as one trace."""
    traces = gains if _has_slots(gains) else gains.reshape(1, -1, *origin.drop_shape)
    episodes = _cut_traces(traces, n_slots=n_steps + 1)
    n_independent = origin.n_independent or len(traces)
    return RecordedGains.of(episodes, replace(origin, n_independent=n_independent))


def _cut_traces(traces: Array, n_slots: int) -> Array:
    """Cut traces into episodes of `n_slots`, ordered by time and then by trace."""
    n_traces, trace_length = traces.shape[:2]
    n_episodes, n_unused = divmod(trace_length, n_slots)
    if n_episodes == 0:
        raise InputError(
            f"The trace has {trace_length} slots, but an episode needs {n_slots}: one for reset "
            "and one for each step. Give a longer trace, or lower max_cycles."
        )
    if n_unused:
        warn(
            f"The last {n_unused} of the trace's {trace_length} slots fill no episode, so go "
            "unused."
        )

    episode_shape = (n_slots, *traces.shape[2:])
    used_slots = traces[:, : n_episodes * n_slots]
    episodes_by_trace = used_slots.reshape(n_traces, n_episodes, *episode_shape)
    return episodes_by_trace.swapaxes(0, 1).reshape(-1, *episode_shape)

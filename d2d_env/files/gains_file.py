"""`load_gains`: a user's own gains, with anything ambiguous refused rather than guessed."""

import itertools
import os
from pathlib import Path

import numpy as np

from d2d_env.errors import InputError, check_count, suggest
from d2d_env.files.array_file import read_array
from d2d_env.inputs.arrays import Array, as_real_array, check_gain_values
from d2d_env.inputs.units import from_db
from d2d_env.scenario.arrays import own_gains
from d2d_env.scenario.fields import Scenario

UNITS = ("linear", "db", "loss-db")
AXES = ("drop", "slot", "channel", "tx", "rx")
_NAME_THE_AXES = (
    'Name the file\'s axes with axes= (--gains-axes), as in "tx,rx,channel,drop". '
    'Ours are "drop,channel,tx,rx".'
)
_SAMPLE_SIZE = 1_000_000


def load_gains(
    path: str | os.PathLike[str],
    *,
    unit: str | None = None,
    variable: str | None = None,
    axes: str | None = None,
    trace: bool = False,
    max_cycles: int = 20,
) -> Array:
    """Linear gains (..., K, N+1, N+1) from a .npy, .npz or .mat file.

    `unit` is "linear", "db" or "loss-db". `variable` picks one of several arrays. `axes` names the
    file's axes from: drop, slot, channel, tx, rx. With `trace`, the first axis is time, and is cut
    into episodes: the result is (episodes, max_cycles + 1, K, N+1, N+1).
    """
    path = Path(path)
    stored = read_array(path, variable)
    try:
        values = as_real_array(stored, "the gains")
        if values.size == 0:
            raise InputError(f"The array of shape {values.shape} is empty. Save it again.")
        if axes is None:
            values = _restore_axes(values, from_matlab=path.suffix.lower() == ".mat")
        else:
            values = _reorder(values, axes)
        gains = _to_linear(values, unit)
        if axes is None:
            _check_order(gains, trace)
        Scenario(n_pairs=gains.shape[-1] - 1, n_cellular=gains.shape[-3])  # Checks the limits.
        is_one_trace = gains.ndim == 5 and len(gains) == 1 and "slot" in (axes or "")
        if is_one_trace or (trace and gains.ndim < 5):
            gains = _cut_into_episodes(gains, check_count("max_cycles", max_cycles) + 1)
        return np.ascontiguousarray(gains)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _restore_axes(values: Array, from_matlab: bool) -> Array:
    is_square = values.ndim >= 2 and len(set(values.shape[-2:])) == 1
    if values.ndim == 2 and is_square:
        return values[None]  # One channel.
    if values.ndim == 2 and from_matlab:  # No pairs: MATLAB drops the last two axes of length one.
        return values[..., None] if values.size == len(values) else values[..., None, None]
    if not is_square or values.ndim > 5:
        raise InputError(
            f"The array has shape {values.shape}, so its axes are in another order: the last two "
            f"must be transmitter and receiver, of equal length. {_NAME_THE_AXES}"
        )
    return values


def _reorder(values: Array, axes: str) -> Array:
    names = axes.lower().replace(",", " ").split()
    for name in names:
        if name not in AXES:
            raise InputError(f"Unknown axis {name!r}. {suggest(name, AXES)}")
    if len(set(names)) < len(names) or len(names) < values.ndim:
        raise InputError(f"axes={axes!r} must name each axis of shape {values.shape} once.")
    n_kept = 5 if "slot" in names else 4 if "drop" in names else 3
    names += [name for name in AXES if name not in names]
    padded = values.reshape(values.shape + (1,) * (len(AXES) - values.ndim))
    ordered = padded.transpose([names.index(name) for name in AXES])
    if len(set(ordered.shape[-2:])) > 1:
        raise InputError(f"With axes={axes!r}, tx and rx differ in length in {values.shape}.")
    return {5: ordered, 4: ordered[:, 0], 3: ordered[0, 0]}[n_kept]


def _to_linear(values: Array, unit: str | None) -> Array:
    unit = None if unit is None else unit.strip().lower()
    if unit not in (None, *UNITS):
        raise InputError(f"Unknown unit {unit!r}. {suggest(unit, UNITS)}")
    sample = values.flat[:_SAMPLE_SIZE]
    sample = sample[np.isfinite(sample)]
    low, middle, high = np.percentile(sample if sample.size else [0.0], [0, 50, 100])
    span = f"The values run from {low:.3g} to {high:.3g}"
    if unit is None and (middle < 0 or (middle > 10 and high < 400)):
        raise InputError(
            f"{span}, which looks like dB. Declare unit= (--gains-unit): db for gains in dB, "
            "loss-db for path losses in dB, or linear."
        )
    if unit in ("db", "loss-db"):
        if low >= 0 and 0 < middle < 0.1:
            raise InputError(f"{span}, which looks linear, not like dB. Leave the unit out.")
        is_own_weakest = np.median(own_gains(values)) < np.median(values)
        if unit == "db" and middle > 10 and is_own_weakest:
            raise InputError(f"{span}, which looks like path loss. Declare the unit loss-db.")
        with np.errstate(over="ignore"):
            values = from_db(values if unit == "db" else -values)
    check_gain_values(values)
    return values


def _check_order(gains: Array, trace: bool) -> None:
    """Catch swapped axes that the shape cannot show, where the values clearly do."""
    sample = gains[: max(gains.shape[-1], _SAMPLE_SIZE // gains[0].size)]
    if sample.min() <= 0 or sample.size < 27:
        return
    levels_db = 10 * np.log10(sample)

    def lead_db(first: int, second: int) -> float:
        return float(np.diagonal(levels_db, 0, first, second).mean() - levels_db.mean())

    for first, second in itertools.combinations(range(gains.ndim), 2):
        is_square = sample.shape[first] == sample.shape[second] > 1
        if is_square and lead_db(first, second) > max(lead_db(-2, -1), 0) + 6:
            raise InputError(
                f"The strong, own gains lie along axes {first} and {second} (from 0), so the axes "
                f"seem to be in another order. {_NAME_THE_AXES}"
            )
    if gains.ndim == 4 and not trace and min(sample.shape[:2]) > 1 and sample.size >= 2000:
        # Channels share their path loss, so they are more alike than drops are.
        across_drops, across_channels = (levels_db.var(axis, ddof=1).mean() for axis in (0, 1))
        if across_drops < 0.75 * across_channels:
            raise InputError(
                "The drops are more alike than the channels, so the first two axes seem to be in "
                f"another order, or the first is time (trace=True, --trace). {_NAME_THE_AXES}"
            )


def _cut_into_episodes(gains: Array, n_slots: int) -> Array:
    slots = gains.reshape(-1, *gains.shape[-3:])
    n_episodes = len(slots) // n_slots
    if n_episodes == 0:
        raise InputError(
            f"The trace has {len(slots)} slots, but an episode needs {n_slots}: one for reset and "
            "one for each step. Give a longer trace."
        )
    return slots[: n_episodes * n_slots].reshape(n_episodes, n_slots, *slots.shape[1:])

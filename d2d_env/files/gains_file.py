"""`load_gains`: a user's own gains, with anything ambiguous refused rather than guessed."""

import os
from pathlib import Path

import numpy as np

from d2d_env.errors import InputError, check_count, suggest, warn
from d2d_env.files.array_file import read_array, read_exported_scenario
from d2d_env.files.gains_axes import NAME_THE_AXES, check_order, holds_layouts
from d2d_env.files.gains_table import read_gains_table
from d2d_env.inputs.arrays import Array, as_real_array, check_gain_values
from d2d_env.inputs.table import naming
from d2d_env.inputs.units import from_db
from d2d_env.inputs.validated import any_case
from d2d_env.scenario.arrays import own_gains
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.presets import ScenarioLike, load_scenario
from d2d_env.scenario.roles import ROLES

UNITS = ("linear", "db", "loss-db", "amplitude")
AXES = ("drop", "slot", "channel", "tx", "rx")
_SAMPLE_SIZE = 1_000_000
_CONSTANTS: tuple[str, ...] = (
    "noise_power_w",
    "circuit_power_w",
    "pa_efficiency",
    "n_cells",
    "task",
)
_CONSTANTS += tuple(f"{role}_{limit}" for role in ROLES for limit in ("max_power_w", "min_rate"))


def load_gains(
    path: str | os.PathLike[str],
    *,
    unit: str | None = None,
    variable: str | None = None,
    axes: str | None = None,
    trace: bool = False,
    max_cycles: int = 20,
    scenario: ScenarioLike = "paper",
) -> Array:
    """Linear gains (..., K, links, links) from a .npy, .npz, .mat, .h5 or .csv file.

    `unit` is "linear", "db", "loss-db" or "amplitude". `variable` picks one of several arrays.
    `axes` names the file's axes from: drop, slot, channel, tx, rx. With `trace`, the first axis is
    time, and is cut into episodes: the result is (episodes, max_cycles + 1, K, links, links).
    `scenario` is the one that the gains are for: without a cell, three axes are layouts.
    """
    path, scenario = Path(path), load_scenario(scenario)
    if path.suffix.lower() == ".csv":
        stored, named_axes = read_gains_table(path, AXES)
        for name in (
            name for name, given in (("variable", variable), ("axes", named_axes and axes)) if given
        ):
            raise InputError(f"{path} leaves no use for {name}. Leave it out.")
        axes = axes or named_axes
    else:
        stored = read_array(path, variable)
    exported = None if variable not in (None, "gains") else read_exported_scenario(path)
    with naming(path), np.errstate(all="ignore"):
        try:
            values = _as_real(stored, unit := _check_unit(unit))
            if axes is None:
                values = _restore_axes(values, from_matlab=path.suffix.lower() == ".mat")
            else:
                values = _reorder(values, axes)
            gains = _to_linear(values, unit)
        except MemoryError:
            raise InputError("It is too large for this machine's memory. Split it.") from None
        if axes is None and not exported:
            check_order(gains, trace)
            if (
                gains.ndim == 3
                and len(gains) > 1
                and (trace or holds_layouts(path, gains, scenario))
            ):
                gains = gains[:, None]
        Scenario(n_pairs=gains.shape[-1] - 1, n_cellular=gains.shape[-3])  # Checks the limits.
        is_one_trace = gains.ndim == 5 and len(gains) == 1 and "slot" in (axes or "").lower()
        if is_one_trace or (trace and gains.ndim < 5):
            gains = _cut_into_episodes(gains, check_count("max_cycles", max_cycles) + 1)
    if exported and (
        changed := [n for n in _CONSTANTS if getattr(exported, n) != getattr(scenario, n)]
    ):
        listed = ", ".join(f"{name} = {getattr(exported, name)}" for name in changed)
        warn(
            f"{path} was exported with {listed}, and your scenario differs. To use its own, leave "
            "--scenario out, or pass scenario=d2d_env.exported_scenario(path)."
        )
    return np.ascontiguousarray(gains)


def exported_scenario(path: str | os.PathLike[str]) -> Scenario:
    """The scenario that a file from `export_drops` or `d2d export` was drawn from."""
    if (scenario := read_exported_scenario(Path(path))) is None:
        raise InputError(f"{path} holds no scenario. Give a file that `d2d export` wrote.")
    return scenario


def _check_unit(unit: str | None) -> str | None:
    if (name := any_case(unit)) not in (None, *UNITS):
        raise InputError(f"Unknown unit {unit!r}. {suggest(unit, UNITS)}")
    return name


def _as_real(stored: Array, unit: str | None) -> Array:
    if np.iscomplexobj(stored) and unit != "amplitude":
        raise InputError(
            "The values are complex. If they are channel coefficients h, declare unit= "
            "(--gains-unit) amplitude, which reads each as abs(h) ** 2."
        )
    values = as_real_array(np.abs(stored) if np.iscomplexobj(stored) else stored, "the gains")
    if values.size == 0:
        raise InputError(f"The array of shape {values.shape} is empty. Save it again.")
    return values


def _restore_axes(values: Array, from_matlab: bool) -> Array:
    is_square = values.ndim >= 2 and len(set(values.shape[-2:])) == 1
    if values.ndim == 2 and is_square:
        return values[None]  # One channel.
    if values.ndim == 2 and from_matlab:  # No pairs: MATLAB drops the last two axes of length one.
        return values[..., None] if values.size == len(values) else values[..., None, None]
    if not is_square or values.ndim > 5:
        raise InputError(
            f"The array has shape {values.shape}, so its axes are in another order: the last two "
            f"must be transmitter and receiver, of equal length. {NAME_THE_AXES}"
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
        if unit == "loss-db" and middle < -10:
            raise InputError(
                f"{span}, which looks like gains in dB, not losses. Declare the unit db."
            )
        no_link = "-inf" if unit == "db" else "inf"
        if not (is_sound := values < 3000 if unit == "db" else values > -3000).all():
            where = tuple(np.argwhere(~is_sound)[0].tolist())
            raise InputError(
                f"gains{list(where)} is {values[where]:g}. For a link that does not exist, write "
                f"{no_link}."
            )
        if (sample == 0).any() and abs(np.median(np.append(sample[sample != 0], 0))) > 30:
            warn(
                "Some gains are exactly 0 dB, which is no loss at all. For a link that does not "
                f"exist, write {no_link}."
            )
        values = from_db(values if unit == "db" else -values)
    values = np.square(values) if unit == "amplitude" else values
    check_gain_values(values)
    return values


def _cut_into_episodes(gains: Array, n_slots: int) -> Array:
    slots = gains.reshape(-1, *gains.shape[-3:])
    n_episodes = len(slots) // n_slots
    if n_episodes == 0:
        raise InputError(
            f"The trace has {len(slots)} slots, but an episode needs {n_slots}: one for reset and "
            "one for each step. Give a longer trace."
        )
    return slots[: n_episodes * n_slots].reshape(n_episodes, n_slots, *slots.shape[1:])

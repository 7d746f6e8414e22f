"""`load_gains`: a user's own gains, with anything ambiguous refused rather than guessed."""

import math
import os
from pathlib import Path

import numpy as np

from d2d_env.channels.own_data import GainsWithMeans
from d2d_env.errors import InputError, check_count, warn
from d2d_env.files.array_file import read_array, read_exported_scenario
from d2d_env.files.gains_axes import (
    AXES,
    canonical_axes,
    check_channels,
    check_order,
    holds_layouts,
    reorder,
    restore_axes,
)
from d2d_env.files.gains_table import read_gains_table
from d2d_env.files.gains_units import as_real, check_unit, to_linear
from d2d_env.game.task import task_of
from d2d_env.inputs.arrays import Array, as_real_array, check_gain_values
from d2d_env.inputs.table import naming
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.presets import ScenarioLike, load_scenario
from d2d_env.scenario.roles import ROLES

_CONSTANTS: tuple[str, ...] = (
    "noise_power_w",
    "circuit_power_w",
    "pa_efficiency",
    "n_cells",
    "task",
    "max_cycles",
    "pilots",
)
_CONSTANTS += tuple(f"{role}_{limit}" for role in ROLES for limit in ("max_power_w", "min_rate"))


def load_gains(
    path: str | os.PathLike[str],
    *,
    unit: str | None = None,
    variable: str | None = None,
    axes: str | None = None,
    trace: bool = False,
    max_cycles: int | None = None,
    scenario: ScenarioLike = "paper",
) -> Array:
    """Linear gains (..., K, links, links) from a .npy, .npz, .mat, .h5 or .csv file.

    Args:
        path: The file.
        unit: "linear", "db", "loss-db" or "amplitude". Without it, a column or a variable whose
            name says dB is read so, and any other as linear.
        variable: Picks one of several arrays.
        axes: The file's axes, from drop, slot, channel, tx and rx. `*` joins those of a flattened
            matrix, the fastest last, as in "drop,tx*rx".
        trace: The first axis is time, and is cut into episodes. The result is then (episodes,
            max_cycles + 1, K, links, links).
        max_cycles: The steps in each of those episodes. The default is the scenario's.
        scenario: The one that the gains are for. Without a cell, three axes are layouts.

    Returns:
        Linear power gains (..., K, tx, rx), for `gains=`.

    Notes:
        - A square matrix is one channel. Three axes are layouts if the scenario has no cell and one
          channel, and one drop if the first is its number of channels. Five are (episode, slot,
          channel, tx, rx). Otherwise give `axes`. Trailing axes that MATLAB dropped are put back.
        - In dB, a missing link is -inf. "amplitude" takes real or complex h. Names such as
          `gain_db`, `loss_db` and `PL_dB` say their unit. Scalars beside the array are ignored.
        - One flattened matrix in each row, as NumPy's `H[tx, rx].ravel()`, is `"drop,tx*rx"`. One
          in each column, as MATLAB's `H(:)` of `H(tx, rx)`, is `"rx*tx,drop"`. With channels, write
          `"drop,channel*tx*rx"`.
        - A CSV file has the columns `tx`, `rx`, `gain` and any of `drop`, `slot` and `channel`. Or
          it holds bare matrices, below each other or one in each row.
        - MATLAB's v7.3 works. In Octave, save with `-v7` or `-hdf5`.
        - What is left over of a trace is left out. The reset sees an episode's first slot, and the
          steps meet the others. With `pilots`, they meet all but the last.
        - Refused: values that look like dB with no unit, undeclared complex values or flattened
          matrices, several arrays, and axes that are visibly in another order.
        - Warned of: a name that contradicts the values or the unit, or that speaks of a linear loss
          or an amplitude; a diagonal of zeros; several channels for a scenario that has one.
        - Not detected: the receiver first, and in a small file swapped drops and channels.
        - The gains of an exported delivery carry their true means along, but not into a slice, a
          `copy()` or a changed array.
    """
    path, scenario, means = Path(path), load_scenario(scenario), None
    axes = None if axes is None else canonical_axes(axes)
    if path.suffix.lower() == ".csv":
        stored, named_axes, name = read_gains_table(
            path, AXES, "*" in (axes or ""), scenario.n_links
        )
        if variable or (named_axes and axes):
            needless = "variable" if variable else "axes"
            raise InputError(f"{path} leaves no use for {needless}. Leave it out.")
        axes = axes or named_axes
    else:
        stored, name, means = read_array(path, variable)
    exported = None if variable not in (None, "gains") else read_exported_scenario(path)
    with naming(path), np.errstate(all="ignore"):
        try:
            values = as_real(stored, unit := check_unit(unit))
            if axes is not None:
                values = reorder(values, axes, scenario)
            else:
                values = restore_axes(path, values, exported or scenario)
            gains = to_linear(path, values, unit, name)
        except MemoryError:
            raise InputError("It is too large for this machine's memory. Split it.") from None
        if axes is None and not exported:
            check_order(gains, trace)
            check_channels(path, gains, scenario)
            has_slices = gains.ndim == 3 and len(gains) > 1
            if has_slices and (trace or holds_layouts(path, gains, scenario)):
                gains = gains[:, None]
        Scenario(n_pairs=gains.shape[-1] - 1, n_cellular=gains.shape[-3])  # Checks the limits.
        is_one_trace = gains.ndim == 5 and len(gains) == 1 and "slot" in (axes or "")
        if is_one_trace or (trace and gains.ndim < 5):
            n_steps = scenario.max_cycles if max_cycles is None else max_cycles
            gains = _cut_into_episodes(gains, check_count("max_cycles", n_steps) + 1)
        if means is not None and exported and axes is None and unit in (None, "linear"):
            gains = _with_means(gains, means, exported)
    if exported and (changed := _changed_constants(exported, scenario)):
        listed = ", ".join(f"{name} = {getattr(exported, name)}" for name in changed)
        warn(
            f"{path} was exported with {listed}, and your scenario differs. To use its own, give "
            "no --scenario or --set, or pass scenario=d2d_env.exported_scenario(path)."
        )
    return np.require(gains, None, "C")


def _changed_constants(exported: Scenario, scenario: Scenario) -> list[str]:
    changed = [name for name in _CONSTANTS if getattr(exported, name) != getattr(scenario, name)]
    if not (task_of(exported).has_deadline or task_of(scenario).has_deadline):
        return [name for name in changed if name != "task"]  # Such tasks share their drops.
    return changed


def _with_means(gains: Array, means: Array, exported: Scenario) -> Array:
    shape = (*gains.shape[:2], exported.n_ues, exported.n_links)
    if gains.ndim != 5 or means.size != math.prod(shape):
        raise InputError(f"mean_gains has shape {means.shape}, not {shape}. Export it again.")
    means = as_real_array(means, "mean_gains").reshape(shape)
    check_gain_values(means, "mean_gains")
    return GainsWithMeans.of(gains, means)


def exported_scenario(path: str | os.PathLike[str]) -> Scenario:
    """The scenario that a file from `export_drops` or `d2d export` was drawn from.

    Args:
        path: That .npz or .mat file.

    Returns:
        The `Scenario`, to pass along with the gains.
    """
    if (scenario := read_exported_scenario(Path(path))) is None:
        raise InputError(f"{path} holds no scenario. Give a file that `d2d export` wrote.")
    return scenario


def _cut_into_episodes(gains: Array, n_slots: int) -> Array:
    slots = gains.reshape(-1, *gains.shape[-3:])
    n_episodes = len(slots) // n_slots
    if n_episodes == 0:
        raise InputError(
            f"The trace has {len(slots)} slots, but an episode needs {n_slots}: one for reset and "
            "one for each step. Give a longer trace, or lower max_cycles."
        )
    if 4 * (n_left := len(slots) % n_slots) > len(slots):
        warn(f"The last {n_left} of the trace's {len(slots)} slots fill no episode, so go unused.")
    return slots[: n_episodes * n_slots].reshape(n_episodes, n_slots, *slots.shape[1:])

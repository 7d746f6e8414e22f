"""The powers that a user's own program chose for some recorded drops.

The file is a .mat, .npy, .npz or .h5. Its axes and unit are declared after its name, and after the
array's name if it holds several:

    powers.mat:drop,channel,link:W        powers.mat:NAME:link,drop:dBm

The axes are drop, slot, channel and link, and one of length 1 needs no name. The unit is W, mW, dBm
or dBW. An export of ours declares both itself. In Python, pass that text to `evaluate`, with
`gains=`.

A file that also holds `gains` says by them which drops its powers are for.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from d2d_env.errors import InputError, suggest
from d2d_env.files.array_file import read_array_and_gains, read_export_header
from d2d_env.inputs.arrays import Array, as_real_array, check_power_values
from d2d_env.inputs.table import naming
from d2d_env.inputs.units import from_db
from d2d_env.scenario.arrays import own_gains

AXES = ("drop", "slot", "channel", "link")
_TO_WATTS = {
    "w": lambda powers: powers,
    "mw": lambda powers: powers / 1e3,
    "dbm": lambda powers: from_db(powers - 30),
    "dbw": from_db,
}
_ROUNDING = 1e-4  # Gains may have been saved again in single precision.


class GivenPowers(NamedTuple):
    powers_w: Array  # (drop, slot, K, links).
    are_for_these_gains: bool  # Whether their file shows that.


def load_powers(path: Path, declaration: str | None, traces: Array) -> GivenPowers:
    """Read the powers for the gains `traces`, (drop, slot, K, links, links).

    `declaration` is what follows the file's name and its colon.
    """
    parts = declaration.split(":") if declaration else []
    variable = parts.pop(0) if len(parts) % 2 else None
    if not parts and variable in (None, "powers_w") and read_export_header(path):
        variable, parts = "powers_w", [",".join(AXES), "W"]
    values, its_gains = read_array_and_gains(path, variable)
    lengths = dict(zip(AXES, traces.shape[:-1], strict=True))
    with naming(path):
        if len(parts) != 2:
            named = f"{path}:{variable}" if variable else path
            raise InputError(
                f"It holds powers of shape {values.shape}, and does not declare their axes and "
                f"unit. The gains have {_in_words(lengths)}. The unit is W, mW, dBm or dBW. "
                "Correct this, and give it as the file's name:\n"
                f"  {named}:{','.join(_long(lengths))}:W"
            )
        axes, unit = parts[0].lower().split(","), parts[1].lower()
        if unit not in _TO_WATTS:
            raise InputError(f"Unknown unit {parts[1]!r}. Choose from: W, mW, dBm, dBW.")
        with np.errstate(over="ignore"):
            powers_w = _TO_WATTS[unit](as_real_array(values, "powers"))
        check_power_values(powers_w, "powers")
        powers_w = _reorder(powers_w, axes, lengths)
        if its_gains is None or its_gains.size != traces.size:
            return GivenPowers(powers_w, are_for_these_gains=False)
        if _are_other_gains(its_gains, traces):
            raise InputError(
                "It holds other gains than those to be scored. Give the drops that its powers are "
                "for."
            )
    return GivenPowers(powers_w, are_for_these_gains=True)


def _long(lengths: dict[str, int]) -> list[str]:
    """Return the axes that need a name."""
    return [name for name, length in lengths.items() if length != 1] or ["link"]


def _in_words(lengths: dict[str, int]) -> str:
    return ", ".join(f"{lengths[name]:,} along {name}" for name in _long(lengths))


def _reorder(powers_w: Array, axes: list[str], lengths: dict[str, int]) -> Array:
    for name in axes:
        if name not in AXES:
            raise InputError(f"Unknown axis {name!r}. {suggest(name, AXES)}")
    declared = [name for name in axes if lengths[name] != 1]
    ours = [name for name in AXES if lengths[name] != 1]
    fits = list(np.squeeze(powers_w).shape) == [lengths[name] for name in declared]
    if not fits or sorted(declared) != sorted(ours):
        fix = "Name the axes in the file's order, and give a power for each drop"
        if lengths["slot"] > 1:
            fix = "Cut a trace's powers as its gains are cut: into episodes, without the remainder"
        raise InputError(
            f"The powers have shape {powers_w.shape}, as {','.join(axes)}, but the gains have "
            f"{_in_words(lengths)}. {fix}."
        )
    ordered = np.squeeze(powers_w).transpose([declared.index(name) for name in ours])
    return np.ascontiguousarray(ordered).reshape(*lengths.values())


def _are_other_gains(stored: Array, traces: Array) -> bool:
    """The gains that were read may be these in another unit, or in another order of axes."""
    if np.squeeze(stored).shape == np.squeeze(traces).shape:
        stored, traces = own_gains(stored.reshape(traces.shape)), own_gains(traces)
    else:
        stored, traces = stored.ravel(), np.sort(traces, axis=None)
    with np.errstate(all="ignore"):
        readings = [stored, np.abs(stored) ** 2, from_db(stored.real), from_db(-stored.real)]
        if traces.ndim == 1:  # Only the values can be compared, and not their places.
            readings = [np.sort(each) for each in readings]
        return not any(np.allclose(each, traces, _ROUNDING, atol=0) for each in readings)

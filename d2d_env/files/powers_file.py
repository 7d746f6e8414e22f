"""The powers that a user's own program chose for some recorded drops.

The file is a .mat, .npy, .npz or .h5, in watts: (drop, channel, link), or for gains that change
(drop, slot, channel, link). That order holds whatever `--gains-axes` says, and axes of length one
may be left out. Of several arrays, `powers.mat:NAME` picks one. In Python, pass the file's name to
`evaluate`, with `gains=`.

It is refused if it does not cover all the drops, is named as in dBm or mW, or holds `gains` of the
same shape that differ from those scored. Powers that are not clearly better on their own drops than
on others, of 50 or more, bring a warning.
"""

import math
import re
from pathlib import Path

import numpy as np

from d2d_env.errors import InputError, warn
from d2d_env.files.array_file import read_array_and_gains
from d2d_env.inputs.arrays import Array, as_real_array, check_power_values
from d2d_env.inputs.table import naming
from d2d_env.inputs.units import from_db
from d2d_env.scenario.arrays import own_gains

_ROUNDING = 1e-4  # Gains may have been saved again in single precision.
_NAMES_ANOTHER_UNIT = re.compile(r"(_|\b)(db[mw]?|mw)$|dB[mW]?$|mW$")


def load_powers(path: Path, variable: str | None, traces: Array) -> Array:
    """Watts (drop, slot, K, links) for the gains `traces`, (drop, slot, K, links, links)."""
    values, name, its_gains = read_array_and_gains(path, variable)
    with naming(path):
        label = name or path.stem
        if _NAMES_ANOTHER_UNIT.search(label) or _NAMES_ANOTHER_UNIT.search(label.lower()):
            raise InputError(f"The name {label!r} speaks of another unit. Save powers in watts.")
        powers_w = as_real_array(values, name or "powers")
        _check_shape(path, powers_w.shape, traces.shape[:-1])
        check_power_values(powers_w, name or "powers")
        if its_gains is not None and _are_other_gains(its_gains, traces):
            raise InputError(
                "It holds other gains than those to be scored. Give the drops that its powers are "
                "for, or save the powers alone."
            )
    return powers_w.reshape(traces.shape[:-1])


def _check_shape(path: Path, shape: tuple[int, ...], wanted: tuple[int, ...]) -> None:
    """Axes of length one may be left out, as MATLAB does."""
    lengths = dict(zip(("drop", "slot", "channel", "link"), wanted, strict=True))
    if lengths["slot"] == 1:
        del lengths["slot"]
    axes, long_axes = ", ".join(lengths), [n for n in wanted if n != 1]
    if [n for n in shape if n != 1] != long_axes:
        is_reordered = math.prod(shape) == math.prod(wanted)
        fix = "Reorder the axes" if is_reordered else "Give a power for each, whatever --drops is"
        if "slot" in lengths:
            fix = "Cut a trace's powers as its gains are cut: into episodes, without the remainder"
        raise InputError(
            f"The powers have shape {shape}, but the gains need {tuple(lengths.values())}: "
            f"{axes}. {fix}."
        )
    if len(set(long_axes)) < len(long_axes):
        warn(f"{path} is read as ({axes}). Its shape {shape} would also fit another order.")


def _are_other_gains(stored: Array, traces: Array) -> bool:
    """The gains that were read may be these in another unit, or with tx and rx swapped."""
    if np.squeeze(stored).shape != np.squeeze(traces).shape:
        return False
    own = own_gains(stored.reshape(traces.shape))
    with np.errstate(all="ignore"):
        readings = (own, np.abs(own) ** 2, from_db(own.real), from_db(-own.real))
        return not any(np.allclose(each, own_gains(traces), _ROUNDING, atol=0) for each in readings)

"""The reader of the powers that a user's own program chose for some recorded drops.

The file is a .mat, .npy, .npz or .h5. Declare its axes and unit after the file's name. If the file
holds several arrays, put the array's name first:

    powers.mat:drop,channel,link:W        powers.mat:NAME:link,drop:dBm

The axes are drop, slot, channel and link, and an axis of length 1 needs no name. The unit is W, mW,
dBm or dBW. A d2d-env export needs no declaration. In Python, pass the same text to `evaluate`,
together with `gains=`.

If the file also holds an array named `gains`, that array is checked against the gains being scored.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from d2d_env.errors import InputError, suggest
from d2d_env.files.array_file import read_array_and_gains
from d2d_env.files.export_header import read_export_header
from d2d_env.inputs.arrays import Array, as_real_array, check_power_values
from d2d_env.inputs.table import errors_naming
from d2d_env.inputs.units import DBM_TO_DBW, from_db
from d2d_env.scenario.arrays import own_gains

AXES = ("drop", "slot", "channel", "link")
_TO_WATTS = {
    "w": lambda powers: powers,
    "mw": lambda powers: powers / 1e3,
    "dbm": lambda powers: from_db(powers + DBM_TO_DBW),
    "dbw": from_db,
}
_GAINS_TOLERANCE = 1e-4  # Relative. The gains may have been saved again in single precision.


class GivenPowers(NamedTuple):
    powers_w: Array  # (drop, slot, K, links).
    are_for_these_gains: bool  # True if the file also holds the gains that are being scored.


def load_powers(path: Path, declaration: str | None, traces: Array) -> GivenPowers:
    """Read the powers for the gains `traces`, (drop, slot, K, links, links).

    `declaration` is the text after the file's name and colon, such as "drop,channel,link:W".
    """
    variable, axes_and_unit = _parse_declaration(path, declaration)
    values, stored_gains = read_array_and_gains(path, variable)
    lengths = dict(zip(AXES, traces.shape[:-1], strict=True))

    with errors_naming(path):
        if len(axes_and_unit) != 2:
            raise InputError(_ask_for_declaration(path, variable, values.shape, lengths))
        axes, unit = axes_and_unit
        powers_w = _reorder(_to_watts(values, unit), axes.lower().split(","), lengths)

        if stored_gains is None or stored_gains.size != traces.size:
            return GivenPowers(powers_w, are_for_these_gains=False)
        if not _are_same_gains(stored_gains, traces):
            raise InputError(
                "It holds other gains than those to be scored. Give the drops that its powers are "
                "for."
            )
    return GivenPowers(powers_w, are_for_these_gains=True)


def _parse_declaration(path: Path, declaration: str | None) -> tuple[str | None, list[str]]:
    """Return the array's name, if any, and the other parts, which should be the axes and unit."""
    parts = declaration.split(":") if declaration else []
    starts_with_name = len(parts) % 2 == 1  # The axes and the unit come as a pair.
    variable = parts.pop(0) if starts_with_name else None

    may_be_export = not parts and variable in (None, "powers_w")
    if may_be_export and read_export_header(path):
        return "powers_w", [",".join(AXES), "W"]
    return variable, parts


def _ask_for_declaration(
    path: Path, variable: str | None, shape: tuple[int, ...], lengths: dict[str, int]
) -> str:
    """Return the message that asks for the axes and the unit, with an example to copy."""
    array_name = f"{path}:{variable}" if variable else path
    suggested_axes = ",".join(_axes_to_name(lengths))
    return (
        f"It holds powers of shape {shape}, and does not declare their axes and "
        f"unit. The gains have {_describe_lengths(lengths)}. The unit is W, mW, dBm or dBW. "
        "Correct this, and give it as the file's name:\n"
        f"  {array_name}:{suggested_axes}:W"
    )


def _axes_to_name(lengths: dict[str, int]) -> list[str]:
    """Return the axes that are longer than 1, or just "link" if there are none."""
    return [name for name, length in lengths.items() if length != 1] or ["link"]


def _describe_lengths(lengths: dict[str, int]) -> str:
    """Return a text such as "100 along drop, 3 along channel, 6 along link"."""
    return ", ".join(f"{lengths[name]:,} along {name}" for name in _axes_to_name(lengths))


def _to_watts(values: Array, unit: str) -> Array:
    convert = _TO_WATTS.get(unit.lower())
    if convert is None:
        raise InputError(f"Unknown unit {unit!r}. Choose from: W, mW, dBm, dBW.")
    with np.errstate(over="ignore"):
        powers_w = convert(as_real_array(values, "powers"))
    check_power_values(powers_w, "powers")
    return powers_w


def _reorder(powers_w: Array, axes: list[str], lengths: dict[str, int]) -> Array:
    """Return the powers as (drop, slot, K, links), or raise if they do not fit the `lengths`."""
    for name in axes:
        if name not in AXES:
            raise InputError(f"Unknown axis {name!r}. {suggest(name, AXES)}")

    # Axes of length 1 need no name, so remove them from both the array and the lists of names.
    squeezed_w = np.squeeze(powers_w)
    file_order = [name for name in axes if lengths[name] != 1]
    wanted_order = [name for name in AXES if lengths[name] != 1]
    has_right_lengths = list(squeezed_w.shape) == [lengths[name] for name in file_order]
    has_each_axis_once = sorted(file_order) == sorted(wanted_order)
    if not (has_right_lengths and has_each_axis_once):
        if lengths["slot"] > 1:
            fix = "Cut a trace's powers as its gains are cut: into episodes, without the remainder"
        else:
            fix = "Name the axes in the file's order, and give a power for each drop"
        raise InputError(
            f"The powers have shape {powers_w.shape}, as {','.join(axes)}, but the gains have "
            f"{_describe_lengths(lengths)}. {fix}."
        )

    ordered_w = squeezed_w.transpose([file_order.index(name) for name in wanted_order])
    return np.ascontiguousarray(ordered_w).reshape(*lengths.values())


def _are_same_gains(stored: Array, traces: Array) -> bool:
    """Return whether the stored gains are the traces, in any unit and any order of axes."""
    has_same_shape = np.squeeze(stored).shape == np.squeeze(traces).shape
    with np.errstate(all="ignore"):
        if has_same_shape:
            # Only the links' own gains are compared, since tx and rx may be swapped.
            expected = own_gains(traces)
            readings = _read_in_each_unit(own_gains(stored.reshape(traces.shape)))
        else:
            # The order of the axes is unknown, so only the sorted values can be compared.
            expected = np.sort(traces, axis=None)
            readings = [np.sort(reading) for reading in _read_in_each_unit(stored.ravel())]
        return any(
            np.allclose(reading, expected, rtol=_GAINS_TOLERANCE, atol=0) for reading in readings
        )


def _read_in_each_unit(values: Array) -> list[Array]:
    """Return the values as linear gains, once for each unit: linear, amplitude, dB and loss-dB."""
    return [values, np.abs(values) ** 2, from_db(values.real), from_db(-values.real)]

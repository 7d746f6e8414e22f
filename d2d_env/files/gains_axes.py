"""Converts a file's gains from its declared axes to (drop, slot, channel, tx, rx).

A declaration such as "drop,tx*rx" has one part for each stored axis. A part that joins several
names with `*` means that the named axes were flattened into one stored axis.
"""

import itertools
import math
import re

from d2d_env.errors import InputError, suggest
from d2d_env.inputs.arrays import Array

AXES = ("drop", "slot", "channel", "tx", "rx")
JOINED_AXES_ADVICE = (
    'Join the axes of flattened matrices with *, the fastest last: "drop,tx*rx" for one in each '
    'row, "drop*tx,rx" for matrices below each other, "rx*tx,drop" for MATLAB\'s H(:) of H(tx, rx) '
    'in each column, and "drop,channel*tx*rx" with channels.'
)
# The most likely names for an array's axes other than tx and rx, keyed by how many there are.
_LIKELY_OTHER_AXES = {0: [], 1: ["drop"], 2: ["drop", "channel"], 3: ["drop", "slot", "channel"]}


def canonical_axes(axes: str) -> str:
    """Return the axes in the form "drop,tx*rx", whatever case and spacing they were typed in."""
    if not isinstance(axes, str):
        raise InputError(f'axes is one text, as in "drop,channel,tx,rx", not {axes!r:.60}.')
    without_spaces_at_joins = re.sub(r"\s*\*\s*", "*", axes.lower())
    parts = without_spaces_at_joins.replace(",", " ").split()
    return ",".join(parts)


def reorder(values: Array, axes: str, n_channels: int) -> Array:
    """Return the values as (..., K, tx, rx), with leading axes for any drops and slots.

    `n_channels` is used only if the number of channels in a joined axis cannot be inferred.
    """
    groups = [part.split("*") for part in axes.split(",")]
    declared = list(itertools.chain(*groups))
    _check_axis_names(declared, axes)

    stored_lengths = _stored_lengths(values.shape, axes, n_declared=len(groups))
    lengths = _length_by_axis(groups, stored_lengths, n_channels)

    # Each axis that was not declared is added at the end, with length 1.
    all_names = declared + [name for name in AXES if name not in declared]
    unflattened = values.reshape([lengths.get(name, 1) for name in all_names])
    ordered = unflattened.transpose([all_names.index(name) for name in AXES])

    n_transmitters, n_receivers = ordered.shape[-2:]
    if n_transmitters != n_receivers:
        raise InputError(
            f"axes={axes!r} does not fit the shape {values.shape}: tx and rx differ in length. "
            f"Give one name for each axis, in the file's order. {JOINED_AXES_ADVICE}"
        )

    if "slot" in declared:
        return ordered
    if "drop" in declared:
        return ordered[:, 0]
    return ordered[0, 0]


def _check_axis_names(names: list[str], axes: str) -> None:
    for name in names:
        if name not in AXES:
            raise InputError(f"Unknown axis {name!r}. {suggest(name, AXES)}")
    if len(set(names)) < len(names):
        raise InputError(f"axes={axes!r} names an axis twice. Name each once.")


def _stored_lengths(shape: tuple[int, ...], axes: str, n_declared: int) -> list[int]:
    """Return the length of each declared part. A stored axis of length 1 need not be declared."""
    if n_declared >= len(shape):
        n_missing = n_declared - len(shape)  # MATLAB omits trailing axes of length 1.
        return list(shape) + [1] * n_missing

    squeezed_lengths = [length for length in shape if length != 1]
    if n_declared != len(squeezed_lengths):
        raise InputError(
            f"axes={axes!r} does not fit the shape {shape}. Name every axis, or every one but "
            "those of length 1."
        )
    return squeezed_lengths


def _length_by_axis(
    groups: list[list[str]], stored_lengths: list[int], n_channels: int
) -> dict[str, int]:
    """Return the length of each named axis. A group holds the names that share a stored axis."""
    lengths = {}
    for group, stored_length in zip(groups, stored_lengths, strict=True):
        if len(group) == 1:
            lengths[group[0]] = stored_length

    # The matrices are square, so tx and rx have the same length.
    if n_links := lengths.get("tx") or lengths.get("rx"):
        lengths.setdefault("tx", n_links)
        lengths.setdefault("rx", n_links)

    for group, stored_length in zip(groups, stored_lengths, strict=True):
        lengths |= _split_stored_axis(group, stored_length, lengths, n_channels)
    return lengths


def _split_stored_axis(
    group: list[str], n_values: int, known_lengths: dict[str, int], n_channels: int
) -> dict[str, int]:
    """Return the lengths of the group's axes, which must multiply to `n_values`."""
    joined_name = "*".join(group)
    lengths = {name: known_lengths[name] for name in group if name in known_lengths}
    unknown = {name for name in group if name not in known_lengths}

    assumes_channels = "channel" in unknown and len(unknown) > 1
    if assumes_channels:
        lengths["channel"] = n_channels
        unknown.remove("channel")

    remaining_length = n_values // math.prod(lengths.values())
    if len(unknown) == 1:
        lengths[unknown.pop()] = remaining_length
    elif unknown == {"tx", "rx"}:
        n_links = math.isqrt(remaining_length)
        lengths |= {"tx": n_links, "rx": n_links}
    elif unknown:
        raise InputError(f"Nothing shows how to split {joined_name}. {JOINED_AXES_ADVICE}")

    if math.prod(lengths.values()) != n_values:
        channels_text = f" on the scenario's {n_channels} channels" if assumes_channels else ""
        raise InputError(
            f"The axis {joined_name} has {n_values:,} values, which make no whole square "
            f"matrices{channels_text}. {JOINED_AXES_ADVICE}"
        )
    return lengths


def suggest_axes(shape: tuple[int, ...]) -> str:
    """Return a plausible declaration of axes for this shape, for the user to correct."""
    lengths = [length for length in shape if length != 1]

    # Two neighbouring axes of equal length are probably tx and rx.
    likely_tx_axes = [
        axis for axis in range(len(lengths) - 1) if lengths[axis] == lengths[axis + 1]
    ]
    if likely_tx_axes and len(lengths) <= len(AXES):
        tx_axis = likely_tx_axes[-1]
        other_axes = _LIKELY_OTHER_AXES[len(lengths) - 2]
        if tx_axis == 0:  # An array that starts with tx is probably MATLAB's, with the drops last.
            other_axes = other_axes[::-1]
        return ",".join([*other_axes[:tx_axis], "tx", "rx", *other_axes[tx_axis:]])

    if len(lengths) == 2:
        n_rows, n_columns = lengths
        return "drop*tx,rx" if n_rows % n_columns == 0 else "drop,tx*rx"
    return "drop,channel,tx,rx"

"""The axes of a file of gains: from those that are declared to ours."""

import itertools
import math
import re

from d2d_env.errors import InputError, suggest
from d2d_env.inputs.arrays import Array

AXES = ("drop", "slot", "channel", "tx", "rx")
ON_JOINED_AXES = (
    'Join the axes of flattened matrices with *, the fastest last: "drop,tx*rx" for one in each '
    'row, "drop*tx,rx" for matrices below each other, "rx*tx,drop" for MATLAB\'s H(:) of H(tx, rx) '
    'in each column, and "drop,channel*tx*rx" with channels.'
)


def canonical_axes(axes: str) -> str:
    """Return them as "drop,tx*rx", however they were typed."""
    if not isinstance(axes, str):
        raise InputError(f'axes is one text, as in "drop,channel,tx,rx", not {axes!r:.60}.')
    return ",".join(re.sub(r"\s*\*\s*", "*", axes.lower()).replace(",", " ").split())


def reorder(values: Array, axes: str, n_channels: int) -> Array:
    """Return (K, tx, rx), after any axes for drops and slots.

    `n_channels` counts only where a joined axis leaves that number open.
    """
    groups = [group.split("*") for group in axes.split(",")]
    names = list(itertools.chain(*groups))
    for name in names:
        if name not in AXES:
            raise InputError(f"Unknown axis {name!r}. {suggest(name, AXES)}")
    if len(set(names)) < len(names):
        raise InputError(f"axes={axes!r} names an axis twice. Name each once.")
    stored = _named_lengths(values.shape, axes, len(groups))
    lengths = _split_lengths(groups, stored, n_channels)
    n_kept = 5 if "slot" in names else 4 if "drop" in names else 3
    names += [name for name in AXES if name not in names]
    padded = values.reshape([lengths.get(name, 1) for name in names])
    ordered = padded.transpose([names.index(name) for name in AXES])
    if len(set(ordered.shape[-2:])) > 1:
        raise InputError(
            f"axes={axes!r} does not fit the shape {values.shape}: tx and rx differ in length. "
            f"Give one name for each axis, in the file's order. {ON_JOINED_AXES}"
        )
    return {5: ordered, 4: ordered[:, 0], 3: ordered[0, 0]}[n_kept]


def _named_lengths(shape: tuple[int, ...], axes: str, n_named: int) -> list[int]:
    """Return the length of each stored axis that has a name. One of length 1 needs none."""
    if n_named >= len(shape):  # MATLAB drops the last axes of length 1.
        return [*shape, *[1] * (n_named - len(shape))]
    longer_than_1 = [length for length in shape if length != 1]
    if n_named != len(longer_than_1):
        raise InputError(
            f"axes={axes!r} does not fit the shape {shape}. Name every axis, or every one but "
            "those of length 1."
        )
    return longer_than_1


def _split_lengths(groups: list[list[str]], stored: list[int], n_channels: int) -> dict[str, int]:
    """Return the length of each axis, also of those that are joined into one stored axis."""
    lengths = {group[0]: n for group, n in zip(groups, stored, strict=True) if len(group) == 1}
    if n_links := lengths.get("tx") or lengths.get("rx"):
        lengths = {"tx": n_links, "rx": n_links} | lengths
    for group, n_values in zip(groups, stored, strict=True):
        unknown = {name for name in group if name not in lengths}
        takes_channels = "channel" in unknown and len(unknown) > 1
        if takes_channels:
            lengths["channel"] = n_channels
            unknown.remove("channel")
        rest = n_values // math.prod(lengths[name] for name in group if name not in unknown)
        if len(unknown) > 1 and unknown != {"tx", "rx"}:
            raise InputError(f"Nothing shows how to split {'*'.join(group)}. {ON_JOINED_AXES}")
        lengths |= dict.fromkeys(unknown, math.isqrt(rest) if len(unknown) == 2 else rest)
        if math.prod(lengths[name] for name in group) != n_values:
            channels = f" on the scenario's {n_channels} channels" if takes_channels else ""
            raise InputError(
                f"The axis {'*'.join(group)} has {n_values:,} values, which make no whole square "
                f"matrices{channels}. {ON_JOINED_AXES}"
            )
    return lengths


def axes_that_fit(shape: tuple[int, ...]) -> str:
    """Return one order that this shape could have, as a start for the user to correct."""
    lengths = [length for length in shape if length != 1]
    squares = [n for n, pair in enumerate(itertools.pairwise(lengths)) if pair[0] == pair[1]]
    if squares and len(lengths) <= len(AXES):
        others = [[], ["drop"], ["drop", "channel"], ["drop", "slot", "channel"]][len(lengths) - 2]
        first = squares[-1]
        if first == 0:  # As MATLAB's users store them, the fastest first.
            others = others[::-1]
        return ",".join([*others[:first], "tx", "rx", *others[first:]])
    if len(lengths) == 2:
        return "drop*tx,rx" if lengths[0] % lengths[1] == 0 else "drop,tx*rx"
    return "drop,channel,tx,rx"

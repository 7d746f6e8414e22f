"""The axes of a file of gains: as the user names them, or as its shape and its values say."""

import itertools
import math
import re
from pathlib import Path

import numpy as np

from d2d_env.errors import InputError, suggest, warn
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.fields import MAX_CHANNELS, Scenario

NAME_THE_AXES = (
    'Name the file\'s axes with axes= (--gains-axes), as in "tx,rx,channel,drop". '
    'Ours are "drop,channel,tx,rx".'
)
IF_FLATTENED = (
    "Flattened matrices are read with axes= (--gains-axes), where the name after * runs fastest: "
    '"drop,tx*rx" for one in each row, "rx*tx,drop" for MATLAB\'s H(:) of H(tx, rx) in each '
    'column, and "drop,channel*tx*rx" or "drop,channel,tx*rx" with channels.'
)
AXES = ("drop", "slot", "channel", "tx", "rx")
_MOST_USUAL_CHANNELS = 16
_SAMPLE_SIZE = 1_000_000


def _levels_db(gains: Array) -> Array:
    """Of the first drops. A blocked link counts as a weak one."""
    sample = gains[: max(gains.shape[-1], _SAMPLE_SIZE // gains[0].size)]
    live = sample[sample > 0]
    return 10 * np.log10(np.where(sample > 0, sample, np.percentile(live, 1) if live.size else 1.0))


def check_order(gains: Array, trace: bool) -> None:
    if (levels_db := _levels_db(gains)).size < 27:
        return

    def lead_db(first: int, second: int) -> float:
        return float(np.diagonal(levels_db, 0, first, second).mean() - levels_db.mean())

    for first, second in itertools.combinations(range(gains.ndim), 2):
        is_square = levels_db.shape[first] == levels_db.shape[second] > 1
        if is_square and lead_db(first, second) > max(lead_db(-2, -1), 0) + 6:
            raise InputError(
                f"The strong, own gains lie along axes {first} and {second} (from 0), so the axes "
                f"seem to be in another order. {NAME_THE_AXES}"
            )
    if gains.ndim == 4 and not trace and min(levels_db.shape[:2]) > 1 and levels_db.size >= 2000:
        # Channels share their path loss, so they are more alike than drops are.
        across_drops, across_channels = (levels_db.var(axis, ddof=1).mean() for axis in (0, 1))
        if across_drops < 0.75 * across_channels:
            raise InputError(
                "The drops are more alike than the channels, so the first two axes seem to be in "
                f"another order, or the first is time (trace=True, --trace). {NAME_THE_AXES}"
            )


def holds_layouts(path: Path, gains: Array, scenario: Scenario) -> bool:
    """Whether three axes are (layout, link, link), and not one drop's (channel, link, link)."""
    n_slices, n_links, _ = gains.shape
    if (scenario.n_cells, scenario.n_channels) == (0, 1):
        return True
    if n_slices == scenario.n_channels:
        return False
    readings = (
        f"The shape {gains.shape} could be {n_slices:,} layouts on one channel, or one drop on "
        f"{n_slices:,} channels. Say which with axes= (--gains-axes): drop,tx,rx or channel,tx,rx. "
        "Layouts with no cellular UE need only a scenario with no cell, such as adhoc."
    )
    cross_db = _levels_db(gains)[:, ~np.eye(n_links, dtype=bool)]
    # One drop's channels share their path loss, so a link varies less among them than links do.
    are_unrelated = (
        cross_db.size >= 1000 and cross_db.var(axis=0, ddof=1).mean() > 0.85 * cross_db.var()
    )
    if n_slices > MAX_CHANNELS or (are_unrelated and n_slices > 8):
        raise InputError(readings)
    warn(f"{path} is read as one drop. {readings}")
    return False


def check_channels(path: Path, gains: Array, scenario: Scenario) -> None:
    """Batches of layouts have the same shape as drops of several channels."""
    if gains.ndim > 3 and scenario.n_channels == 1 < (n_channels := gains.shape[-3]):
        warn(
            f"{path} is read as {n_channels} channels, though the scenario has one. If its shape "
            f"{gains.shape} is batches of layouts, reshape it to (layout, link, link). If those "
            "are channels, set n_channels, or name the axes with axes= (--gains-axes)."
        )


def _may_be_flattened(shape: tuple[int, ...]) -> bool:
    return any(length > 1 and math.isqrt(length) ** 2 == length for length in shape)


def _has_flattened_diagonals(square: Array) -> bool:
    """Whether the strong, own gains lie where a flattened matrix in each row would have them."""
    side = math.isqrt(len(square))
    if side <= 2 or side**2 != len(square):
        return False
    return bool(np.median(square.diagonal()) < np.median(square[:, :: side + 1]))


def restore_axes(path: Path, values: Array, scenario: Scenario) -> Array:
    """For a file whose axes the user has not named."""
    shape, is_square = values.shape, values.ndim >= 2 and len(set(values.shape[-2:])) == 1
    flat_sizes = {scenario.n_links**2, math.prod(scenario.gains_shape)}
    fits_flattened = scenario.n_links > 1 and not flat_sizes.isdisjoint(shape)
    if values.ndim == 2 and is_square:
        if fits_flattened or _has_flattened_diagonals(values):
            warn(
                f"{path} is read as one matrix of {len(values)} links, though each row could be "
                f"a flattened one. {IF_FLATTENED}"
            )
        return values[None]  # One channel.
    if values.ndim == 2 and path.suffix.lower() == ".mat":
        return _restore_dropped_axes(path, values, scenario, fits_flattened)
    if not is_square or values.ndim > 5:
        raise InputError(
            f"The array has shape {shape}, but its last two axes must be transmitter and receiver, "
            f"of equal length. If its axes are in another order: {NAME_THE_AXES} "
            f"{IF_FLATTENED}"
        )
    return values


def _restore_dropped_axes(
    path: Path, values: Array, scenario: Scenario, fits_flattened: bool
) -> Array:
    """MATLAB drops the last axes of length one, so a network of one link has only two left."""
    restored = values[..., None] if values.size == len(values) else values[..., None, None]
    n_channels = restored.shape[-3]
    if (scenario.n_links, scenario.n_channels) == (1, n_channels):
        return restored
    reading = f"the shape {values.shape} is that of one link on {n_channels:,} channels"
    axes = "channel,tx,rx" if restored.ndim == 3 else "drop,channel,tx,rx"
    fix = f'To confirm that, give axes= (--gains-axes) "{axes}". {IF_FLATTENED}'
    is_unlikely = n_channels != scenario.n_channels and (
        scenario.n_cells == 0 or n_channels > _MOST_USUAL_CHANNELS
    )
    if fits_flattened or (is_unlikely and _may_be_flattened(values.shape)):
        raise InputError(f"{reading.capitalize()}, which is not the scenario's network. {fix}")
    warn(f"{path}: {reading}, and is read so. {fix}")
    return restored


def reorder(values: Array, axes: str, scenario: Scenario) -> Array:
    """From the axes that the user named to ours."""
    groups = [group.split("*") for group in axes.split(",")]
    names = list(itertools.chain(*groups))
    for name in names:
        if name not in AXES:
            raise InputError(f"Unknown axis {name!r}. {suggest(name, AXES)}")
    if len(set(names)) < len(names) or len(groups) < values.ndim:
        raise InputError(f"axes={axes!r} must name each axis of shape {values.shape} once.")
    lengths = []
    for place, group in enumerate(groups):  # MATLAB drops the last axes of length one.
        lengths += _unflattened(group, values.shape[place] if place < values.ndim else 1, scenario)
    n_kept = 5 if "slot" in names else 4 if "drop" in names else 3
    names += [name for name in AXES if name not in names]
    padded = values.reshape(lengths + [1] * (len(AXES) - len(lengths)))
    ordered = padded.transpose([names.index(name) for name in AXES])
    if len(set(ordered.shape[-2:])) > 1:
        raise InputError(
            f"With axes={axes!r}, tx and rx differ in length in {values.shape}. {IF_FLATTENED}"
        )
    return {5: ordered, 4: ordered[:, 0], 3: ordered[0, 0]}[n_kept]


def _unflattened(names: list[str], length: int, scenario: Scenario) -> list[int]:
    """The lengths of the axes that one stored axis holds. The scenario gives the channels."""
    if len(names) == 1:
        return [length]
    joined = "*".join(names)
    if set(names) - {"channel"} != {"tx", "rx"}:
        raise InputError(f"Cannot unflatten {joined}. Join tx and rx, and perhaps channel.")
    n_channels = scenario.n_channels if "channel" in names else 1
    n_links = math.isqrt(length // n_channels)
    if n_channels * n_links**2 != length:
        times = f" times the scenario's {n_channels} channels" if "channel" in names else ""
        raise InputError(
            f"The axis {joined} has {length:,} values, which is no square{times}. {IF_FLATTENED}"
        )
    n_more, rest = divmod(n_links**2, scenario.n_links**2)
    if n_more > 1 and not rest and scenario.n_links > 2 and scenario.n_cells:
        warn(
            f"The axis {joined} is read as {n_links} links, but it could be {n_more} channels of "
            f"the scenario's {scenario.n_links}. For that, set n_channels and join channel too."
        )
    return [n_channels if name == "channel" else n_links for name in names]


def canonical_axes(axes: str) -> str:
    """As "drop,tx*rx", however it was typed."""
    return ",".join(re.sub(r"\s*\*\s*", "*", axes.lower()).replace(",", " ").split())

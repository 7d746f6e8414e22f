"""What the values of some gains say about their axes, where the shape cannot tell."""

import itertools
from pathlib import Path

import numpy as np

from d2d_env.errors import InputError, warn
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.fields import MAX_CHANNELS, Scenario

NAME_THE_AXES = (
    'Name the file\'s axes with axes= (--gains-axes), as in "tx,rx,channel,drop". '
    'Ours are "drop,channel,tx,rx".'
)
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

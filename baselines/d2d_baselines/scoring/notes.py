"""The notes that accompany a score."""

from collections.abc import Sequence

import numpy as np

from d2d_env.errors import counted


def describe_play(clipped_share: float, over_cap_share: float, pools: bool) -> list[str]:
    """Return notes on clipped actions, powers over the cap, and pooled observations.

    The caller puts the policy's name in front of each note.
    """
    notes = []
    if clipped_share:
        notes.append(f"had {100 * clipped_share:.3g}% of its actions clipped to [-1, 1].")
    if over_cap_share:
        notes.append(
            f"put {100 * over_cap_share:.3g}% of the UEs above their cap in watts, and those were "
            "scaled down."
        )
    if pools:
        notes.append(
            "pools: in a replay, a UE's actions depended on other UEs' observations. It is listed "
            "as knowing everything. To say so yourself, give it centralised = True."
        )
    return notes


def describe_unsettled(regrets: Sequence[float], n_drops: int) -> str:
    """Say how many drops have no certified equilibrium, given the worst UE's regret on each."""
    return (
        f"The equilibrium is not certified on {len(regrets):,} of {counted(n_drops, 'drop')}. "
        "They count with the nearest powers found, where the worst UE's regret has a median of "
        f"{np.median(regrets):.1%} and is at most {max(regrets):.1%}."
    )


def describe_intervals(n_independent: int, n_drops: int) -> str:
    """Describe the samples behind the intervals, or return "" if every drop is independent."""
    if n_independent == n_drops:
        return ""
    if n_independent == 1:
        return "There are no intervals, since all drops are of one layout or one trace."
    return f"Intervals are over the {n_independent:,} layouts or traces that the drops are of."

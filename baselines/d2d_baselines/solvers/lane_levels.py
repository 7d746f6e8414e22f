"""One UE's water level of best EE, by Dinkelbach's iteration on many drops at a time.

Each drop has a *lane*: an index on the last axis of the arrays. The inner loops run over the lanes,
so that their divisions and logarithms become vector instructions. Starting from the previous
round's level, a few steps of the iteration are quicker than the closed form in water_filling.py.

The iteration covers only the usual case, in which neither the cap nor the minimum rate binds. Any
other lane gets `NO_LEVEL`, and the caller solves that lane with `water_fill`.
"""

import math
from typing import Any

import numpy as np

from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import inlined, subroutine
from d2d_env.jit.vector_math import log

NO_LEVEL = 0.0
_UNSETTLED = -1.0  # This marks a lane whose level has not converged yet.

_MAX_STEPS = 12
# A lane has settled once a step moves its level by less than this share of the UE's power. The
# remaining error is about that share squared.
_SETTLED_STEP = 1e-5

# A level is used only if its power is safely below the cap, and its rate safely above the minimum.
_MAX_SHARE_OF_CAP = 0.99
_MIN_MULTIPLE_OF_MIN_RATE = 1.01

# A UE's *joint SINR* is the product of 1 + SINR over its channels, minus 1. So its rate needs one
# logarithm: ln(1 + joint SINR). Below this range the logarithm loses digits, and above it the
# product may overflow.
_MIN_JOINT_SINR = 0.01
_MAX_JOINT_SINR = 1e100


@subroutine
def refine_levels(ue: Any, floors_w: Array, levels_w: Array) -> None:
    """Update `levels_w` in place to each lane's level of best EE. Floors are (channel, lane).

    A lane gets `NO_LEVEL` if the cap or the minimum rate binds, or if the steps do not settle.
    """
    n_lanes = len(levels_w)
    lowest_w, power_w, joint_sinr, settled_w = np.empty((4, n_lanes))  # One allocation is quicker.
    for lane in range(n_lanes):
        lowest_w[lane] = np.inf
        power_w[lane] = 0.0
        joint_sinr[lane] = 0.0
        settled_w[lane] = _UNSETTLED
    _lift_above_lowest_floor(ue, floors_w, lowest_w, levels_w)

    for _ in range(_MAX_STEPS):
        _add_up_channels(ue, floors_w, levels_w, power_w, joint_sinr)
        n_unsettled = _step_levels(ue, power_w, joint_sinr, levels_w, settled_w)
        if n_unsettled == 0:
            break

    # `_UNSETTLED` is below `NO_LEVEL`, so `max` gives `NO_LEVEL` to each unsettled lane.
    for lane in range(n_lanes):
        levels_w[lane] = max(settled_w[lane], NO_LEVEL)


# The functions below use `@inlined`, because with `@absorbed` they take five times as long.


@inlined
def _lift_above_lowest_floor(ue: Any, floors_w: Array, lowest_w: Array, levels_w: Array) -> None:
    """Lift any level that is below all the floors, since the iteration cannot start at 0 W."""
    n_lanes = len(levels_w)
    for k in range(ue.n_channels):
        for lane in range(n_lanes):
            lowest_w[lane] = min(lowest_w[lane], floors_w[k, lane])

    first_depth_w = ue.overhead_w / 4
    for lane in range(n_lanes):
        if levels_w[lane] <= lowest_w[lane]:
            levels_w[lane] = lowest_w[lane] + first_depth_w


@inlined
def _add_up_channels(
    ue: Any, floors_w: Array, levels_w: Array, power_w: Array, joint_sinr: Array
) -> None:
    """Add up each lane's `power_w` and `joint_sinr` under `levels_w`. Both must start at zero."""
    for k in range(ue.n_channels):
        for lane in range(len(levels_w)):
            channel_power_w = max(0.0, levels_w[lane] - floors_w[k, lane])
            sinr = channel_power_w / floors_w[k, lane]
            power_w[lane] += channel_power_w
            joint_sinr[lane] += sinr + joint_sinr[lane] * sinr


@inlined
def _step_levels(
    ue: Any, power_w: Array, joint_sinr: Array, levels_w: Array, settled_w: Array
) -> int:
    """Take one Dinkelbach step in each lane, and return how many lanes are still unsettled.

    A lane's result is written to `settled_w` only once. `power_w` and `joint_sinr` are reset to 0.
    """
    overhead_w = ue.overhead_w
    power_limit_w = _MAX_SHARE_OF_CAP * ue.max_power_w
    min_nats = _MIN_MULTIPLE_OF_MIN_RATE * (math.log(2.0) * ue.min_rate)

    n_unsettled = 0
    for lane in range(len(levels_w)):
        nats = log(1.0 + joint_sinr[lane])
        level_w = (power_w[lane] + overhead_w) / nats

        has_settled = abs(level_w - levels_w[lane]) < _SETTLED_STEP * power_w[lane]
        is_clear_of_limits = (power_w[lane] < power_limit_w) & (nats > min_nats)
        is_accurate = (joint_sinr[lane] > _MIN_JOINT_SINR) & (joint_sinr[lane] < _MAX_JOINT_SINR)
        usable_level_w = level_w if is_clear_of_limits else NO_LEVEL
        result_w = usable_level_w if has_settled else _UNSETTLED
        if settled_w[lane] == _UNSETTLED:
            settled_w[lane] = result_w if is_accurate else NO_LEVEL
        n_unsettled += settled_w[lane] == _UNSETTLED

        levels_w[lane] = level_w
        power_w[lane] = 0.0
        joint_sinr[lane] = 0.0
    return n_unsettled

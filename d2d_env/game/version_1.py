"""Version 1 of a UE's observation and action, each worked out from version 0's for that UE alone.

| Observation                       | Scale                                   |
| --------------------------------- | --------------------------------------- |
| per channel: SINR at the cap      | log10(cap / floor) / 2 - 1              |
| per channel: interference + noise | log10(interference / noise) / 2 - 1 / 2 |
| per channel: own last power       | twice version 0's                       |
| power cap, minimum rate           | version 0's                             |
| role                              | -1 for a pair, and 1 for a cellular UE  |

A cellular UE's channel comes first, and the others read 0. Reports and `observe` follow unchanged.

An action is a step along version 0's action scale, which is decibels of the power plus a
hundred-thousandth of the cap. So a step is one in dB, and yet silence is reached exactly.
"""

import math
from typing import Any

import numpy as np

from d2d_env.game.actions import HALF_LOG_SPAN
from d2d_env.game.layout import Layout
from d2d_env.game.scales import ACTION, BOUND, DB_PER_UNIT
from d2d_env.inputs.arrays import Array
from d2d_env.inputs.units import from_db
from d2d_env.jit.compiler import fused
from d2d_env.scenario.fields import Scenario

MOST_STEP_DB, START_DB = 5.0, -20.0  # The start is that of each channel, relative to the cap.
START = np.float32(ACTION.encode(np.array(from_db(START_DB))))
MOST_STEP = math.log(from_db(MOST_STEP_DB)) / HALF_LOG_SPAN
_DECADES_PER_UNIT = DB_PER_UNIT / 10  # Of version 0's logarithms.


@fused
def channel_numbers(
    gain: Any, interference: Any, last_power: Any, cap: Any
) -> tuple[Any, Any, Any]:
    """A channel's three numbers, from version 0's and the cap's. They are then held in bounds."""
    sinr_at_cap = _DECADES_PER_UNIT / 2 * (gain - interference + cap) - 1
    return sinr_at_cap, _DECADES_PER_UNIT / 2 * interference - 0.5, 2 * last_power


def stepped(last_power: Array, step: Array) -> Array:
    """The action of version 0 that a step leads to."""
    return np.clip(last_power + MOST_STEP * np.clip(step, -1, 1), -1, 1)


def step_towards(last_power: Array, action: Array) -> Array:
    """The step that comes nearest to an action of version 0."""
    steps = np.clip((action - last_power.astype(np.float64)) / MOST_STEP, -1, 1)
    # Rounding must not leave a trace of power where silence is meant.
    return np.where(action <= -1, -1.0, steps).astype(np.float32)


def from_version_0(given: Layout, wanted: Layout, role: str, observations: Array) -> Array:
    """A role's observations (..., given.size) as (..., wanted.size)."""
    padded = wanted.in_version(0, wanted.n_channels)
    plain = given.convert(observations, padded)
    shown = np.insert(plain, wanted.columns["is_cellular"], role_flag(role), axis=-1)
    seen, own = padded.split(plain.astype(np.float64)), np.s_[..., : given.n_channels]
    gain, interference, last = (seen[k][own] for k in ("gain", "interference_w", "last_power_w"))
    numbers = channel_numbers(gain, interference, last, seen["max_power_w"][..., None])
    for key, values in zip(("sinr_at_cap", "interference_w", "last_power_w"), numbers, strict=True):
        wanted.split(shown)[key][own] = np.clip(values, -BOUND, BOUND)
    return shown


def to_version_0(layout: Layout, observations: Array) -> Array:
    """The way back, to what `pad=True` gives. The layout need not know the reports or `observe`."""
    head = layout.having(0, 0)
    seen = head.split(np.asarray(observations[..., : head.size], np.float64))
    interference = (seen["interference_w"] + 0.5) * 2 / _DECADES_PER_UNIT
    gain = (seen["sinr_at_cap"] + 1) * 2 / _DECADES_PER_UNIT + interference
    gain = np.where(seen["sinr_at_cap"] > -BOUND, gain - seen["max_power_w"][..., None], -BOUND)
    is_padding = (seen["is_cellular"][..., None] > 0) & (np.arange(head.n_channels) > 0)
    plain = np.delete(observations, head.columns["is_cellular"], axis=-1).astype(np.float32)
    fields = head.in_version(0, head.n_channels).split(plain[..., : head.size - 1])
    fields["gain"][...] = np.where(is_padding, 0, np.clip(gain, -BOUND, BOUND))
    fields["interference_w"][...] = np.where(is_padding, 0, interference)
    fields["last_power_w"][...] = seen["last_power_w"] / 2
    return plain


def plain_layout(scenario: Scenario) -> Layout:
    """With no reports and no numbers of `observe`, which follow all that differs from version 0."""
    return Layout.of(scenario, "pair").in_version(1, scenario.n_channels)


def role_flag(role: str) -> float:
    return 1.0 if role == "cellular" else -1.0


def is_of_version_1(layout: Layout, observations: Array) -> bool:
    """Whether the role stands where this layout of version 1 has it."""
    place = int(layout.having(0, 0).columns["is_cellular"])
    has_place = observations.ndim > 0 and observations.shape[-1] > place
    return has_place and bool((np.abs(observations[..., place]) == 1).all())

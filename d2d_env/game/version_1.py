"""Version 1 of a UE's observation and action, computed from that UE's values in version 0.

| Observation                       | Scale                                   |
| --------------------------------- | --------------------------------------- |
| per channel: SINR at the cap      | log10(cap / floor) / 2 - 1              |
| per channel: interference + noise | log10(interference / noise) / 2 - 1 / 2 |
| per channel: own last power       | twice version 0's                       |
| power cap, minimum rate           | version 0's                             |
| role                              | -1 for a pair, and 1 for a cellular UE  |

A cellular UE's one channel comes first, and its other channels are padded with 0. Reports and the
numbers from `observe` follow unchanged.

In this file, a step is a version 1 action: a move along version 0's action scale. That scale is
linear in the dB of (power + cap / 1e5). So a step changes the power by some dB, and yet it can
reach exact silence.
"""

import math
from typing import Any

import numpy as np

from d2d_env.game.actions import HALF_LOG_SPAN
from d2d_env.game.fields import Fields
from d2d_env.game.layout import Layout
from d2d_env.game.scales import ACTION, BOUND, DB_PER_UNIT
from d2d_env.inputs.arrays import Array
from d2d_env.inputs.units import from_db
from d2d_env.jit.compiler import fused
from d2d_env.scenario.fields import Scenario

MAX_STEP_DB = 5.0  # An action of 1 raises the power by this much.
START_DB = -20.0  # The power on each channel before the first step, relative to the cap.

# MAX_STEP_DB and START_DB, converted to version 0's action scale.
MAX_STEP = math.log(from_db(MAX_STEP_DB)) / HALF_LOG_SPAN
START = np.float32(ACTION.encode(np.array(from_db(START_DB))))

# The keys of a channel's three fields in versions 0 and 1, in the order of `encode_channel`.
CHANNEL_KEYS_0 = ("gain", "interference_w", "last_power_w")
CHANNEL_KEYS_1 = ("sinr_at_cap", "interference_w", "last_power_w")

_DECADES_PER_UNIT = DB_PER_UNIT / 10  # One unit of version 0's log scale is this many decades.


def stepped(last_power: Array, step: Array) -> Array:
    """Return the power after a step from `last_power`. Both powers are version 0 actions."""
    return np.clip(last_power + MAX_STEP * np.clip(step, -1, 1), -1, 1)


def step_towards(last_power: Array, action: Array) -> Array:
    """Return the step from `last_power` that gets closest to `action`, a version 0 action."""
    distance = action - last_power.astype(np.float64)
    steps = np.clip(distance / MAX_STEP, -1, 1)
    # If the target is silence, take a full step down, so that rounding leaves no power behind.
    return np.where(action <= -1, -1.0, steps).astype(np.float32)


@fused
def encode_channel(gain: Any, interference: Any, last_power: Any, cap: Any) -> tuple[Any, Any, Any]:
    """Return a channel's SINR at the cap, interference and last power, as version 1 shows them.

    The arguments are encoded as in version 0. The caller must clip the results to the bounds.
    """
    new_sinr_at_cap = _DECADES_PER_UNIT / 2 * (gain - interference + cap) - 1
    new_interference = _DECADES_PER_UNIT / 2 * interference - 0.5
    new_last_power = 2 * last_power
    return new_sinr_at_cap, new_interference, new_last_power


def role_flag(role: str) -> float:
    return 1.0 if role == "cellular" else -1.0


def from_version_0(given: Layout, wanted: Layout, role: str, observations: Array) -> Array:
    """Convert a role's observations from the layout `given` (version 0) to `wanted` (version 1)."""
    # After padding and inserting the role flag, an observation has all of version 1's columns.
    padded_layout = wanted.in_version(0, wanted.n_channels)
    padded = given.convert(observations, padded_layout)
    converted = np.insert(padded, wanted.columns["is_cellular"], role_flag(role), axis=-1)

    # Only the UE's real channels are re-encoded, so that the padding stays 0.
    real_channels = np.s_[..., : given.n_channels]
    old_fields = padded_layout.split(padded.astype(np.float64))
    channel_values = encode_channel(
        old_fields["gain"][real_channels],
        old_fields["interference_w"][real_channels],
        old_fields["last_power_w"][real_channels],
        old_fields["max_power_w"][..., None],
    )
    new_fields = wanted.split(converted)
    for key, values in zip(CHANNEL_KEYS_1, channel_values, strict=True):
        new_fields[key][real_channels] = np.clip(values, -BOUND, BOUND)
    return converted


def to_version_0(layout: Layout, observations: Array) -> Array:
    """Convert version 1 observations to the observations of version 0 with `pad=True`.

    Reports and the numbers from `observe` are copied unchanged, so `layout` need not include them.
    """
    layout_1 = layout.with_extras(neighbours=0, n_observed=0)
    layout_0 = layout_1.in_version(0, layout_1.n_channels)
    fields_1 = layout_1.split(np.asarray(observations[..., : layout_1.size], np.float64))
    gain, interference, last_power = _decode_channels(fields_1)

    is_cellular = fields_1["is_cellular"][..., None] > 0
    is_padding = is_cellular & (np.arange(layout_1.n_channels) > 0)

    role_column = layout_1.columns["is_cellular"]
    converted = np.delete(observations, role_column, axis=-1).astype(np.float32)
    fields_0 = layout_0.split(converted[..., : layout_0.size])
    fields_0["gain"][...] = np.where(is_padding, 0, gain)
    fields_0["interference_w"][...] = np.where(is_padding, 0, interference)
    fields_0["last_power_w"][...] = last_power
    return converted


def _decode_channels(fields: Fields) -> tuple[Array, Array, Array]:
    """Undo `encode_channel`: return version 0's gain, interference and last power."""
    interference = (fields["interference_w"] + 0.5) * 2 / _DECADES_PER_UNIT
    sinr_at_cap = (fields["sinr_at_cap"] + 1) * 2 / _DECADES_PER_UNIT
    gain = sinr_at_cap + interference - fields["max_power_w"][..., None]

    # A dead channel's SINR is at the lower bound, and its gain must be at the lower bound too.
    is_live = fields["sinr_at_cap"] > -BOUND
    bounded_gain = np.where(is_live, np.clip(gain, -BOUND, BOUND), -BOUND)
    return bounded_gain, interference, fields["last_power_w"] / 2


def base_layout(scenario: Scenario) -> Layout:
    """Return version 1's layout without reports or the numbers from `observe`.

    Those two parts need no conversion, since both versions encode them in the same way.
    """
    return Layout.of(scenario, "pair").in_version(1, scenario.n_channels)


def is_of_version_1(layout: Layout, observations: Array) -> bool:
    """Return whether the observations look like version 1: the role column holds only -1 or 1."""
    role_column = int(layout.with_extras(neighbours=0, n_observed=0).columns["is_cellular"])
    if observations.ndim == 0 or observations.shape[-1] <= role_column:
        return False
    return bool((np.abs(observations[..., role_column]) == 1).all())

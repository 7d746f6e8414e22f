"""What the agents' network is given: hand-made rescalings of one UE's observation, by channel.

Each feature broadcasts to (..., channels). Its divisor and offset bring usual values to about plus
or minus 1. Stored agents have learnt on just these, so add to them, and change none.
"""

import math
from collections.abc import Sequence

import numpy as np

from d2d_env.game.fields import Fields
from d2d_env.game.guard import log_floors
from d2d_env.game.scales import NATS_PER_UNIT
from d2d_env.inputs.arrays import Array

# The fields that the features below stand for.
OWN_KEYS = ("gain", "interference_w", "last_power_w", "max_power_w", "min_rate")
REPORT_KEYS = (
    "victims.cross_gain",
    "victims.gain",
    "victims.interference_w",
    "victims.power_w",
    "victims.consumption_w",
    "victims.rate_over_minimum",
    "victims.harm_per_w",
    "victims.is_cellular",
    "interferers.cross_gain",
    "interferers.gain",
    "interferers.interference_w",
    "interferers.power_w",
)

# A victim is "held" if its rate is so near its minimum that it answers interference with power.
# The network is told of those that surely are: under this many times their minimum.
SURELY_HELD_BELOW = 1.3
# Training charges for those that may be, since exploring UEs scatter widely above their minimum.
MAYBE_HELD_BELOW = 2.0
_LARGEST_EXPONENT = 25  # So that a product of two exponentials stays within float32.


def own_features(fields: Fields) -> list[Array]:
    floors, last_powers = log_floors(fields), fields["last_power_w"]
    return [
        floors / 4 + 1,
        (floors - floors.min(axis=-1, keepdims=True)) / 2,  # Beside the UE's best channel.
        fields["interference_w"] * 4,
        last_powers * 2,
        last_powers.max(axis=-1, keepdims=True) * 2,
        fields["max_power_w"][..., None],
        fields["min_rate"][..., None],
    ]


def report_features(fields: Fields) -> list[Array]:
    """Ratios, so that none depends on the noise: four sums over the victims, then some by rank."""
    victim, interferer = _natural_logs(fields, "victims"), _natural_logs(fields, "interferers")
    log_cap = NATS_PER_UNIT * fields["max_power_w"][..., None]
    victim_log_sinr, victim_log_sinr_at_cap = _log_sinrs(victim, log_cap)
    is_cellular = victim["is_cellular"] > 0
    is_held = victim["rate_over_minimum"] < math.log(SURELY_HELD_BELOW)

    # What this UE would do to each victim at its cap, to first order.
    log_added_interference = log_cap + victim["cross_gain"] - victim["interference_w"]
    lost_rate = _exp(log_added_interference) / (1 + _exp(-victim_log_sinr))
    lost_ee = lost_rate * _exp(-victim["consumption_w"])
    log_answer_w = log_added_interference + victim["power_w"]
    harm_of_answer = is_held * _exp(log_answer_w + victim["harm_per_w"])
    losses = [lost_ee * ~is_cellular, lost_ee * is_cellular, harm_of_answer, 50 * lost_rate]

    log_received = interferer["cross_gain"] + interferer["power_w"]
    log_share_of_interference = log_received - NATS_PER_UNIT * fields["interference_w"]
    log_ratios = [
        log_added_interference,
        victim_log_sinr,
        victim_log_sinr_at_cap,
        *_log_sinrs(interferer, log_cap),
    ]
    by_rank = [
        *(np.clip(log_ratio / 4, -2, 3) for log_ratio in log_ratios),
        np.log1p(lost_ee) / 4,
        np.maximum(log_share_of_interference / 3 + 1, -1),
        is_held,
        is_cellular,
    ]
    sums = [np.log1p(loss.sum(axis=0)) / 2 - 2 for loss in losses]
    return sums + [of_one_rank for feature in by_rank for of_one_rank in feature]


def _natural_logs(fields: Fields, group: str) -> dict[str, Array]:
    """A group's reports by name, with the rank first: (neighbours, ..., channels)."""
    return {
        key.removeprefix(f"{group}."): np.multiply(
            np.moveaxis(fields[key], -1, 0), np.float32(NATS_PER_UNIT), order="C"
        )
        for key in REPORT_KEYS
        if key.startswith(group)
    }


def _log_sinrs(report: dict[str, Array], log_cap: Array) -> tuple[Array, Array]:
    """A neighbour's SINR with its own power, and with this UE's cap."""
    log_sinr_per_w = report["gain"] - report["interference_w"]
    return log_sinr_per_w + report["power_w"], log_sinr_per_w + log_cap


def _exp(exponent: Array) -> Array:
    return np.exp(np.clip(exponent, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))


def plain_features(fields: Fields, keys: Sequence[str]) -> list[Array]:
    """These fields as they are: the UE's own in turn, and then the reported ones by rank."""
    per_ue_axes, own, reported = fields["max_power_w"].ndim, [], []
    for key in keys:
        if fields[key].ndim == per_ue_axes:
            own.append(fields[key][..., None])
        elif fields[key].ndim == per_ue_axes + 1:
            own.append(fields[key])
        else:
            reported.append(np.moveaxis(fields[key], -1, 0))
    return own + [feature for of_one_rank in zip(*reported, strict=True) for feature in of_one_rank]

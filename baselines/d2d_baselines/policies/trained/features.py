"""The inputs of the PPO agents' network: features of one UE's observation, for each channel.

Each feature broadcasts to (..., channels), and is scaled so that typical values lie in about
[-1, 1]. Stored agents were trained on exactly these features, so add features, but never edit them.

A UE's *victims* are the receivers that it disturbs most, and its *interferers* the transmitters
that disturb it most. Each victim and interferer sends the UE a report. Within each group, the
strongest comes first, and a report's *rank* is its position.

Despite keys such as "power_w", the fields here hold an observation's scaled logarithms. A gain or a
reported power, times `NATS_PER_UNIT`, is a natural logarithm.
"""

import math
from collections.abc import Sequence

import numpy as np

from d2d_env.game.fields import Fields
from d2d_env.game.guard import log_floors
from d2d_env.game.scales import NATS_PER_UNIT
from d2d_env.inputs.arrays import Array

# The fields of an observation from which `own_features` and `report_features` are made.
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

# A victim is "held" if its rate is so near its minimum that it responds to more interference by
# raising its power. The two thresholds below are multiples of the minimum rate.

# The features flag a victim as held if its rate is below this threshold.
SURELY_HELD_BELOW = 1.3
# The training cost `cost_of_answers` uses a higher threshold, because exploration scatters the
# rates of held UEs widely above their minimum.
MAYBE_HELD_BELOW = 2.0

_LARGEST_EXPONENT = 25  # Keeps the product of two `_safe_exp` results within float32.
_LOST_RATE_SCALE = 50  # Brings a lost rate to about the size of a lost EE.

Reports = dict[str, Array]  # One group's reports by name, each (neighbours, ..., channels).


def own_features(fields: Fields) -> list[Array]:
    """Return the features of the UE's own link."""
    log_floor = log_floors(fields)
    log_floor_over_best = log_floor - log_floor.min(axis=-1, keepdims=True)
    last_power = fields["last_power_w"]
    return [
        log_floor / 4 + 1,
        log_floor_over_best / 2,
        fields["interference_w"] * 4,
        last_power * 2,
        last_power.max(axis=-1, keepdims=True) * 2,
        fields["max_power_w"][..., None],
        fields["min_rate"][..., None],
    ]


def report_features(fields: Fields) -> list[Array]:
    """Return the features of the neighbours' reports.

    Four losses, summed over the victims, come first. Features of single neighbours follow. All are
    built from ratios, so that none depends on the noise power.
    """
    log_victim = _reports_in_natural_logs(fields, "victims")
    log_interferer = _reports_in_natural_logs(fields, "interferers")
    log_cap = NATS_PER_UNIT * fields["max_power_w"][..., None]
    victim_log_sinr, victim_log_sinr_at_cap = _log_sinrs(log_victim, log_cap)
    interferer_log_sinr, interferer_log_sinr_at_cap = _log_sinrs(log_interferer, log_cap)
    is_cellular = log_victim["is_cellular"] > 0
    is_held = log_victim["rate_over_minimum"] < math.log(SURELY_HELD_BELOW)

    # The first-order loss to each victim if this UE sent at its cap.
    log_added_interference = log_cap + log_victim["cross_gain"] - log_victim["interference_w"]
    lost_rate = _safe_exp(log_added_interference) / (1 + _safe_exp(-victim_log_sinr))
    lost_ee = lost_rate * _safe_exp(-log_victim["consumption_w"])
    # A held victim would raise its own power in proportion, which harms its neighbours in turn.
    log_added_power_w = log_added_interference + log_victim["power_w"]
    harm_of_added_power = is_held * _safe_exp(log_added_power_w + log_victim["harm_per_w"])
    pairs_lost_ee = lost_ee * ~is_cellular
    cellular_lost_ee = lost_ee * is_cellular
    losses = [pairs_lost_ee, cellular_lost_ee, harm_of_added_power, _LOST_RATE_SCALE * lost_rate]
    features = [np.log1p(loss.sum(axis=0)) / 2 - 2 for loss in losses]

    # How much of this UE's interference comes from each interferer.
    log_received = log_interferer["cross_gain"] + log_interferer["power_w"]
    log_share_of_interference = log_received - NATS_PER_UNIT * fields["interference_w"]

    log_ratios = [
        log_added_interference,
        victim_log_sinr,
        victim_log_sinr_at_cap,
        interferer_log_sinr,
        interferer_log_sinr_at_cap,
    ]
    ranked_features = [
        *(np.clip(log_ratio / 4, -2, 3) for log_ratio in log_ratios),
        np.log1p(lost_ee) / 4,
        np.maximum(log_share_of_interference / 3 + 1, -1),
        is_held,
        is_cellular,
    ]
    for ranked_feature in ranked_features:
        features.extend(ranked_feature)  # Each rank becomes a separate feature.
    return features


def _reports_in_natural_logs(fields: Fields, group: str) -> Reports:
    """Return the reports of the "victims" or the "interferers", with the rank as the first axis."""
    reports = {}
    for key in REPORT_KEYS:
        if key.startswith(group):
            name = key.removeprefix(f"{group}.")
            rank_first = np.moveaxis(fields[key], -1, 0)
            reports[name] = np.multiply(rank_first, np.float32(NATS_PER_UNIT), order="C")
    return reports


def _log_sinrs(log_reports: Reports, log_cap: Array) -> tuple[Array, Array]:
    """Return two log SINRs of each neighbour: at its current power, and at this UE's cap."""
    log_sinr_per_w = log_reports["gain"] - log_reports["interference_w"]
    return log_sinr_per_w + log_reports["power_w"], log_sinr_per_w + log_cap


def _safe_exp(exponent: Array) -> Array:
    return np.exp(np.clip(exponent, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))


def plain_features(fields: Fields, keys: Sequence[str]) -> list[Array]:
    """Return the fields in `keys` unscaled: the UE's own fields, then the reports rank by rank."""
    n_batch_axes = fields["max_power_w"].ndim
    features = []
    reports = []
    for key in keys:
        values = fields[key]
        if values.ndim == n_batch_axes:  # The field has one number for each UE.
            features.append(values[..., None])
        elif values.ndim == n_batch_axes + 1:  # The field has one number for each channel.
            features.append(values)
        else:  # The field has one number for each channel and rank.
            reports.append(np.moveaxis(values, -1, 0))

    for reports_of_one_rank in zip(*reports, strict=True):
        features.extend(reports_of_one_rank)
    return features

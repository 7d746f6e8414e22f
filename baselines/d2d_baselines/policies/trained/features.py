"""What the agents' network is given: a fixed rescaling of one UE's observation, by channel."""

import math

import numpy as np

from d2d_env.game.delivery import MEAN_GAIN, PAYLOAD_LEFT, SLOTS_LEFT
from d2d_env.game.neighbours import (
    CROSS_GAIN,
    IS_CELLULAR,
    ITS_CONSUMPTION,
    ITS_GAIN,
    ITS_HARM,
    ITS_INTERFERENCE,
    ITS_POWER,
    ITS_RATE_OVER_MINIMUM,
    VICTIM_SIZE,
)
from d2d_env.game.observations import NATS_PER_UNIT
from d2d_env.game.shapes import CAP, GAINS, INTERFERENCES, LAST_POWERS, MIN_RATE, Blocks
from d2d_env.inputs.arrays import Array

_FEATURE_LIMIT = 6.0
_HELD_BELOW = 1.3  # A UE whose rate is less than this times its minimum is held there.
_USUAL_SHARE_OF_CAP = 0.03


def log_floors(own: Array) -> Array:
    """ln(floor / cap) for each channel."""
    levels = own[..., INTERFERENCES] - own[..., GAINS]
    return NATS_PER_UNIT * (levels - own[..., CAP, None])


def _own_features(own: Array) -> list[Array]:
    floors, last_powers = log_floors(own), own[..., LAST_POWERS]
    return [
        floors / 4 + 1,
        (floors - floors.min(axis=-1, keepdims=True)) / 2,
        own[..., INTERFERENCES] * 4,
        last_powers * 2,
        last_powers.max(axis=-1, keepdims=True) * 2,
        own[..., CAP, None],
        own[..., MIN_RATE, None],
    ]


def _delivery_features(own: Array, task: Array) -> list[Array]:
    mean_gain = task[..., MEAN_GAIN, None]
    log_left, log_slots = (
        np.log(np.expm1(2 * task[..., i, None]) + 1e-3) for i in (PAYLOAD_LEFT, SLOTS_LEFT)
    )
    shares = _USUAL_SHARE_OF_CAP * np.exp(np.minimum(-log_floors(own), 60))
    log_rate = np.log(np.log2(1 + shares).sum(axis=-1, keepdims=True) + 1e-3)
    return [
        NATS_PER_UNIT * (own[..., GAINS] - mean_gain),
        1 - NATS_PER_UNIT * (mean_gain + own[..., CAP, None]) / 4,
        log_left / 2 - 0.5,
        log_slots - 2,
        (log_left - log_slots) / 2,
        (log_left - log_rate) / 2,
        np.exp(log_slots) / 5 - 2,
    ]


def _report_features(own: Array, reports: Array) -> list[Array]:
    """Ratios, so that no feature depends on the noise. The first four sum over the victims."""
    logs = np.ascontiguousarray(np.moveaxis(reports, (-1, -2), (0, 1))) * np.float32(NATS_PER_UNIT)
    victim, interferer, cap = (
        logs[:VICTIM_SIZE],
        logs[VICTIM_SIZE:],
        NATS_PER_UNIT * own[..., CAP, None],
    )

    def exp(log: Array) -> Array:
        return np.exp(np.clip(log, -25, 25))

    def sinrs(report: Array) -> list[Array]:
        """With its power, and with this UE's cap."""
        quality = report[ITS_GAIN] - report[ITS_INTERFERENCE]
        return [quality + report[ITS_POWER], quality + cap]

    reach = cap + victim[CROSS_GAIN] - victim[ITS_INTERFERENCE]
    lost_rate = exp(reach) / (1 + exp(-sinrs(victim)[0]))
    lost_ee = lost_rate * exp(-victim[ITS_CONSUMPTION])
    is_cellular = victim[IS_CELLULAR] > 0
    is_held = victim[ITS_RATE_OVER_MINIMUM] < math.log(_HELD_BELOW)
    answered = is_held * exp(reach + victim[ITS_POWER] + victim[ITS_HARM])
    totals = [(lost_ee * ~is_cellular), (lost_ee * is_cellular), answered, 50 * lost_rate]
    share = interferer[CROSS_GAIN] + interferer[ITS_POWER] - NATS_PER_UNIT * own[..., INTERFERENCES]
    by_rank = [
        *(np.clip(log / 4, -2, 3) for log in (reach, *sinrs(victim), *sinrs(interferer))),
        np.log1p(lost_ee) / 4,
        np.maximum(share / 3 + 1, -1),
        is_held,
        is_cellular,
    ]
    return [np.log1p(total.sum(axis=0)) / 2 - 2 for total in totals] + [
        row for rows in by_rank for row in rows
    ]


def _raw(blocks: Blocks) -> list[Array]:
    own, task, reports = blocks
    flat = reports.reshape(*reports.shape[:-2], -1)
    per_ue = [own[..., CAP], own[..., MIN_RATE], *np.moveaxis(task, -1, 0)]
    return [
        *(own[..., part] for part in (GAINS, INTERFERENCES, LAST_POWERS)),
        *(v[..., None] for v in per_ue),
        *np.moveaxis(flat, -1, 0),
    ]


def features(blocks: Blocks, rescaled: bool = True) -> Array:
    """(..., channels, features). If not `rescaled`, they are the observation's own entries."""
    own, task, reports = blocks
    if rescaled:
        columns = _own_features(own)
        columns += _delivery_features(own, task) if task.shape[-1] else []
        columns += _report_features(own, reports) if reports.shape[-2] else []
    else:
        columns = _raw(blocks)
    out = np.empty((len(columns), *columns[0].shape), np.float32)
    for row, column in zip(out, columns, strict=True):
        row[...] = column
    return np.moveaxis(np.clip(out, -_FEATURE_LIMIT, _FEATURE_LIMIT, out=out), 0, -1).copy()


def blinded(blocks: Blocks) -> Blocks:
    """With the mean gain and no interference in every slot."""
    own = blocks.own.copy()
    own[..., GAINS], own[..., INTERFERENCES] = blocks.task[..., MEAN_GAIN, None], 0.0
    return blocks._replace(own=own)

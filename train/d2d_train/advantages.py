"""From rewards to what is learnt from. Arrays are (..., copies, UEs)."""

import math

import numpy as np

from d2d_baselines.policies.trained.features import MAYBE_HELD_BELOW
from d2d_baselines.scoring.benchmark import BENCHMARKS
from d2d_env import action_to_power
from d2d_env.game.fields import Fields
from d2d_env.game.scales import NATS_PER_UNIT, from_log_scale
from d2d_env.inputs.arrays import Array
from d2d_train.settings import TrainingSettings

_LOGARITHMIC_ABOVE = 0.01  # Below any EE or rate that matters. Under it, rewards stay linear.


def rescaled(rewards: Array, settings: TrainingSettings, task: str) -> Array:
    if settings.reward in BENCHMARKS[task].logarithmic_rewards:
        return np.arcsinh(rewards / _LOGARITHMIC_ABOVE)
    return rewards


def cost_of_answers(fields: Fields, actions: Array) -> Array:
    """The EE lost a step later, when victims held at their minimum rate answer with more power."""
    is_held = fields["victims.rate_over_minimum"] * NATS_PER_UNIT < math.log(MAYBE_HELD_BELOW)
    # A victim keeps its SINR, so its power rises by the same share as its interference.
    added_share_per_w = fields["victims.cross_gain"] - fields["victims.interference_w"]
    harm_per_w = added_share_per_w + fields["victims.power_w"] + fields["victims.harm_per_w"]
    price_per_w = (is_held * from_log_scale(harm_per_w)).sum(axis=-1)
    powers_w = action_to_power(actions, from_log_scale(fields["max_power_w"]))
    return (price_per_w * powers_w).sum(axis=-1)


def subtract_group_baseline(returns: Array, group_size: int | None) -> Array:
    """Less the same UE's mean over its group: the copies that play its drop, and explore apart.

    Their returns do not depend on this copy's action, so the gradient stays unbiased, and the luck
    of the drop is gone. With no groups, the baseline is the mean of all.
    """
    if group_size is None:
        return returns - returns.mean()
    groups = returns.reshape(*returns.shape[:-2], -1, group_size, returns.shape[-1])
    return (groups - groups.mean(axis=-2, keepdims=True)).reshape(returns.shape)


def standardised(advantages: Array) -> Array:
    return (advantages / (advantages.std() + 1e-12)).astype(np.float32)


def generalised_advantages(
    rewards: Array, values: Array, is_playing: Array, discount: float, decay: float
) -> Array:
    """GAE along the first axis. Nothing follows the last step, and a finished UE has no value."""
    advantages, next_value, carried = np.empty_like(rewards), 0.0, 0.0
    for step in reversed(range(len(rewards))):
        advantages[step] = rewards[step] + discount * (next_value + carried) - values[step]
        next_value = values[step]
        carried = np.where(is_playing[step], decay, 1.0) * advantages[step]
    return advantages

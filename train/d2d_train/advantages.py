"""The steps that turn rewards into advantages. Rewards and returns are (..., copies, UEs)."""

import math

import numpy as np

from d2d_baselines.policies.trained.features import MAYBE_HELD_BELOW
from d2d_baselines.scoring.benchmark import BENCHMARKS
from d2d_env import action_to_power
from d2d_env.game.fields import Fields
from d2d_env.game.scales import NATS_PER_UNIT, from_log_scale
from d2d_env.inputs.arrays import Array
from d2d_train.settings import TrainingSettings

# `compress_rewards` is logarithmic above this reward, and linear below it. Any EE or rate that
# matters is above it.
_LOGARITHMIC_ABOVE = 0.01
_TINY = 1e-12  # Prevents a division by zero.


def compress_rewards(rewards: Array, settings: TrainingSettings, task: str) -> Array:
    """Return the rewards on a log scale if the task asks for that, and otherwise unchanged."""
    if settings.reward in BENCHMARKS[task].logarithmic_rewards:
        return np.arcsinh(rewards / _LOGARITHMIC_ABOVE)
    return rewards


def cost_of_answers(fields: Fields, actions: Array) -> Array:
    """Return the EE that other UEs lose a step later, when each UE's victims raise their power.

    A victim that is held at its minimum rate must keep its SINR. So it *answers* more interference
    by raising its power in proportion, and that extra power harms its own victims.
    """
    log_rate_over_minimum = fields["victims.rate_over_minimum"] * NATS_PER_UNIT
    is_held = log_rate_over_minimum < math.log(MAYBE_HELD_BELOW)

    # The fields are logarithms, so adding them multiplies. Each result is per watt the UE sends.
    log_added_share_per_w = fields["victims.cross_gain"] - fields["victims.interference_w"]
    log_added_power_per_w = log_added_share_per_w + fields["victims.power_w"]
    log_harm_per_w = log_added_power_per_w + fields["victims.harm_per_w"]
    price_per_w = (is_held * from_log_scale(log_harm_per_w)).sum(axis=-1)  # Over the victims.

    powers_w = action_to_power(actions, from_log_scale(fields["max_power_w"]))
    return (price_per_w * powers_w).sum(axis=-1)  # Over the channels.


def subtract_group_baseline(returns: Array, group_size: int | None) -> Array:
    """Return each UE's return, minus that UE's mean return over its group of copies.

    The copies in a group play the same drop, and explore independently. The other copies' returns
    do not depend on this copy's action, so the gradient stays unbiased, and the variance between
    drops is removed. If `group_size` is None, the baseline is the mean of all the returns.
    """
    if group_size is None:
        return returns - returns.mean()

    leading_shape = returns.shape[:-2]
    n_ues = returns.shape[-1]
    groups = returns.reshape(*leading_shape, -1, group_size, n_ues)
    baselines = groups.mean(axis=-2, keepdims=True)
    return (groups - baselines).reshape(returns.shape)


def scale_to_unit_std(advantages: Array) -> Array:
    """Return the advantages divided by their standard deviation, as float32."""
    return (advantages / (advantages.std() + _TINY)).astype(np.float32)


def generalised_advantages(
    rewards: Array, values: Array, is_playing: Array, discount: float, decay: float
) -> Array:
    """Return the generalised advantage estimates (GAE). Each array has the steps as its first axis.

    `discount` is GAE's gamma, and `decay` is its lambda. The value after the last step is 0. A UE
    that has finished playing also has value 0. That value is no estimate of the rewards that the
    UE may still get, so those rewards are passed back without decay.
    """
    advantages = np.empty_like(rewards)
    next_value = 0.0
    decayed_next_advantage = 0.0
    for step in reversed(range(len(rewards))):
        future_return = next_value + decayed_next_advantage
        advantages[step] = rewards[step] + discount * future_return - values[step]

        next_value = values[step]
        decayed_next_advantage = np.where(is_playing[step], decay, 1.0) * advantages[step]
    return advantages

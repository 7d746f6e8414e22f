"""From rewards to what is learnt from. Arrays are (..., copies, UEs)."""

import math

import numpy as np

from d2d_env import action_to_power
from d2d_env.game.neighbours import (
    CROSS_GAIN,
    ITS_HARM,
    ITS_INTERFERENCE,
    ITS_POWER,
    ITS_RATE_OVER_MINIMUM,
    VICTIM_SIZE,
)
from d2d_env.game.observations import NATS_PER_UNIT, from_log_scale
from d2d_env.game.shapes import CAP, Blocks
from d2d_env.inputs.arrays import Array
from d2d_train.settings import TrainingSettings

# Own EE spans four decades between UEs, and regret is relative, so these are learnt in logarithms.
_RELATIVE_REWARDS = ("ee", "rate")
_LOGARITHMIC_ABOVE = 0.01
_HELD_BELOW = 2.0


def rescaled(rewards: Array, settings: TrainingSettings, task: str) -> Array:
    is_relative = task == "game" and settings.reward in _RELATIVE_REWARDS
    return np.arcsinh(rewards / _LOGARITHMIC_ABOVE) if is_relative else rewards


def cost_of_answers(blocks: Blocks, actions: Array) -> Array:
    """The EE lost a step later, when victims held at their minimum rate answer with more power."""
    victims = blocks.reports[..., :VICTIM_SIZE]
    is_held = victims[..., ITS_RATE_OVER_MINIMUM] * NATS_PER_UNIT < math.log(_HELD_BELOW)
    levels = (
        victims[..., CROSS_GAIN]
        - victims[..., ITS_INTERFERENCE]
        + victims[..., ITS_POWER]
        + victims[..., ITS_HARM]
    )
    price_per_w = (is_held * from_log_scale(levels)).sum(axis=-1)
    return (price_per_w * action_to_power(actions, from_log_scale(blocks.own[..., CAP]))).sum(
        axis=-1
    )


def less_twins(values: Array, settings: TrainingSettings) -> Array:
    """Less the mean of the same UE in twin copies, which play its drop with their own exploration.

    Their values do not depend on this copy's action, so the gradient stays unbiased, and the luck
    of the drop is gone.
    """
    if not settings.twins:
        return values - values.mean()
    twins = values.reshape(*values.shape[:-2], -1, settings.copies_per_drop, values.shape[-1])
    return (twins - twins.mean(axis=-2, keepdims=True)).reshape(values.shape)


def standardised(advantages: Array) -> Array:
    return (advantages / (advantages.std() + 1e-12)).astype(np.float32)


def generalised_advantages(
    rewards: Array, values: Array, is_playing: Array, discount: float, decay: float
) -> Array:
    """GAE along the first axis. Nothing follows the last step, and a finished UE has no value."""
    advantages, next_value, carried = np.empty_like(rewards), 0.0, 0.0
    for step in reversed(range(len(rewards))):
        advantages[step] = rewards[step] + discount * (next_value + carried) - values[step]
        next_value, carried = (
            values[step],
            np.where(is_playing[step], decay, 1.0) * advantages[step],
        )
    return advantages

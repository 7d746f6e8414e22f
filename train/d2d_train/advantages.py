"""From rewards to what is learnt from. Arrays are (..., copies, UEs)."""

import numpy as np

from d2d_env.toolkit import Array
from d2d_train.settings import TrainingSettings

# Own EE spans four decades between UEs, and regret is relative, so these are learnt in logarithms.
_RELATIVE_REWARDS = ("ee", "rate")
_LOGARITHMIC_ABOVE = 0.01


def rescaled(rewards: Array, settings: TrainingSettings, task: str) -> Array:
    is_relative = task == "game" and settings.reward in _RELATIVE_REWARDS
    return np.arcsinh(rewards / _LOGARITHMIC_ABOVE) if is_relative else rewards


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

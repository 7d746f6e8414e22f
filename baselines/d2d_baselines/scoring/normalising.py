"""Whether a Stable-Baselines3 model would be scored with other normalisation than in training.

A model that still holds its environment also holds its normaliser. For a loaded model, the only
evidence is its step count and two saved observations. `_last_obs` is the last observation that the
model received, and loading with an environment clears it. `_last_original_obs` is an observation
before normalisation, taken at this time:

| The model  | With a `VecNormalize`        | Without         |
| ---------- | ---------------------------- | --------------- |
| On-policy  | The start of `learn`         | It is None      |
| Off-policy | The same step as `_last_obs` | An earlier step |

A UE's cap and minimum rate never change. So if two observations have an identical entry, they are
on the same scale.
"""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from d2d_baselines.scoring.drop_set import DropSet
from d2d_baselines.scoring.predictor import Predictor
from d2d_baselines.scoring.rollout import Runner
from d2d_baselines.scoring.wrapped_env import WrappedEnv, layers_of
from d2d_env import Scenario
from d2d_env.inputs.arrays import Array

_SAME_NORMALISED = 0.1  # In standard deviations.
# One step shifts the statistics by at most this many standard deviations, times the step's share of
# all samples.
_MAX_SHIFT_BY_A_STEP = 10.0
# The statistics may be saved a little before the model, and so lack some of its steps.
_MIN_SHARE_SEEN = 0.9
_LOAD_STATISTICS = "Pass the one that it learnt under, or load that with VecNormalize.load."
_MISSING = f"learnt on normalised observations, and here is no VecNormalize. {_LOAD_STATISTICS}"
_ADDED = "learnt on plain observations, and here they are normalised. Take VecNormalize away."
_OTHER_STATISTICS = (
    f"learnt with other statistics than this normaliser has. {_LOAD_STATISTICS} They must be "
    "those of the time when the model was saved. To score it here all the same, pass a function "
    "that calls its predict."
)
_PERHAPS_MISSING = (
    "learnt under a VecNormalize, and here is none. If that normalised observations, pass it. If "
    "it scaled only rewards, load the model with no env=, which shows that."
)


def has_learnt_in_its_env(model: Any) -> bool:
    """Return whether the model holds an environment and has been trained in it."""
    # `set_env` clears the last observation, and a loaded model has no logger until it learns.
    has_observed = getattr(model, "env", None) is not None and model._last_obs is not None
    return has_observed and hasattr(model, "_logger")


def other_normalising(model: Any, env: WrappedEnv, drop_set: DropSet) -> str:
    """Return an error text if the normalisation differs, or "". The model's name goes in front."""
    if not getattr(model, "num_timesteps", 0):
        return ""
    normaliser = _vec_normalize_in(env.normalisers)
    if _has_unfamiliar_gymnasium_normaliser(model, env):
        return _OTHER_STATISTICS
    if has_learnt_in_its_env(model):
        return _compare_normalisers(model.get_vec_normalize_env(), normaliser)
    if normaliser:
        return _fault_with_normaliser(normaliser, model)
    return _fault_without_normaliser(model, env, drop_set)


def _has_unfamiliar_gymnasium_normaliser(model: Any, env: WrappedEnv) -> bool:
    """Return whether a Gymnasium normaliser has seen too few steps to be the one from training."""
    familiar = [_vec_normalize_in(env.normalisers)]
    if has_learnt_in_its_env(model):
        familiar += layers_of(model.env)
    familiar_ids = {id(layer) for layer in familiar}
    unfamiliar = [layer for layer in env.normalisers if id(layer) not in familiar_ids]
    # With Gymnasium, each copy of an environment has a separate normaliser.
    return any(_has_seen_less(layer, model.num_timesteps / model.n_envs) for layer in unfamiliar)


def _compare_normalisers(own: Any, normaliser: Any) -> str:
    """Compare the model's `VecNormalize` with the environment's. Either may be None."""
    if not getattr(own, "norm_obs", False):
        return _ADDED if normaliser else ""
    if not normaliser:
        return _MISSING
    is_same = _are_near(normaliser.normalize_obs(own.old_obs), own.normalize_obs(own.old_obs))
    return "" if is_same else _OTHER_STATISTICS


def _fault_with_normaliser(normaliser: Any, model: Any) -> str:
    """Say why a loaded model does not fit this `VecNormalize`, or return ""."""
    last = model._last_obs
    original = model._last_original_obs
    if original is None:
        return _ADDED

    has_seen_less = _has_seen_less(normaliser, model.num_timesteps)
    if last is None:
        if_frozen = " If they were frozen as it learnt, load the model with no env=."
        return _OTHER_STATISTICS + if_frozen if has_seen_less else ""

    normalised = normaliser.normalize_obs(original)
    if _is_on_policy(model):
        is_reproduced = _share_a_number(last, normalised, clip_bound=normaliser.clip_obs)
    else:  # A callback saves the statistics one step later than these observations.
        shift = _MAX_SHIFT_BY_A_STEP * model.n_envs / model.num_timesteps
        is_reproduced = _are_near(last, normalised, within=_SAME_NORMALISED + shift)
    if is_reproduced:
        return ""
    if _share_a_number(last, original):
        return _ADDED
    return "" if _is_on_policy(model) and not has_seen_less else _OTHER_STATISTICS


def _fault_without_normaliser(model: Any, env: WrappedEnv, drop_set: DropSet) -> str:
    """Say why a loaded model needs a `VecNormalize` of observations, or return ""."""
    last = model._last_obs
    original = model._last_original_obs
    reward_scaler = _vec_normalize_in(env.layers)
    if original is None:
        return ""
    if last is None:
        return _PERHAPS_MISSING if _is_on_policy(model) and not reward_scaler else ""
    if _share_a_number(last, original):
        return ""

    # A central controller's observation has no constant entry, but its raw powers lie within ±1.
    if env.is_central and np.shape(last)[1:] == env.view.observation_space.shape:
        powers = _powers_in_state(last, env.scenario)
        return _MISSING if (np.abs(powers) > 1).any() else ""
    if _shows_plain_silence(last, original):
        return ""
    if _is_on_policy(model):
        return "" if _has_scaled_only_rewards(reward_scaler) else _MISSING
    if env.normalisers:  # A Gymnasium normaliser changed every entry during training.
        return ""

    # Version 1 also observes the role, a constant ±1, which two raw observations would share.
    is_version_1 = env.simulator.version.number > 0
    lacks_role = is_version_1 and not _share_a_number(last, original, clip_bound=math.inf)
    clip_bound = math.inf if lacks_role else 1.0
    return _MISSING if _steps_share_numbers(model, env, drop_set, clip_bound) else ""


def _powers_in_state(states: Array, scenario: Scenario) -> Array:
    n_gains = math.prod(scenario.gains_shape)
    n_powers = math.prod(scenario.powers_shape)
    return states[:, n_gains : n_gains + n_powers]


def _shows_plain_silence(last: Any, original: Any) -> bool:
    """Return whether `last` has an exact -1, which means silence unless it comes from clipping."""
    last_rows = _as_rows(last)
    is_clipped_to_one = np.abs(last_rows).max() <= 1 < np.abs(_as_rows(original)).max()
    return bool((last_rows == -1).any()) and not is_clipped_to_one


def _has_scaled_only_rewards(vec_normalize: Any) -> bool:
    if not vec_normalize or "obs_rms" in vars(vec_normalize):
        return False
    return vec_normalize.ret_rms.count > 1


def _steps_share_numbers(model: Any, env: WrappedEnv, drop_set: DropSet, clip_bound: float) -> bool:
    """Return whether consecutive observations always share an entry. With noise, they may not."""
    predictor = Predictor(model, env.outermost)
    observed = []

    def act(observations: Any) -> Any:
        observed.append(_as_rows(observations))
        return predictor(observations)

    Runner(act, lambda n_drops: env, drop_set).rollout(drop_set.chunk(0, 1))
    return all(
        _share_a_number(before, after, clip_bound) for before, after in itertools.pairwise(observed)
    )


def _is_on_policy(model: Any) -> bool:
    return hasattr(model, "rollout_buffer")


def _vec_normalize_in(layers: list[Any]) -> Any:
    return next((layer for layer in layers if "norm_obs" in vars(layer)), None)


def _has_seen_less(normaliser: Any, n_steps: float) -> bool:
    """Return whether the normaliser has seen clearly fewer than `n_steps` observations."""
    statistics = normaliser.obs_rms
    by_key = statistics.values() if isinstance(statistics, Mapping) else [statistics]
    return min(each.count for each in by_key) < _MIN_SHARE_SEEN * n_steps


def _as_rows(observations: Any) -> Array:
    parts = observations.values() if isinstance(observations, Mapping) else [observations]
    return np.hstack([np.reshape(part, (len(part), -1)) for part in parts])


def _aligned(first: Any, second: Any) -> tuple[Array, Array]:
    """Return both as rows of equal width, keeping the last columns: the newest stacked frames."""
    first_rows = _as_rows(first)
    second_rows = _as_rows(second)
    width = min(first_rows.shape[1], second_rows.shape[1])
    return first_rows[:, -width:], second_rows[:, -width:]


def _share_a_number(first: Any, second: Any, clip_bound: float = 1.0) -> bool:
    """Return whether the two are equal at any position, ignoring zeros and ±`clip_bound`."""
    first, second = _aligned(first, second)
    is_informative = (first != 0) & (np.abs(first) != clip_bound)
    return bool(((first == second) & is_informative).any())


def _are_near(first: Any, second: Any, within: float = _SAME_NORMALISED) -> bool:
    return np.allclose(*_aligned(first, second), rtol=0, atol=within)

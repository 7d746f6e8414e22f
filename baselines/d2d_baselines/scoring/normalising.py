"""Whether a Stable-Baselines3 model would be scored with other normalisation than in training.

A model that still holds its environment also holds its normaliser. For a loaded model, the only
evidence is its step count and two saved observations. `_last_obs` is the last observation that the
model received, and loading the model with an environment clears it. `_last_original_obs` is a raw
(not normalised) observation. The table shows when it was taken:

| The model  | With a `VecNormalize`        | Without         |
| ---------- | ---------------------------- | --------------- |
| On-policy  | The start of `learn`         | It is None      |
| Off-policy | The same step as `_last_obs` | An earlier step |

A UE's cap and minimum rate never change, so two raw observations share those entries. If two
observations have an identical entry, we therefore take them to be on the same scale.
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

_NORMALISED_TOLERANCE = 0.1  # In standard deviations.
# One step shifts the statistics by at most this many standard deviations, multiplied by the share
# of all samples that came from that step.
_MAX_SHIFT_BY_A_STEP = 10.0
# A normaliser must have seen at least this share of the model's steps. The share is below 1, since
# the statistics may be saved a little before the model.
_MIN_SHARE_SEEN = 0.9
_LOAD_STATISTICS = "Pass the one that it learnt under, or load that with VecNormalize.load."
_MISSING_NORMALISER = (
    f"learnt on normalised observations, and here is no VecNormalize. {_LOAD_STATISTICS}"
)
_ADDED_NORMALISER = (
    "learnt on plain observations, and here they are normalised. Take VecNormalize away."
)
_OTHER_STATISTICS = (
    f"learnt with other statistics than this normaliser has. {_LOAD_STATISTICS} They must be "
    "those of the time when the model was saved. To score it here all the same, pass a function "
    "that calls its predict."
)
_PERHAPS_MISSING_NORMALISER = (
    "learnt under a VecNormalize, and here is none. If that normalised observations, pass it. If "
    "it scaled only rewards, load the model with no env=, which shows that."
)


def has_learnt_in_its_env(model: Any) -> bool:
    """Return whether the model holds an environment and has been trained in it."""
    # After `set_env`, `_last_obs` is None until the model learns. After `load`, `_logger` is absent
    # until the model learns.
    has_observed = getattr(model, "env", None) is not None and model._last_obs is not None
    return has_observed and hasattr(model, "_logger")


def normalisation_error(model: Any, env: WrappedEnv, drop_set: DropSet) -> str:
    """Return an error text if the normalisation differs, or "". The model's name goes in front."""
    if not getattr(model, "num_timesteps", 0):
        return ""
    normaliser = _vec_normalize_in(env.normalisers)
    if _has_unfamiliar_gymnasium_normaliser(model, env, normaliser):
        return _OTHER_STATISTICS
    if has_learnt_in_its_env(model):
        return _compare_normalisers(model.get_vec_normalize_env(), normaliser)
    if normaliser:
        return _error_with_normaliser(normaliser, model)
    return _error_without_normaliser(model, env, drop_set)


def _has_unfamiliar_gymnasium_normaliser(model: Any, env: WrappedEnv, vec_normalize: Any) -> bool:
    """Return whether a Gymnasium normaliser has seen too few steps to be the one from training."""
    familiar = [vec_normalize]
    if has_learnt_in_its_env(model):
        familiar += layers_of(model.env)
    familiar_ids = {id(layer) for layer in familiar}
    unfamiliar = [layer for layer in env.normalisers if id(layer) not in familiar_ids]
    # With Gymnasium, each copy of an environment has its own normaliser, which sees only its steps.
    return any(_has_seen_too_few(layer, model.num_timesteps / model.n_envs) for layer in unfamiliar)


def _compare_normalisers(model_normaliser: Any, normaliser: Any) -> str:
    """Compare the model's `VecNormalize` with the environment's. Either may be None."""
    if not getattr(model_normaliser, "norm_obs", False):
        return _ADDED_NORMALISER if normaliser else ""
    if not normaliser:
        return _MISSING_NORMALISER
    is_same = _are_near(
        normaliser.normalize_obs(model_normaliser.old_obs),
        model_normaliser.normalize_obs(model_normaliser.old_obs),
    )
    return "" if is_same else _OTHER_STATISTICS


def _error_with_normaliser(normaliser: Any, model: Any) -> str:
    """Say why a loaded model does not fit this `VecNormalize`, or return ""."""
    last_obs = model._last_obs
    original_obs = model._last_original_obs
    if original_obs is None:
        return _ADDED_NORMALISER

    has_seen_too_few = _has_seen_too_few(normaliser, model.num_timesteps)
    if last_obs is None:
        frozen_hint = " If they were frozen as it learnt, load the model with no env=."
        return _OTHER_STATISTICS + frozen_hint if has_seen_too_few else ""

    normalised = normaliser.normalize_obs(original_obs)
    if _is_on_policy(model):
        is_reproduced = _share_an_entry(last_obs, normalised, clip_bound=normaliser.clip_obs)
    else:
        # A callback saves the statistics one step after these observations, so allow for a shift.
        shift = _MAX_SHIFT_BY_A_STEP * model.n_envs / model.num_timesteps
        is_reproduced = _are_near(last_obs, normalised, within=_NORMALISED_TOLERANCE + shift)
    if is_reproduced:
        return ""
    if _share_an_entry(last_obs, original_obs):
        return _ADDED_NORMALISER
    return "" if _is_on_policy(model) and not has_seen_too_few else _OTHER_STATISTICS


def _error_without_normaliser(model: Any, env: WrappedEnv, drop_set: DropSet) -> str:
    """Say why a loaded model needs a `VecNormalize` of observations, or return ""."""
    last_obs = model._last_obs
    original_obs = model._last_original_obs
    reward_scaler = _vec_normalize_in(env.layers)
    if original_obs is None:
        return ""
    if last_obs is None:
        return _PERHAPS_MISSING_NORMALISER if _is_on_policy(model) and not reward_scaler else ""
    if _share_an_entry(last_obs, original_obs):
        return ""

    # A central controller's observation has no constant entry to compare. But its raw powers lie
    # within ±1, so a power outside that range must have been normalised.
    if env.is_central and np.shape(last_obs)[1:] == env.view.observation_space.shape:
        powers = _powers_in_state(last_obs, env.scenario)
        return _MISSING_NORMALISER if (np.abs(powers) > 1).any() else ""
    if _shows_raw_silence(last_obs, original_obs):
        return ""
    if _is_on_policy(model):
        return "" if _has_scaled_only_rewards(reward_scaler) else _MISSING_NORMALISER
    if env.normalisers:  # A Gymnasium normaliser explains why the observations share no entry.
        return ""

    # The saved observations share no entry. That shows normalisation only if raw observations
    # always share one. Entries of ±1 are usually ignored, but version 1 observes the role as a
    # constant ±1, so count those entries if the saved observations do not share even a ±1.
    is_version_1 = env.simulator.version.number > 0
    lacks_role = is_version_1 and not _share_an_entry(last_obs, original_obs, clip_bound=math.inf)
    clip_bound = math.inf if lacks_role else 1.0
    return _MISSING_NORMALISER if _steps_share_entries(model, env, drop_set, clip_bound) else ""


def _powers_in_state(states: Array, scenario: Scenario) -> Array:
    n_gains = math.prod(scenario.gains_shape)
    n_powers = math.prod(scenario.powers_shape)
    return states[:, n_gains : n_gains + n_powers]


def _shows_raw_silence(last_obs: Any, original_obs: Any) -> bool:
    """Return whether `last_obs` holds a silent UE's raw power, which is exactly -1.

    A -1 does not count if it may come from clipping normalised observations to ±1.
    """
    last_rows = _as_rows(last_obs)
    is_clipped_to_one = np.abs(last_rows).max() <= 1 < np.abs(_as_rows(original_obs)).max()
    return bool((last_rows == -1).any()) and not is_clipped_to_one


def _has_scaled_only_rewards(vec_normalize: Any) -> bool:
    if not vec_normalize or "obs_rms" in vars(vec_normalize):
        return False
    return vec_normalize.ret_rms.count > 1


def _steps_share_entries(model: Any, env: WrappedEnv, drop_set: DropSet, clip_bound: float) -> bool:
    """Return whether consecutive observations always share an entry. With noise, they may not."""
    predictor = Predictor(model, env.outermost)
    observed = []

    def act(observations: Any) -> Any:
        observed.append(_as_rows(observations))
        return predictor(observations)

    Runner(act, lambda n_drops: env, drop_set).rollout(drop_set.chunk(0, 1))
    return all(
        _share_an_entry(before, after, clip_bound) for before, after in itertools.pairwise(observed)
    )


def _is_on_policy(model: Any) -> bool:
    return hasattr(model, "rollout_buffer")


def _vec_normalize_in(layers: list[Any]) -> Any:
    return next((layer for layer in layers if "norm_obs" in vars(layer)), None)


def _has_seen_too_few(normaliser: Any, n_steps: float) -> bool:
    """Return whether the normaliser has seen clearly fewer than `n_steps` observations."""
    statistics = normaliser.obs_rms
    all_statistics = statistics.values() if isinstance(statistics, Mapping) else [statistics]
    return min(each.count for each in all_statistics) < _MIN_SHARE_SEEN * n_steps


def _as_rows(observations: Any) -> Array:
    parts = observations.values() if isinstance(observations, Mapping) else [observations]
    return np.hstack([np.reshape(part, (len(part), -1)) for part in parts])


def _aligned(first: Any, second: Any) -> tuple[Array, Array]:
    """Cut two observations to equal width, keeping the last columns (the newest stacked frames)."""
    first_rows = _as_rows(first)
    second_rows = _as_rows(second)
    width = min(first_rows.shape[1], second_rows.shape[1])
    return first_rows[:, -width:], second_rows[:, -width:]


def _share_an_entry(first: Any, second: Any, clip_bound: float = 1.0) -> bool:
    """Return whether two observations are equal in any entry, ignoring 0 and ±`clip_bound`."""
    first, second = _aligned(first, second)
    is_informative = (first != 0) & (np.abs(first) != clip_bound)
    return bool(((first == second) & is_informative).any())


def _are_near(first: Any, second: Any, within: float = _NORMALISED_TOLERANCE) -> bool:
    return np.allclose(*_aligned(first, second), rtol=0, atol=within)

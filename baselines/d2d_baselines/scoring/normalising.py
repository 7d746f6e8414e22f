"""Whether a model of Stable-Baselines3 would meet other normalising than it learnt with.

A model that still holds its environment holds its normaliser too. Of a loaded one, we read its
count of steps, and two observations. `_last_obs` is the last that it was given, and loading with an
environment clears it. `_last_original_obs` is one from beneath any `VecNormalize`:

| The model  | With a `VecNormalize`    | Without               |
| ---------- | ------------------------ | --------------------- |
| On-policy  | The first of its `learn` | None                  |
| Off-policy | The same step's          | That of a step before |

A UE's cap and minimum rate never change. So two observations that share a number are on one scale.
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
# A step moves the statistics by at most so many standard deviations, times its share of all steps.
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
    """Return whether the environment that the model holds is one in which it has learnt."""
    # `set_env` clears the last observation, and a loaded model has no logger until it learns.
    has_observed = getattr(model, "env", None) is not None and model._last_obs is not None
    return has_observed and hasattr(model, "_logger")


def other_normalising(model: Any, env: WrappedEnv, drop_set: DropSet) -> str:
    """Return what differs, as words to follow the model's name, or ""."""
    if not getattr(model, "num_timesteps", 0):
        return ""
    normaliser = _vec_normalize_in(env.normalisers)
    if _has_unfamiliar_gymnasium_normaliser(model, env):
        return _OTHER_STATISTICS
    if has_learnt_in_its_env(model):
        return _beside_its_own(model.get_vec_normalize_env(), normaliser)
    if normaliser:
        return _loaded_under(normaliser, model)
    return _loaded_without(model, env, drop_set)


def _has_unfamiliar_gymnasium_normaliser(model: Any, env: WrappedEnv) -> bool:
    """Return whether a normaliser of Gymnasium's has seen too few steps to be the model's."""
    familiar = [_vec_normalize_in(env.normalisers)]
    if has_learnt_in_its_env(model):
        familiar += layers_of(model.env)
    familiar_ids = {id(layer) for layer in familiar}
    unfamiliar = [layer for layer in env.normalisers if id(layer) not in familiar_ids]
    # Each copy of an environment has one of Gymnasium's normalisers for itself.
    return any(_has_seen_less(layer, model.num_timesteps / model.n_envs) for layer in unfamiliar)


def _beside_its_own(own: Any, normaliser: Any) -> str:
    """Compare the `VecNormalize` that a model holds with the environment's. Either may be None."""
    if not getattr(own, "norm_obs", False):
        return _ADDED if normaliser else ""
    if not normaliser:
        return _MISSING
    is_same = _are_near(normaliser.normalize_obs(own.old_obs), own.normalize_obs(own.old_obs))
    return "" if is_same else _OTHER_STATISTICS


def _loaded_under(normaliser: Any, model: Any) -> str:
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


def _loaded_without(model: Any, env: WrappedEnv, drop_set: DropSet) -> str:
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

    # None of a controller's numbers is constant, but plain powers lie within ±1.
    if env.is_central and np.shape(last)[1:] == env.view.observation_space.shape:
        powers = _powers_in_state(last, env.scenario)
        return _MISSING if (np.abs(powers) > 1).any() else ""
    if _shows_plain_silence(last, original):
        return ""
    if _is_on_policy(model):
        return "" if _has_scaled_only_rewards(reward_scaler) else _MISSING

    # In version 1 the role is constant too, so a plain model's observations would share a ±1.
    is_version_1 = env.simulator.version.number > 0
    lacks_role = is_version_1 and not _share_a_number(last, original, clip_bound=math.inf)
    if env.normalisers:  # Gymnasium's moved every number while the model learnt.
        return ""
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
    """Return whether each observation here shares a number with the next. Noise can prevent it."""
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
    """Return whether its statistics are of clearly fewer observations than this."""
    statistics = normaliser.obs_rms
    by_key = statistics.values() if isinstance(statistics, Mapping) else [statistics]
    return min(each.count for each in by_key) < _MIN_SHARE_SEEN * n_steps


def _as_rows(observations: Any) -> Array:
    parts = observations.values() if isinstance(observations, Mapping) else [observations]
    return np.hstack([np.reshape(part, (len(part), -1)) for part in parts])


def _aligned(first: Any, second: Any) -> tuple[Array, Array]:
    """Return both as rows of one width. Of stacked frames, the newest comes last."""
    first_rows = _as_rows(first)
    second_rows = _as_rows(second)
    width = min(first_rows.shape[1], second_rows.shape[1])
    return first_rows[:, -width:], second_rows[:, -width:]


def _share_a_number(first: Any, second: Any, clip_bound: float = 1.0) -> bool:
    """Return whether any place holds the same in both, other than 0 or a bound of clipping."""
    first, second = _aligned(first, second)
    is_telling = (first != 0) & (np.abs(first) != clip_bound)
    return bool(((first == second) & is_telling).any())


def _are_near(first: Any, second: Any, within: float = _SAME_NORMALISED) -> bool:
    return np.allclose(*_aligned(first, second), rtol=0, atol=within)

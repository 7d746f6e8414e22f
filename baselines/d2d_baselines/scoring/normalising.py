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
from d2d_env.inputs.arrays import Array

_SAME_NORMALISED = 0.1  # In standard deviations.
_MOST_SHIFT_BY_A_STEP = 10.0  # Likewise, times that step's share of all that the statistics saw.
_LEAST_SHARE_SEEN = 0.9  # Of the model's steps, since the statistics may be saved a little earlier.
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
    # `set_env` clears the last observation, and a loaded model has no logger until it learns.
    has_observed = getattr(model, "env", None) is not None and model._last_obs is not None
    return has_observed and hasattr(model, "_logger")


def other_normalising(model: Any, env: WrappedEnv, drop_set: DropSet) -> str:
    """Return what differs, as words to follow the model's name, or ""."""
    if not getattr(model, "num_timesteps", 0):
        return ""
    given = _vec_normalize_in(env.normalisers)
    has_learnt_here = has_learnt_in_its_env(model)
    own_layers = set(map(id, layers_of(model.env))) if has_learnt_here else set()
    of_gymnasium = [e for e in env.normalisers if e is not given and id(e) not in own_layers]
    # Each copy of an environment has one of Gymnasium's for itself.
    if any(_has_seen_less(each, model.num_timesteps / model.n_envs) for each in of_gymnasium):
        return _OTHER_STATISTICS
    if has_learnt_here:
        return _beside_its_own(model.get_vec_normalize_env(), given)
    return _loaded_under(given, model) if given else _loaded_without(model, env, drop_set)


def _beside_its_own(own: Any, given: Any) -> str:
    if not getattr(own, "norm_obs", False):
        return _ADDED if given else ""
    if not given:
        return _MISSING
    is_same = _are_near(given.normalize_obs(own.old_obs), own.normalize_obs(own.old_obs))
    return "" if is_same else _OTHER_STATISTICS


def _loaded_under(given: Any, model: Any) -> str:
    last, original = model._last_obs, model._last_original_obs
    if original is None:
        return _ADDED
    has_seen_less = _has_seen_less(given, model.num_timesteps)
    if last is None:
        frozen = " If they were frozen as it learnt, load the model with no env=."
        return _OTHER_STATISTICS + frozen if has_seen_less else ""
    normalised = given.normalize_obs(original)
    if _is_on_policy(model):
        is_reproduced = _share_a_number(last, normalised, but_for=given.clip_obs)
    else:  # A callback saves the statistics one step later than these observations.
        shift = _MOST_SHIFT_BY_A_STEP * model.n_envs / model.num_timesteps
        is_reproduced = _are_near(last, normalised, _SAME_NORMALISED + shift)
    if is_reproduced:
        return ""
    if _share_a_number(last, original):
        return _ADDED
    return "" if _is_on_policy(model) and not has_seen_less else _OTHER_STATISTICS


def _loaded_without(model: Any, env: WrappedEnv, drop_set: DropSet) -> str:
    last, original = model._last_obs, model._last_original_obs
    of_rewards = _vec_normalize_in(env.layers)
    if original is None:
        return ""
    if last is None:
        return _PERHAPS_MISSING if _is_on_policy(model) and not of_rewards else ""
    if _share_a_number(last, original):
        return ""
    if env.is_central and np.shape(last)[1:] == env.view.observation_space.shape:
        # None of a controller's numbers is constant, but plain powers lie within ±1.
        after_gains = last[:, math.prod(env.scenario.gains_shape) :]
        powers = after_gains[:, : math.prod(env.scenario.powers_shape)]
        return _MISSING if (np.abs(powers) > 1).any() else ""
    is_clipped_to_one = np.abs(_as_rows(last)).max() <= 1 < np.abs(_as_rows(original)).max()
    if (_as_rows(last) == -1).any() and not is_clipped_to_one:  # That is exact silence.
        return ""
    if _is_on_policy(model):
        scaled_only_rewards = of_rewards and "obs_rms" not in vars(of_rewards)
        return "" if scaled_only_rewards and of_rewards.ret_rms.count > 1 else _MISSING
    # In version 1 the role is constant too, so a plain model's observations would share a ±1.
    lacks_role = env.simulator.version.number and not _share_a_number(last, original, math.inf)
    but_for = math.inf if lacks_role else 1.0
    # Gymnasium's normaliser moved every number while the model learnt, and is frozen now.
    would_share = not env.normalisers and _steps_share_numbers(model, env, drop_set, but_for)
    return _MISSING if would_share else ""


def _steps_share_numbers(model: Any, env: WrappedEnv, drop_set: DropSet, but_for: float) -> bool:
    """Return whether each observation here shares a number with the next. Noise can prevent it."""
    predictor, observed = Predictor(model, env.outermost), []

    def act(observations: Any) -> Any:
        observed.append(_as_rows(observations))
        return predictor(observations)

    Runner(act, lambda n_drops: env, drop_set).rollout(drop_set.chunk(0, 1))
    return all(_share_a_number(*steps, but_for) for steps in itertools.pairwise(observed))


def _is_on_policy(model: Any) -> bool:
    return hasattr(model, "rollout_buffer")


def _vec_normalize_in(layers: list[Any]) -> Any:
    return next((layer for layer in layers if "norm_obs" in vars(layer)), None)


def _has_seen_less(normaliser: Any, n_steps: float) -> bool:
    """Return whether its statistics are of clearly fewer observations than this."""
    statistics = normaliser.obs_rms
    by_key = statistics.values() if isinstance(statistics, Mapping) else [statistics]
    return min(each.count for each in by_key) < _LEAST_SHARE_SEEN * n_steps


def _as_rows(observations: Any) -> Array:
    parts = observations.values() if isinstance(observations, Mapping) else [observations]
    return np.hstack([np.reshape(part, (len(part), -1)) for part in parts])


def _aligned(first: Any, second: Any) -> tuple[Array, Array]:
    """Return both as rows of one width. Of stacked frames, the newest comes last."""
    first, second = _as_rows(first), _as_rows(second)
    width = min(first.shape[1], second.shape[1])
    return first[:, -width:], second[:, -width:]


def _share_a_number(first: Any, second: Any, but_for: float = 1.0) -> bool:
    """Return whether any place holds the same in both, other than 0 or a bound of clipping."""
    first, second = _aligned(first, second)
    return bool(((first == second) & (first != 0) & (np.abs(first) != but_for)).any())


def _are_near(first: Any, second: Any, within: float = _SAME_NORMALISED) -> bool:
    return np.allclose(*_aligned(first, second), rtol=0, atol=within)

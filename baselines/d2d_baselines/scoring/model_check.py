"""`check_model`: whether a model of Stable-Baselines3 would play as it learnt.

A model that still holds the environment in which it learnt is compared with that. Of a loaded one,
we read what Stable-Baselines3 saves: its spaces, with our `SpaceLabel`, its count of steps, and two
observations. `_last_obs` is the last that it was given. `_last_original_obs` is one from beneath
any `VecNormalize`, and an on-policy model keeps it only where there is one.
"""

import contextlib
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space

from d2d_baselines.scoring.drop_set import DropSet
from d2d_baselines.scoring.rollout import first_observations
from d2d_baselines.scoring.wrapped_env import WrappedEnv
from d2d_env import BatchEnv, InputError
from d2d_env.game.spaces import SpaceLabel
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.radio import roles_with_minimum
from d2d_env.scenario.roles import role_of

_SAME_NORMALISED = 0.1  # In standard deviations.
_LEAST_SHARE_SEEN = 0.9  # Of the model's steps, since the statistics may be saved a little earlier.
_LOAD_STATISTICS = "Pass the one that it learnt under, or load that with VecNormalize.load."


def check_model(model: Any, name: str, env: WrappedEnv, drop_set: DropSet) -> None:
    """Raise if the model would meet other spaces, options or normalising than it learnt with."""
    if isinstance(env.outermost, BatchEnv):
        raise InputError(
            f"{name} takes rows of observations, and a batch_env gives a dict by role. Pass the "
            "environment in which it learnt."
        )
    learnt_in = _held_environment(model)
    label = _label_of(learnt_in) if learnt_in else SpaceLabel.on(model.observation_space)
    learners = env.learners_in(first_observations(env, drop_set, model))
    fault = (
        _other_options(label, env, learners)
        or _other_spaces(model, env)
        or _other_normalising(model, env, learnt_in)
    )
    if fault:
        raise InputError(f"{name} {fault}")


def _has_learnt_in_its_env(model: Any) -> bool:
    # `load` and `set_env` clear the last observation as they attach an environment.
    return getattr(model, "env", None) is not None and model._last_obs is not None


def _held_environment(model: Any) -> WrappedEnv | None:
    if _has_learnt_in_its_env(model):
        with contextlib.suppress(InputError):  # It may run in other processes.
            return WrappedEnv(model.env)
    return None


def _label_of(env: WrappedEnv) -> SpaceLabel:
    role = env.view.role if env.view and not env.is_central else "all"
    return SpaceLabel(role, env.simulator.action_options)


def _other_options(label: SpaceLabel | None, env: WrappedEnv, learners: tuple[str, ...]) -> str:
    if label is None:
        return ""
    learnt, played = label.action_options, env.simulator.action_options
    roles = {role_of(agent) for agent in learners}
    guard_can_act = bool(roles_with_minimum(env.scenario))
    if label.role != "all" and roles - {label.role}:
        option, value = "role", label.role
    elif learnt.levels != played.levels:
        option, value = "levels", repr(learnt.levels)
    elif learnt.guard != played.guard and guard_can_act:
        option, value = "guard", repr(learnt.guard)
    else:
        return ""
    return (
        f"learnt with {option}={value}, and this environment has another {option}. Make it with "
        "the same. To score the model there all the same, pass a function that calls its predict."
    )


def _other_spaces(model: Any, env: WrappedEnv) -> str:
    for kind in ("observation", "action"):
        learnt = getattr(model, f"{kind}_space")
        for given in env.spaces(kind):
            if _outline(given) != _outline(learnt):
                return (
                    f"learnt with the {kind} space {learnt!s:.80}, and this environment has "
                    f"{given!s:.80}. Pass one with the version, options and wrappers that it "
                    "learnt with."
                )
    return ""


def _outline(space: Space) -> Any:
    """Return what tells a wrapper's space from ours, whatever the scenario's caps and length."""
    if isinstance(space, Box):
        is_unit = (space.low == -1).all() and (space.high == 1).all()
        return space.shape, space.is_bounded(), is_unit
    return space if space.shape is not None else type(space)


def _other_normalising(model: Any, env: WrappedEnv, learnt_in: WrappedEnv | None) -> str:
    if not getattr(model, "num_timesteps", 0):
        return ""
    given = _vec_normalize_in(env.normalisers)
    was_normalised = _was_normalised(model, env)
    if was_normalised and not given:
        return f"learnt on normalised observations, and here is no VecNormalize. {_LOAD_STATISTICS}"
    if given and was_normalised is False:
        return "learnt on plain observations, and here they are normalised. Take VecNormalize away."
    if was_normalised is None and _may_have_lost_its_normaliser(model, env):
        return (
            "learnt under a VecNormalize, and here is none. If that normalised observations, "
            "pass it. If it scaled only rewards, load the model with no env=, which shows that."
        )
    has_other_statistics = given and not _has_its_statistics(model, given)
    # Gymnasium's normaliser has no `load`, so a new one is an easy mistake.
    is_new = any(_has_seen_little(each, model) for each in env.normalisers if each is not given)
    is_its_own = learnt_in is not None and set(learnt_in.normalisers) >= set(env.normalisers)
    if (has_other_statistics or is_new) and not is_its_own:
        return f"learnt with other statistics than this normaliser has. {_LOAD_STATISTICS}"
    return ""


def _vec_normalize_in(layers: list[Any]) -> Any:
    return next((layer for layer in layers if "norm_obs" in vars(layer)), None)


def _was_normalised(model: Any, env: WrappedEnv) -> bool | None:
    """Return whether a `VecNormalize` changed the model's observations, or None if unknown."""
    if _has_learnt_in_its_env(model):
        return bool(getattr(model.get_vec_normalize_env(), "norm_obs", False))
    if model._last_original_obs is None:
        return False
    if model._last_obs is None:
        return None
    last = _as_rows(model._last_obs)
    if env.is_central and last.shape[1:] == env.view.observation_space.shape:
        # None of its numbers is constant, but plain powers lie within ±1.
        after_gains = last[:, math.prod(env.scenario.gains_shape) :]
        return bool((np.abs(after_gains[:, : math.prod(env.scenario.powers_shape)]) > 1).any())
    is_exact_silence = (last == -1).any()
    return not (is_exact_silence or _share_a_number(model._last_obs, model._last_original_obs))


def _may_have_lost_its_normaliser(model: Any, env: WrappedEnv) -> bool:
    is_on_policy = hasattr(model, "rollout_buffer")
    return is_on_policy and not _vec_normalize_in(env.layers)


def _has_its_statistics(model: Any, given: Any) -> bool:
    if _has_learnt_in_its_env(model):
        own = model.get_vec_normalize_env()
        return _are_near(given.normalize_obs(own.old_obs), own.normalize_obs(own.old_obs))
    if model._last_obs is not None:
        normalised = given.normalize_obs(model._last_original_obs)
        if not hasattr(model, "rollout_buffer"):  # Off-policy, the two are of the same step.
            return _are_near(model._last_obs, normalised)
        if _share_a_number(model._last_obs, normalised):
            return True
    return _n_seen(given) >= _LEAST_SHARE_SEEN * model.num_timesteps


def _has_seen_little(normaliser: Any, model: Any) -> bool:
    """Each copy of an environment has a normaliser of Gymnasium's for itself."""
    return _n_seen(normaliser) < _LEAST_SHARE_SEEN * model.num_timesteps / model.n_envs


def _n_seen(normaliser: Any) -> float:
    statistics = normaliser.obs_rms
    by_key = statistics.values() if isinstance(statistics, Mapping) else [statistics]
    return min(each.count for each in by_key)


def _as_rows(observations: Any) -> Array:
    parts = observations.values() if isinstance(observations, Mapping) else [observations]
    return np.hstack([np.reshape(part, (len(part), -1)) for part in parts])


def _aligned(last: Any, other: Any) -> tuple[Array, Array]:
    """Return both as rows of one width. Of stacked frames, the newest comes last."""
    last, other = _as_rows(last), _as_rows(other)
    width = min(last.shape[1], other.shape[1])
    return last[:, -width:], other[:, -width:]


def _share_a_number(last: Any, other: Any) -> bool:
    """A UE's cap, minimum rate and role never change, so they show whether the scales are alike."""
    last, other = _aligned(last, other)
    return bool(((last == other) & (last != 0)).any())


def _are_near(last: Any, other: Any) -> bool:
    return np.allclose(*_aligned(last, other), rtol=0, atol=_SAME_NORMALISED)

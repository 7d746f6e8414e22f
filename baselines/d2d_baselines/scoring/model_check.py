"""`check_model`: whether a Stable-Baselines3 model would be scored as it was trained.

If the model still holds its training environment, the two environments are compared. For a loaded
model, the check uses the spaces that Stable-Baselines3 saves, which carry our `SpaceLabel`.
"""

import contextlib
from typing import Any

from gymnasium.spaces import Box, Space

from d2d_baselines.scoring.drop_set import DropSet
from d2d_baselines.scoring.normalising import has_learnt_in_its_env, other_normalising
from d2d_baselines.scoring.rollout import first_observations
from d2d_baselines.scoring.wrapped_env import WrappedEnv
from d2d_env import BatchEnv, InputError
from d2d_env.game.spaces import SpaceLabel
from d2d_env.scenario.radio import roles_with_minimum
from d2d_env.scenario.roles import role_of


def check_model(model: Any, name: str, env: WrappedEnv, drop_set: DropSet) -> None:
    """Raise if the spaces, options or normalisation differ from those in the model's training."""
    if isinstance(env.outermost, BatchEnv):
        raise InputError(
            f"{name} takes rows of observations, and a batch_env gives a dict by role. Pass the "
            "environment in which it learnt."
        )
    learnt_in = held_environment(model)
    label = _label_of(learnt_in) if learnt_in else SpaceLabel.read_from(model.observation_space)
    learners = env.learners_in(first_observations(env, drop_set, model))
    fault = (
        _other_options(label, env, learners, is_of_loaded_model=learnt_in is None)
        or _other_spaces(model, env)
        or other_normalising(model, env, drop_set)
    )
    if fault:
        raise InputError(f"{name} {fault}")


def held_environment(model: Any) -> WrappedEnv | None:
    """Return the model's training environment, or None if the model no longer holds it."""
    if has_learnt_in_its_env(model):
        with contextlib.suppress(InputError):  # The environment may run in other processes.
            return WrappedEnv(model.env)
    return None


def _label_of(env: WrappedEnv) -> SpaceLabel:
    role = env.view.role if env.view and not env.is_central else "all"
    return SpaceLabel(role, env.simulator.action_options)


def _other_options(
    label: SpaceLabel | None, env: WrappedEnv, learners: tuple[str, ...], is_of_loaded_model: bool
) -> str:
    """Say how the role, levels or guard differ from those of the model's label, or return ""."""
    if label is None:
        return ""
    learnt = label.action_options
    played = env.simulator.action_options
    roles = {role_of(agent) for agent in learners}
    guard_can_act = bool(roles_with_minimum(env.scenario))
    if label.role != "all" and roles - {label.role}:
        played_roles = " and ".join(sorted(roles))
        difference = f"role={label.role}, and would play {played_roles} UEs"
    elif learnt.levels != played.levels:
        difference = f"levels={learnt.levels!r}, and this environment has {played.levels!r}"
    elif learnt.guard != played.guard and guard_can_act:
        difference = f"guard={learnt.guard!r}, and this environment has {played.guard!r}"
    else:
        return ""
    if not is_of_loaded_model:
        return f"learnt with {difference}. Make the environment with the same."
    # Stable-Baselines3 keeps a model's original spaces when training continues in another
    # environment.
    return (
        f"first learnt with {difference}. If it went on to learn in this one, say so with "
        "model.observation_space = env.observation_space. Else make the environment with the same."
    )


def _other_spaces(model: Any, env: WrappedEnv) -> str:
    """Say how the environment's spaces differ from the model's, or return ""."""
    for kind in ("observation", "action"):
        learnt = getattr(model, f"{kind}_space")
        for offered in env.spaces(kind):
            if _outline(offered) != _outline(learnt):
                return (
                    f"learnt with the {kind} space {learnt!s:.80}, and this environment has "
                    f"{offered!s:.80}. Pass one with the version, neighbours, observe and wrappers "
                    "that it learnt with. For version 0, make_vec_env needs version=0."
                )
    return ""


def _outline(space: Space) -> Any:
    """Return the properties of a space that wrappers can change and a scenario's caps cannot."""
    if isinstance(space, Box):
        is_unit = (space.low == -1).all() and (space.high == 1).all()
        return space.shape, space.is_bounded(), is_unit
    return space if space.shape is not None else type(space)

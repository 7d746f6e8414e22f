"""`check_model`: whether a Stable-Baselines3 model would be scored as it was trained.

If the model still holds its training environment, the two environments are compared. For a loaded
model, the check uses the spaces that Stable-Baselines3 saves, which carry our `SpaceLabel`.
"""

import contextlib
from typing import Any

from gymnasium.spaces import Box, Space

from d2d_baselines.scoring.drop_set import DropSet
from d2d_baselines.scoring.normalising import has_learnt_in_its_env, normalisation_error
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
    training_env = held_environment(model)
    if training_env is None:
        label = SpaceLabel.read_from(model.observation_space)
    else:
        label = _label_from_env(training_env)
    learners = env.learners_in(first_observations(env, drop_set, model))
    error_text = (
        _options_error(label, env, learners, model_was_loaded=training_env is None)
        or _spaces_error(model, env)
        or normalisation_error(model, env, drop_set)
    )
    if error_text:
        raise InputError(f"{name} {error_text}")


def held_environment(model: Any) -> WrappedEnv | None:
    """Return the model's training environment, or None if the model no longer holds it."""
    if has_learnt_in_its_env(model):
        with contextlib.suppress(InputError):  # An environment in another process is refused.
            return WrappedEnv(model.env)
    return None


def _label_from_env(env: WrappedEnv) -> SpaceLabel:
    role = env.view.role if env.view and not env.is_central else "all"
    return SpaceLabel(role, env.simulator.action_options)


def _options_error(
    label: SpaceLabel | None, env: WrappedEnv, learners: tuple[str, ...], model_was_loaded: bool
) -> str:
    """Say how the role, levels or guard differ from those of the model's label, or return ""."""
    if label is None:
        return ""
    model_options = label.action_options
    env_options = env.simulator.action_options
    roles = {role_of(agent) for agent in learners}
    guard_can_act = bool(roles_with_minimum(env.scenario))
    if label.role != "all" and roles - {label.role}:
        played_roles = " and ".join(sorted(roles))
        difference = f"role={label.role}, and would play {played_roles} UEs"
    elif model_options.levels != env_options.levels:
        difference = (
            f"levels={model_options.levels!r}, and this environment has {env_options.levels!r}"
        )
    elif model_options.guard != env_options.guard and guard_can_act:
        difference = (
            f"guard={model_options.guard!r}, and this environment has {env_options.guard!r}"
        )
    else:
        return ""
    if not model_was_loaded:
        return f"learnt with {difference}. Make the environment with the same."
    # Stable-Baselines3 keeps a model's original spaces when training continues in another
    # environment, so a loaded model's label may be out of date.
    return (
        f"first learnt with {difference}. If it went on to learn in this one, say so with "
        "model.observation_space = env.observation_space. Else make the environment with the same."
    )


def _spaces_error(model: Any, env: WrappedEnv) -> str:
    """Say how the environment's spaces differ from the model's, or return ""."""
    for kind in ("observation", "action"):
        model_space = getattr(model, f"{kind}_space")
        for env_space in env.spaces(kind):
            if _space_signature(env_space) != _space_signature(model_space):
                return (
                    f"learnt with the {kind} space {model_space!s:.80}, and this environment has "
                    f"{env_space!s:.80}. Pass one with the version, neighbours, observe and "
                    "wrappers that it learnt with. For version 0, make_vec_env needs version=0."
                )
    return ""


def _space_signature(space: Space) -> Any:
    """Return the properties to compare: those that wrappers can change, but power caps cannot."""
    if isinstance(space, Box):
        has_unit_bounds = (space.low == -1).all() and (space.high == 1).all()
        return space.shape, space.is_bounded(), has_unit_bounds
    return space if space.shape is not None else type(space)

"""The Gymnasium environments `D2D/Pair` and `D2D/Cellular`.

In each environment one UE learns, chosen by `index`, and the policy `others` plays the rest.
"""

import itertools
from typing import Any

import gymnasium
from gymnasium.vector import AutoresetMode

from d2d_baselines.envs.learners import LearnerView
from d2d_baselines.scoring.source import PolicyLike
from d2d_env import InputError, batch_env
from d2d_env.envs.gym_views import BatchedVectorEnv, SingleEnv, with_time_limit
from d2d_env.scenario.roles import ROLES


def register_environments() -> None:
    """Register each role's environment with Gymnasium, in versions 0 and 1."""
    for role, version in itertools.product(ROLES, (0, 1)):
        gymnasium.register(
            f"D2D/{role.title()}-v{version}",
            entry_point=f"{__name__}:ue_env",
            vector_entry_point=f"{__name__}:ue_vector_env",
            kwargs={"role": role, "version_of_id": version},
        )


def ue_env(render_mode: str | None = None, **options: Any) -> SingleEnv:
    """Return the environment for `gymnasium.make`."""
    n_envs = 1
    view = _make_view(n_envs, **with_time_limit(options))
    return SingleEnv(view, render_mode)


# `gymnasium.make` reads the render modes from its entry point.
ue_env.metadata = SingleEnv.metadata  # type: ignore[attr-defined]


def ue_vector_env(
    num_envs: int,
    render_mode: str | None = None,
    autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    **options: Any,
) -> BatchedVectorEnv:
    """Return the environment for `gymnasium.make_vec`, which steps all its copies as one batch."""
    view = _make_view(num_envs, **with_time_limit(options))
    return BatchedVectorEnv(view, render_mode, autoreset_mode)


def _make_view(
    n_envs: int,
    role: str,
    others: PolicyLike = "dinkelbach",
    index: int = 0,
    version_of_id: int = 0,
    **options: Any,
) -> LearnerView:
    """Return one UE's view of a new batch. `version_of_id` is the N in an id ending in -vN."""
    options.setdefault("version", version_of_id)
    if options["version"] != version_of_id:
        raise InputError(
            f"The id says the version: D2D/{role.title()}-v0 or -v1. Leave version out."
        )
    batch = batch_env(n_envs, autoreset=False, **options)
    return LearnerView(batch, role, others, index)

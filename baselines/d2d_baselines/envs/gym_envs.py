"""`D2D/Pair` and `D2D/Cellular`: UE `index` of a role learns, and `others` plays the rest."""

import itertools
from typing import Any

import gymnasium
from gymnasium.vector import AutoresetMode

from d2d_baselines.envs.learners import LearnerView
from d2d_baselines.scoring.source import PolicyLike
from d2d_env import InputError, batch_env
from d2d_env.envs.gym_views import BatchedVectorEnv, SingleEnv, with_time_limit
from d2d_env.scenario.roles import ROLES


def _view(
    n_envs: int,
    role: str,
    others: PolicyLike = "dinkelbach",
    index: int = 0,
    version_of_id: int = 0,
    **options: Any,
) -> LearnerView:
    if options.setdefault("version", version_of_id) != version_of_id:
        raise InputError(
            f"The id says the version: D2D/{role.title()}-v0 or -v1. Leave version out."
        )
    return LearnerView(batch_env(n_envs, autoreset=False, **options), role, others, index)


def ue_env(render_mode: str | None = None, **options: Any) -> SingleEnv:
    return SingleEnv(_view(1, **with_time_limit(options)), render_mode)


ue_env.metadata = SingleEnv.metadata  # type: ignore[attr-defined]  # gymnasium.make reads it.


def ue_vector_env(
    num_envs: int,
    render_mode: str | None = None,
    autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    **options: Any,
) -> BatchedVectorEnv:
    return BatchedVectorEnv(
        _view(num_envs, **with_time_limit(options)), render_mode, autoreset_mode
    )


def register_environments() -> None:
    for role, version in itertools.product(ROLES, (0, 1)):
        gymnasium.register(
            f"D2D/{role.title()}-v{version}",
            entry_point=f"{__name__}:ue_env",
            vector_entry_point=f"{__name__}:ue_vector_env",
            kwargs={"role": role, "version_of_id": version},
        )

"""Our entries in Gymnasium's registry, and in PettingZoo's where it has one."""

import gymnasium
import pettingzoo


def register_environments() -> None:
    gymnasium.register(
        "D2D/Central-v0",
        entry_point="d2d_env.envs.central:central_env",
        vector_entry_point="d2d_env.envs.central:central_vector_env",
    )
    if hasattr(pettingzoo, "register"):
        pettingzoo.register("parallel", "D2D/d2d-v0", "d2d_env.d2d_v0:parallel_env")
        pettingzoo.register("aec", "D2D/d2d-v0", "d2d_env.d2d_v0:env")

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
        for task in ("d2d", "delivery"):
            pettingzoo.register("parallel", f"D2D/{task}-v0", f"d2d_env.{task}_v0:parallel_env")
            pettingzoo.register("aec", f"D2D/{task}-v0", f"d2d_env.{task}_v0:env")

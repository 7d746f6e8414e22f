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
        for name in ("d2d_v0", "d2d_v1", "delivery_v0"):
            env_id = f"D2D/{name.replace('_', '-')}"
            pettingzoo.register("parallel", env_id, f"d2d_env.{name}:parallel_env")
            pettingzoo.register("aec", env_id, f"d2d_env.{name}:env")

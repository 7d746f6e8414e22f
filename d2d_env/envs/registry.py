"""The ids under which Gymnasium and PettingZoo can make our environments."""

import gymnasium
import pettingzoo

_MODULES_BY_PETTINGZOO_ID = {
    "D2D/d2d-v0": "d2d_env.d2d_v0",
    "D2D/d2d-v1": "d2d_env.d2d_v1",
    "D2D/delivery-v0": "d2d_env.delivery_v0",
}


def register_environments() -> None:
    """Register the environments with Gymnasium, and with PettingZoo if it has a registry."""
    gymnasium.register(
        "D2D/Central-v0",
        entry_point="d2d_env.envs.central:central_env",
        vector_entry_point="d2d_env.envs.central:central_vector_env",
    )
    if hasattr(pettingzoo, "register"):
        for env_id, module in _MODULES_BY_PETTINGZOO_ID.items():
            pettingzoo.register("parallel", env_id, f"{module}:parallel_env")
            pettingzoo.register("aec", env_id, f"{module}:env")

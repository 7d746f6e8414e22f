"""Version 0 of the environment, under the names that PettingZoo expects."""

from typing import Any

from pettingzoo import AECEnv

from d2d_env.envs.parallel import D2DParallelEnv
from d2d_env.envs.wrappers import D2DAECEnv, OrderedEnv

__all__ = ["env", "parallel_env", "raw_env"]

parallel_env = D2DParallelEnv


def raw_env(*args: Any, **kwargs: Any) -> AECEnv:
    """Return the environment in its AEC form, in which the agents act in turn.

    Args:
        *args: The positional arguments of `parallel_env`.
        **kwargs: The keyword arguments of `parallel_env`.

    Returns:
        A PettingZoo `AECEnv`. Each slot is played once the last agent has acted.
    """
    return D2DAECEnv(parallel_env(*args, **kwargs))


def env(*args: Any, **kwargs: Any) -> AECEnv:
    """Return `raw_env`, wrapped in PettingZoo's `OrderEnforcingWrapper`.

    Args:
        *args: The positional arguments of `parallel_env`.
        **kwargs: The keyword arguments of `parallel_env`.

    Returns:
        A PettingZoo `AECEnv`. Each slot is played once the last agent has acted.
    """
    return OrderedEnv(raw_env(*args, **kwargs))

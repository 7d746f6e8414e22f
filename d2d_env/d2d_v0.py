"""Version 0 of the environment, under the names that PettingZoo expects."""

from typing import Any

from pettingzoo import AECEnv

from d2d_env.envs.aec import D2DAECEnv, OrderedEnv
from d2d_env.envs.parallel import D2DParallelEnv

__all__ = ["env", "parallel_env", "raw_env"]

parallel_env = D2DParallelEnv


def raw_env(*args: Any, **kwargs: Any) -> AECEnv:
    """The AEC form, with the arguments of `parallel_env`."""
    return D2DAECEnv(parallel_env(*args, **kwargs))


def env(*args: Any, **kwargs: Any) -> AECEnv:
    """The AEC form inside PettingZoo's check on the order of calls."""
    return OrderedEnv(raw_env(*args, **kwargs))

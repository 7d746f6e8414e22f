"""Version 1 of the environment, under the names that PettingZoo expects."""

from typing import Any

from pettingzoo import AECEnv

from d2d_env.channels.recorded import check_may_train_on
from d2d_env.envs.parallel import D2DParallelEnv
from d2d_env.envs.wrappers import D2DAECEnv, OrderedEnv
from d2d_env.errors import InputError
from d2d_env.game.rewards import RewardFunction
from d2d_env.game.versions import Version1
from d2d_env.scenario.presets import ScenarioLike

__all__ = ["env", "parallel_env", "raw_env"]


def parallel_env(
    scenario: ScenarioLike | None = None,
    max_cycles: int | None = None,
    reward: str | RewardFunction = Version1.default_reward,
    render_mode: str | None = None,
    **options: Any,
) -> D2DParallelEnv:
    """Return the game of `d2d_v0` with an interface for learners.

    The drops and the equilibrium are the same as in `d2d_v0`.

    All agents have the same spaces. A cellular UE's one channel comes first: the others read 0,
    and their actions do not count.

    An action in [-1, 1] for each channel is a step of up to 5 dB in that channel's power, down to
    silence and up to the cap. The first step is from 20 dB below the cap. With `levels`, actions
    are those of `d2d_v0`.

    The observation has three numbers for each channel in turn, and then three more.

    | Observation                       | Scale                                   |
    | --------------------------------- | --------------------------------------- |
    | per channel: SINR at the cap      | log10(SINR) / 2 - 1                     |
    | per channel: interference + noise | log10(interference / noise) / 2 - 1 / 2 |
    | per channel: own last power       | from -2 for silence to 2 for the cap    |
    | power cap                         | dBW over 50                             |
    | minimum rate                      | ln(1 + rate)                            |
    | role                              | -1 for a pair, and 1 for a cellular UE  |

    Args:
        scenario: A preset's name, the path of a scenario file, or a `Scenario`, of the game. By
            default that of exported `gains`, or else "paper".
        max_cycles: The steps in an episode, in place of the scenario's 20.
        reward: "scaled" is the UE's own EE over a reference, cut where it misses its minimum rate.
            It peaks at the paper's best response. The rewards of `d2d_v0` work too.
        render_mode: "rgb_array", "human" or "ansi".
        **options: The other arguments of `d2d_env.parallel_env`.

    Returns:
        A PettingZoo parallel environment.

    Notes:
        - Each number comes from that UE's own observation in version 0, so it has the same noise
          and delay, and no other information. A dead channel's SINR reads -8. Reports and the
          numbers of `observe` follow, as in version 0.
        - At a reset, the last power reads as the start. Nothing has been sent, so the interference
          is noise alone, and `state()` shows silence.
        - A step's decibels are those of the power plus a hundred-thousandth of the cap, so silence
          can be reached and left again. A pair's powers are scaled down together where their sum
          passes the cap. The guard acts after the step, and the next step starts from what was
          sent.

    Examples:
        >>> env = d2d_env.d2d_v1.parallel_env("paper")
        >>> observations, infos = env.reset(seed=0)
        >>> observations["cellular_0"].shape, env.action_space("cellular_0").shape
        ((12,), (3,))
    """
    check_may_train_on(options.get("gains"), options.get("stream", "training"))
    pad = options.pop("pad", True)
    if not pad:
        raise InputError("All agents of version 1 have the same spaces. Leave pad=False out.")
    return D2DParallelEnv(scenario, max_cycles, reward, render_mode, version=1, **options)


def raw_env(*args: Any, **kwargs: Any) -> AECEnv:
    """Return the environment in its AEC form, in which the agents act in turn.

    Args:
        *args: The positional arguments of `parallel_env`.
        **kwargs: The keyword arguments of `parallel_env`.

    Returns:
        A PettingZoo `AECEnv`. The slot is played once its last agent has acted.
    """
    return D2DAECEnv(parallel_env(*args, **kwargs))


def env(*args: Any, **kwargs: Any) -> AECEnv:
    """Return `raw_env`, wrapped in PettingZoo's check on the order of calls.

    Args:
        *args: The positional arguments of `parallel_env`.
        **kwargs: The keyword arguments of `parallel_env`.

    Returns:
        A PettingZoo `AECEnv`. The slot is played once its last agent has acted.
    """
    return OrderedEnv(raw_env(*args, **kwargs))

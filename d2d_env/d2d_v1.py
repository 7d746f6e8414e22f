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
    """Return the game of `d2d_v0`, with observations, actions and a reward that suit learning.

    The drops and the equilibrium are the same as in `d2d_v0`.

    All agents have the same spaces. A cellular UE's one real channel comes first. Its other
    channels are padding: their observations are 0, and their actions are ignored.

    An action in [-1, 1] for each channel changes that channel's power by up to 5 dB, between
    silence and the cap. Each channel starts at 20 dB below the cap. With `levels`, actions are the
    same as in `d2d_v0`.

    The observation has three numbers for each channel in turn, and then three for the whole UE.

    | Observation                       | Scale                                   |
    | --------------------------------- | --------------------------------------- |
    | per channel: SINR at the cap      | log10(SINR) / 2 - 1                     |
    | per channel: interference + noise | log10(interference / noise) / 2 - 1 / 2 |
    | per channel: own last power       | from -2 for silence to 2 for the cap    |
    | power cap                         | dBW / 50                                |
    | minimum rate                      | ln(1 + rate)                            |
    | role                              | -1 for a pair, and 1 for a cellular UE  |

    Args:
        scenario: A preset's name, the path of a scenario file, or a `Scenario`. Its task must be
            "game". Defaults to the scenario of exported `gains`, or otherwise "paper".
        max_cycles: The steps in an episode. Defaults to the scenario's `max_cycles`, usually 20.
        reward: "scaled" is the UE's EE divided by a reference, and reduced if the UE misses its
            minimum rate. It peaks at the paper's best response. The rewards of `d2d_v0` work too.
        render_mode: "rgb_array", "human" or "ansi".
        **options: The other arguments of `d2d_env.parallel_env`.

    Returns:
        A PettingZoo parallel environment.

    Notes:
        - Each number is computed from the UE's own observation in version 0, so it has the same
          noise and delay, and no extra information. A dead channel's SINR is encoded as -8.
          Reports and the numbers from `observe` come last, as in version 0.
        - At a reset, the observed last power is the starting power. Nothing has been sent yet, so
          the interference is only noise, and `state()` shows silence.
        - An action's change in dB applies to (power + cap / 1e5), so a UE can reach silence and
          leave it again. If a pair's total power exceeds the cap, its powers are scaled down to
          fit. The guard acts after the change, and the next change starts from the power that was
          actually sent.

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

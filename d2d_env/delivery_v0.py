"""Version 0 of the delivery task, under the names that PettingZoo expects."""

from typing import Any

from pettingzoo import AECEnv

from d2d_env.channels.recorded import scenario_for
from d2d_env.envs.parallel import D2DParallelEnv
from d2d_env.envs.wrappers import D2DAECEnv, OrderedEnv
from d2d_env.errors import InputError
from d2d_env.game.task import task_of
from d2d_env.scenario.presets import ScenarioLike

__all__ = ["env", "parallel_env", "raw_env"]


def parallel_env(scenario: ScenarioLike | None = None, *args: Any, **kwargs: Any) -> D2DParallelEnv:
    """Return the task in which each UE must deliver a payload by a deadline, using minimum energy.

    The deadline is after `max_cycles` slots. A UE's payload is its minimum rate times `max_cycles`.

    The arguments and the actions are the same as in `d2d_v0`. A UE sleeps, and consumes no power,
    in any slot where none of its actions is above -0.5. It also sleeps once its payload is
    delivered.

    | Observation, after those of `d2d_v0` | Scale                     |
    | ------------------------------------ | ------------------------- |
    | mean own gain                        | (gain / noise in dB) / 50 |
    | payload left                         | ln(1 + payload) / 2       |
    | slots left                           | ln(1 + slots) / 2         |

    | `reward`     | Each agent earns                                                 |
    | ------------ | ---------------------------------------------------------------- |
    | "ee"         | its payload / its energy, in the slot that completes the payload |
    | "progress"   | the rise in (EE so far * share sent), which adds up to "ee"      |
    | "team"       | the sum of all UEs' progress                                     |
    | "difference" | its progress, minus the EE that its signal costs the other UEs   |

    `qos_penalty` is charged for a missed deadline. The deadline terminates the episode.

    Args:
        scenario: A preset's name, the path of a scenario file, or a `Scenario`. Its task becomes
            "delivery". Defaults to the scenario of exported `gains`, or otherwise the preset
            "delivery".
        *args: The other positional arguments of `d2d_env.parallel_env`.
        **kwargs: The keyword arguments of `d2d_env.parallel_env`.

    Returns:
        A PettingZoo parallel environment.

    Notes:
        - All agents stay until the deadline. In the infos, `ee` is 0 and `qos_met` is false until
          the payload is delivered. `state()` ends with each UE's remaining payload, and the slots
          left.
        - The sleep threshold, an action of -0.5, corresponds to a power of 1.7e-4 of the cap.
        - Measurement noise and delay do not apply to the mean gain, and a warning says so. On
          traces that you supply, the mean gain is the mean of the gains that the UE has measured so
          far. Exported drops keep the true mean gain.
        - `reset(options={"gains": one_episode})` plays given gains, (slots, K, links, links).
        - The guard acts when three slots or fewer are left. It wakes the UE, and raises the power
          on the best channel so as to finish one slot early. The cap still applies, so a UE that
          slept until then can miss its deadline. With "feasible", a UE is silenced in the last
          slot if it could not finish even without interference.
        - A reward function's `links` also has `payload`, `delivered`, `energy`, `earned`,
          `progress` and `slots_left`.
    """
    scenario = scenario_for(scenario, kwargs.get("gains"), usual="delivery")
    rule = task_of(scenario).channel_rule
    if rule:
        raise InputError(
            f"A delivery lacks the rule of the task {scenario.task!r} that {rule}. To do without "
            'it, pass scenario.replace(task="delivery"). To keep it, use d2d_env.parallel_env.'
        )
    return D2DParallelEnv(scenario.replace(task="delivery"), *args, **kwargs)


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

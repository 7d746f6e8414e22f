"""`batch_env`: many copies of the game, stepped at once with arrays by role."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from d2d_env.channels.placement import Positions
from d2d_env.errors import check_count
from d2d_env.game import spaces
from d2d_env.game.actions import join_role_actions
from d2d_env.game.observations import split_observations
from d2d_env.game.rewards import RewardFunction
from d2d_env.game.simulator import Simulator
from d2d_env.inputs.arrays import Array, read_only
from d2d_env.scenario.presets import ScenarioLike
from d2d_env.scenario.radio import links_of_role
from d2d_env.scenario.roles import ROLES, role_slice, roles_of

ByRole = dict[str, Array]


class BatchEnv:
    """`n_envs` copies of the PettingZoo game, in lockstep. Build it with `batch_env`.

    | By role      | "pair"                | "cellular"       |
    | ------------ | --------------------- | ---------------- |
    | observations | (n_envs, N, 3 K + 2)  | (n_envs, K, 5)   |
    | actions      | (n_envs, N, K)        | (n_envs, K, 1)   |
    | rewards      | (n_envs, N)           | (n_envs, K)      |

    `infos[role]` holds `rate`, `power_w`, `ee` and `qos_met`, shaped like the rewards. All copies
    end together, so `truncated` is one NumPy bool. With `autoreset`, that step returns the first
    observations of the next drops, and the last ones are in `infos[role]["final_observation"]`.
    """

    def __init__(self, simulator: Simulator, autoreset: bool) -> None:
        self.simulator = simulator
        self.scenario = simulator.scenario
        self.n_envs = simulator.n_envs
        self.autoreset = autoreset
        self._links = {role: links_of_role(self.scenario, role) for role in roles_of(self.scenario)}

    @property
    def max_cycles(self) -> int:
        return self.simulator.max_cycles

    @max_cycles.setter
    def max_cycles(self, max_cycles: int) -> None:
        self.simulator.max_cycles = check_count("max_cycles", max_cycles)

    @property
    def gains(self) -> Array:
        """The true gains of the last step, (n_envs, K, N+1, N+1), read-only."""
        return read_only(self.simulator.links.gains)

    @property
    def powers_w(self) -> Array:
        """The powers of the last step, (n_envs, K, N+1), read-only."""
        return read_only(self.simulator.links.powers_w)

    def observation_space(self, role: str) -> Box:
        """The space of one UE of that role."""
        return spaces.observation_space(self.scenario, role)

    def action_space(self, role: str) -> Box:
        """The space of one UE of that role."""
        return spaces.action_space(self.scenario, role)

    def reset(self, seed: int | None = None, options: Mapping[str, Any] | None = None) -> ByRole:
        """Options: `gains` plays the given drops; `first_drop` skips to that drop of the seed."""
        return split_observations(self.scenario, self.simulator.reset(seed, options))

    def step(
        self, actions: Mapping[str, ArrayLike]
    ) -> tuple[ByRole, ByRole, np.bool_, dict[str, ByRole]]:
        self.simulator.check_running()
        joined, rewards = self.simulator.step(join_role_actions(self._links, self.n_envs, actions))
        observations, rewards = split_observations(self.scenario, joined), rewards.copy()
        infos = self.infos()
        truncated = np.bool_(self.simulator.is_over)
        if truncated and self.autoreset:
            for role in ROLES:
                infos[role]["final_observation"] = observations[role]
            observations = self.reset()
        by_role = {role: rewards[:, role_slice(self.scenario, role)] for role in ROLES}
        return observations, by_role, truncated, infos

    def infos(self) -> dict[str, ByRole]:
        """The infos of the present state, as new arrays."""
        links = self.simulator.links
        values = {
            name: getattr(links, name).copy() for name in ("rate", "power_w", "ee", "qos_met")
        }
        return {
            role: {name: v[:, role_slice(self.scenario, role)] for name, v in values.items()}
            for role in ROLES
        }

    def state(self) -> Array:
        """All gains and powers of each copy, for a centralised critic."""
        return self.simulator.state()


def batch_env(
    n_envs: int = 1,
    scenario: ScenarioLike = "paper",
    max_cycles: int = 20,
    reward: str | RewardFunction = "ee",
    *,
    qos_penalty: float = 0.0,
    gains: ArrayLike | None = None,
    positions: Positions | None = None,
    stream: str = "training",
    autoreset: bool = True,
) -> BatchEnv:
    """Many copies of the game on one compiled core. The arguments are those of `parallel_env`."""
    simulator = Simulator(
        n_envs, scenario, max_cycles, reward, qos_penalty, gains, positions, stream
    )
    return BatchEnv(simulator, autoreset)

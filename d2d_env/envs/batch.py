"""The batch environment: many copies of the game, stepped at once with arrays by role."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from d2d_env.channels.positions import Positions
from d2d_env.channels.recorded import check_may_train_on, scenario_for
from d2d_env.channels.source import DropSource
from d2d_env.envs.adjustable import Adjustable
from d2d_env.envs.joining import check_role_keys, join_role_actions
from d2d_env.game import spaces
from d2d_env.game.action_checks import check_role_actions
from d2d_env.game.action_options import ActionOptions, PowerLevels
from d2d_env.game.guard import GuardOption
from d2d_env.game.observation_options import ObservationOptions, ObserveFunction
from d2d_env.game.options import Options
from d2d_env.game.rewards import RewardFunction
from d2d_env.game.simulator import Simulator
from d2d_env.game.task import Task, task_of
from d2d_env.game.versions import version_numbered
from d2d_env.inputs.arrays import Array, read_only
from d2d_env.scenario.presets import ScenarioLike
from d2d_env.scenario.radio import links_of_role
from d2d_env.scenario.roles import batch_roles, role_slice, roles_of

ByRole = dict[str, Array]

_INFO_NAMES = ("rate", "power_w", "ee", "qos_met")  # Each is an attribute of `Links`.


class BatchEnv(Adjustable):
    """A batch of `n_envs` copies of the PettingZoo game, in lockstep. Build it with `batch_env`.

    With N pairs and K channels, the arrays have these shapes:

    | By role      | "pair"                | "cellular", with C cells |
    | ------------ | --------------------- | ------------------------ |
    | observations | (n_envs, N, 3 K + 2)  | (n_envs, C K, 5)         |
    | actions      | (n_envs, N, K)        | (n_envs, C K, 1)         |
    | rewards      | (n_envs, N)           | (n_envs, C K)            |

    A delivery, `neighbours` and `observe` lengthen an observation: see `observation_space`.
    In version 1, both roles observe 3 K + 3 numbers, and have K actions.
    With `levels`, actions are whole numbers shaped like the rewards.

    `infos[role]` holds `rate`, `power_w`, `ee` and `qos_met`, shaped like the rewards. All copies
    end together, so `truncated` is one NumPy bool. `terminates` says whether the end is a deadline.
    With `autoreset`, the last step returns the first observations of the next drops, and the
    episode's final observations are in `infos[role]["final_observation"]`.

    Args:
        simulator: The state of the episodes, which `batch_env` makes.
        autoreset: Whether the last step of an episode also starts the next.
    """

    def __init__(self, simulator: Simulator, autoreset: bool) -> None:
        self.simulator = simulator
        self.n_envs = simulator.n_envs
        self.autoreset = autoreset

        scenario = self.scenario
        self._links_by_role = {role: links_of_role(scenario, role) for role in roles_of(scenario)}
        self._ues_by_role = {role: role_slice(scenario, role) for role in batch_roles(scenario)}
        self._acting_roles = roles_of(scenario)

        n_cellular_actions = simulator.version.layouts["cellular"].n_channels
        self._has_padded_actions = "cellular" in self._acting_roles and n_cellular_actions > 1

    @property
    def gains(self) -> Array:
        """The true gains of the last step, (n_envs, K, links, links), read-only."""
        return read_only(self.simulator.links.gains)

    @property
    def powers_w(self) -> Array:
        """The powers of the last step, (n_envs, K, links), read-only."""
        return read_only(self.simulator.links.powers_w)

    def observation_space(self, role: str) -> Box:
        """Return the observation space of one UE of this role."""
        return spaces.observation_space(self.simulator, role)

    def action_space(self, role: str) -> Any:
        """Return the action space of one UE of this role."""
        return spaces.action_space(self.simulator, role)

    def reset(self, seed: int | None = None, options: Mapping[str, Any] | None = None) -> ByRole:
        """Start an episode in every copy, with all powers at zero.

        Args:
            seed: If given, start again from that seed's first drop. Otherwise, continue with the
                next drops.
            options: A dict that may hold "gains", the linear gains to play, and "first_drop", the
                index of a drop to skip to.

        Returns:
            The observations by role, (n_envs, the role's UEs, size).
        """
        rows = self.simulator.reset(seed, options)
        return self.simulator.version.rows.by_role(rows)

    def step(
        self, actions: Mapping[str, ArrayLike]
    ) -> tuple[ByRole, ByRole, np.bool_, dict[str, ByRole]]:
        """Play one slot in every copy.

        Args:
            actions: By role, (n_envs, the role's UEs, channels) in [-1, 1]. With `levels`, they are
                integers, (n_envs, the role's UEs).

        Returns:
            The observations and rewards by role, whether the episodes have ended, and the infos by
            role.
        """
        if self.simulator.action_options.levels is not None:
            actions = self.from_choices(actions)
        elif self._has_padded_actions:
            actions = self._without_padding(actions)
        return self.step_continuous(actions)

    def _without_padding(self, actions: Mapping[str, ArrayLike]) -> dict[str, ArrayLike]:
        """Return the actions without padding: each cellular UE keeps only its first entry."""
        check_role_keys(actions, self._acting_roles)
        n_cellular_ues = len(self._links_by_role["cellular"])
        shape = (self.n_envs, n_cellular_ues, self.scenario.n_channels)
        padded = check_role_actions("cellular", actions["cellular"], shape)
        return {**actions, "cellular": padded[..., :1]}

    def from_choices(self, choices: Mapping[str, ArrayLike]) -> ByRole:
        """Convert the discrete actions of an environment with `levels` to actions in [-1, 1]."""
        check_role_keys(choices, self._acting_roles)
        simulator = self.simulator

        actions = {}
        for role, links in self._links_by_role.items():
            checked = simulator.action_options.check_choices(
                f"the {role} actions",
                choices[role],
                shape=(self.n_envs, len(links)),
                n_channels=simulator.version.layouts[role].n_channels,
            )
            actions[role] = simulator.from_choices(role, checked)
        return actions

    def step_continuous(
        self, actions: Mapping[str, ArrayLike]
    ) -> tuple[ByRole, ByRole, np.bool_, dict[str, ByRole]]:
        """Play one slot as `step` does, but always from unpadded actions in [-1, 1]."""
        simulator = self.simulator
        simulator.check_running()
        joined_actions = join_role_actions(self._links_by_role, self.n_envs, actions)
        rows, all_rewards = simulator.step(joined_actions)

        observations = simulator.version.rows.by_role(rows)
        rewards = self._copy_by_role(all_rewards)
        infos = self.infos()
        truncated = np.bool_(simulator.is_over)

        if truncated and self.autoreset:
            for role, info in infos.items():
                info["final_observation"] = observations[role]
            observations = self.reset()
        return observations, rewards, truncated, infos

    def _copy_by_role(self, values: Array) -> ByRole:
        """Return a copy of an array (n_envs, UEs), split by role."""
        copied = values.copy()
        return {role: copied[:, ues] for role, ues in self._ues_by_role.items()}

    def infos(self) -> dict[str, ByRole]:
        """Return each role's infos for the present state, as new arrays."""
        links = self.simulator.links
        infos: dict[str, ByRole] = {role: {} for role in self._ues_by_role}
        for name in _INFO_NAMES:
            values = getattr(links, name).copy()
            for role, ues in self._ues_by_role.items():
                infos[role][name] = values[:, ues]
        return infos

    def state(self) -> Array:
        """Return all gains and powers of each copy, for a centralised critic."""
        return self.simulator.state()


def batch_env(
    n_envs: int = 1,
    scenario: ScenarioLike | None = None,
    max_cycles: int | None = None,
    reward: str | RewardFunction | None = None,
    *,
    qos_penalty: float = 0.0,
    gains: ArrayLike | None = None,
    positions: Positions | None = None,
    stream: str = "training",
    autoreset: bool = True,
    neighbours: int = 0,
    observe: ObserveFunction | None = None,
    objective: str = "ee",
    cellular_weight: float = 1.0,
    guard: GuardOption = False,
    levels: PowerLevels = None,
    version: int = 0,
) -> BatchEnv:
    """Return an environment that steps many copies of any task at once, in compiled code.

    Args:
        n_envs: How many copies step at once, each on its own drop.
        scenario: A preset's name, the path of a scenario file, or a `Scenario`. Defaults to the
            scenario of exported `gains`, or otherwise "paper".
        max_cycles: The steps in an episode. Defaults to the scenario's `max_cycles`, usually 20.
        reward: A reward's name, a function of `Links`, or "module:function". `parallel_env` lists
            the names, and `delivery_v0.parallel_env` lists those for a delivery. Defaults to "ee",
            or "scaled" in version 1.
        qos_penalty: A UE's reward is reduced by this penalty times the share of its minimum rate
            that it misses. A missed deadline costs the full penalty.
        gains: Your own linear gains, in place of random drops. The shape is (drops, K, tx, rx), or
            (drops, slots, K, tx, rx) for traces.
        positions: Your own device positions. The scenario's shadowing and fading still apply.
        stream: The stream of drops to play: "training", "validation" or "evaluation". The streams
            share no drops.
        autoreset: Whether the last step of an episode also starts the next.
        neighbours: On each channel, a UE gets reports from this many victims (receivers that it
            disturbs), and from this many interferers.
        observe: A function of `Links` that returns an array, (copies, UEs) or (copies, UEs, n).
            Each UE's numbers are appended to its observation, unscaled.
        objective: The quantity that the rewards "team" and "difference" sum: "ee" or "rate".
        cellular_weight: The weight of each cellular UE in those two rewards.
        guard: Whether to raise a UE's power when its observation shows that it would miss its
            minimum rate or deadline. "feasible" also silences a UE that cannot reach its rate at
            its cap.
        levels: Makes actions discrete, with n power levels. Pass a list of n powers in watts, or
            pass n for levels evenly spaced in dB, from 30 dB below the cap up to the cap. Action 0
            is silence, and action 1 + channel * n + level sends at that level on that channel.
        version: Pass 1 for the observations and actions of `d2d_v1.parallel_env`.

    Returns:
        A `BatchEnv`, whose observations, actions and rewards are dicts of arrays by role.

    Examples:
        >>> env = d2d_env.batch_env(64, "paper")
        >>> env.reset(seed=0)["pair"].shape
        (64, 5, 11)
        >>> actions = {"pair": np.zeros((64, 5, 3)), "cellular": np.zeros((64, 3, 1))}
        >>> observations, rewards, truncated, infos = env.step(actions)
        >>> rewards["cellular"].shape
        (64, 3)
    """
    version_class = version_numbered(version)
    if reward is None:
        reward = version_class.default_reward

    source = DropSource(scenario, gains, positions)
    options = Options(source.scenario, max_cycles, reward, qos_penalty, objective, cellular_weight)
    options.warn_of_unplayed_slots(source)
    observation_options = ObservationOptions(neighbours, observe)
    action_options = ActionOptions(guard, levels)
    action_options.warn_of_no_effect(source.scenario)

    simulator = Simulator(
        n_envs,
        source,
        options,
        observation_options,
        stream,
        action_options=action_options,
        version=version_class,
    )
    return BatchEnv(simulator, autoreset)


def with_training_defaults(
    scenario: ScenarioLike | None, options: Mapping[str, Any]
) -> dict[str, Any]:
    """Return these options of `batch_env`, filling in defaults that suit training."""
    gains = options.get("gains")
    check_may_train_on(gains, options.get("stream", "training"))

    # Train on version 1 if the task is the paper's game, which is the only task that has one.
    task = task_of(scenario_for(scenario, gains))
    defaults: dict[str, Any] = {"version": 1} if task is Task else {"reward": task.training_reward}

    # `objective` and `cellular_weight` affect only the cooperative rewards. So if either is set,
    # default to the reward "difference".
    if options.get("objective", "ee") != "ee" or options.get("cellular_weight", 1) != 1:
        defaults["reward"] = "difference"

    given_options = {name: value for name, value in options.items() if value is not None}
    return defaults | given_options

"""The PettingZoo parallel environment: a `Simulator` of one copy, with dicts by agent."""

# ruff: noqa: B905 (Passing `strict` to `zip` would cost 2% of a step.)
import functools
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike
from pettingzoo import ParallelEnv

from d2d_env.channels.positions import Positions
from d2d_env.channels.source import DropSource
from d2d_env.envs.adjustable import Adjustable
from d2d_env.envs.joining import AgentActionJoiner
from d2d_env.game import spaces
from d2d_env.game.action_options import ActionOptions, PowerLevels
from d2d_env.game.guard import GuardOption
from d2d_env.game.observation_options import ObservationOptions, ObserveFunction
from d2d_env.game.options import Options
from d2d_env.game.rewards import RewardFunction
from d2d_env.game.simulator import Simulator
from d2d_env.game.versions import version_numbered
from d2d_env.inputs.arrays import Array
from d2d_env.physics.links import Links
from d2d_env.rendering.renderer import Renderer
from d2d_env.scenario.presets import ScenarioLike
from d2d_env.scenario.roles import agent_names, role_of

Infos = dict[str, dict[str, float | bool]]

_ZERO_INFO = {"rate": 0.0, "power_w": 0.0, "ee": 0.0, "qos_met": False}


class D2DParallelEnv(Adjustable, ParallelEnv):
    """Energy-efficient power control by D2D pairs and cellular UEs on K uplink channels.

    Agents are `pair_0`, ... (K channels each) and `cellular_0`, ... (one channel each).

    | Action, per channel | Power                                                     |
    | ------------------- | --------------------------------------------------------- |
    | a in [-1, 1]        | cap * ((1 + 1e5)^((a + 1) / 2) - 1) / 1e5, within the cap |

    | Observation                       | Scale                     |
    | --------------------------------- | ------------------------- |
    | per channel: own gain             | (gain / noise in dB) / 50 |
    | per channel: interference + noise | (dB above the noise) / 50 |
    | per channel: own last power       | the same as an action     |
    | power cap                         | dBW / 50                  |
    | minimum rate                      | ln(1 + rate)              |

    | `reward`     | Each agent earns                                                |
    | ------------ | --------------------------------------------------------------- |
    | "ee"         | its own EE, bit/J/Hz                                            |
    | "team"       | the network EE                                                  |
    | "difference" | its own EE, minus the EE that its signal costs the other UEs    |
    | "rate"       | its own rate, bit/s/Hz                                          |
    | "scaled"     | its own EE / a reference, reduced if it misses its minimum rate |
    | a function   | `function(links)[0, ue]`, from a `Links` batch                  |

    Episodes are truncated after `max_cycles` steps. In the task "one-channel", a pair sends only
    on the channel of its largest action. For the task "delivery", see `delivery_v0`.

    Args:
        scenario: A preset's name, the path of a scenario file, or a `Scenario`. Defaults to the
            scenario of exported `gains`, or otherwise "paper".
        max_cycles: The steps in an episode. Defaults to the scenario's `max_cycles`, usually 20.
        reward: A name from the table above, a function of `Links`, or "module:function". Defaults
            to "ee", or "scaled" in version 1.
        render_mode: "rgb_array", "human" or "ansi".
        qos_penalty: A UE's reward is reduced by this penalty times the share of its minimum rate
            that it misses.
        pad: Whether cellular UEs get the same spaces as pairs. If so, only the first entry of a
            cellular UE's action is used.
        gains: Your own linear gains, in place of random drops. The shape is (drops, K, tx, rx), or
            (drops, slots, K, tx, rx) for traces.
        positions: Your own device positions. The scenario's shadowing and fading still apply.
        stream: The stream of drops to play: "training", "validation" or "evaluation". The streams
            share no drops.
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
        version: Pass 1 for `d2d_v1.parallel_env`, in which all agents have the same spaces.

    Notes:
        - Observations are float32 within ±8. A dead channel's gain is -8, and the last power is -1
          after a reset. With `pad`, a cellular UE's one channel comes first, and its other channels
          are filled with 0.
        - An action that is missing, not finite or of the wrong size raises a `ValueError` that
          names the agent, and the environment stays as it was.
        - Infos hold `rate`, the transmit power `power_w`, `ee` and `qos_met`. A reset's infos also
          have `last_episode_ee` and so on, from the last step of the episode that has just ended.
          The `last_episode_` entries are 0 if the reset is given a seed.
        - `state()` holds all true gains, scaled as in an observation, and then all powers encoded
          as actions. `gains`, `powers_w` and `positions` describe the last step.
        - `max_cycles` does not change `env.scenario`.
        - The render mode "human" draws in a window or a notebook, and warns if there is neither.
        - With `levels=1`, the only level is the cap. A level in watts is clipped to the cap. A
          padded cellular UE sends on its own channel, whichever channel its action selects.
        - The guard reads the UE's last observation, including measurement noise and delay. If one
          channel is not enough, "feasible" also spreads the whole cap over several channels.
          Rewards and the next observation reflect the powers that were actually sent.
        - The numbers from `observe` come last, even with `pad`, and have no bounds. They must be
          finite, even at the reset, when all powers are 0. The function should depend only on
          `links`, since it is also called on a made-up network to find the size of its result.
          `links` has no measurement noise or delay, and does not show the coming slot that
          `pilots` measure.
        - To play a built-in policy in an environment with `observe`, set `policy.observe` to the
          same function. `d2d train` does not support `observe`.
        - With `objective="rate"` or `reward="rate"`, any UEs that a fixed policy plays optimise
          the rate too, and pictures show the rate.
        - For a curriculum, set `scenario`, `max_cycles`, `reward`, `qos_penalty`, `objective` or
          `cellular_weight` as an attribute, or with `set_attr`. A new scenario or deadline takes
          effect at the next reset. The scenario must keep the task and the numbers of pairs, cells
          and channels. If another library wraps the environment, set the option on
          `env.unwrapped`, or with the wrapper's `set_wrapper_attr`.
        - `reset(options={"gains": one_drop})` plays a given drop, and `{"first_drop": i}` skips
          to drop i. In the training stream, your own `gains` are drawn at random. The other
          streams play them in order, and `reset(seed=i)` starts from drop i.
        - A clone of an environment first finishes the current episode. After that, a clone of an
          unseeded environment draws independent drops. Each pickled or forked clone of a seeded
          environment draws different but reproducible drops, so that workers do not repeat each
          other. A `deepcopy` of a seeded environment plays exactly the same drops as the
          original.

    Examples:
        >>> env = d2d_env.parallel_env("paper", reward="difference")
        >>> observations, infos = env.reset(seed=0)
        >>> observations["pair_0"].shape, env.action_space("pair_0").shape
        ((11,), (3,))
        >>> actions = {agent: env.action_space(agent).sample() for agent in env.agents}
        >>> observations, rewards, terminations, truncations, infos = env.step(actions)
        >>> list(infos["pair_0"])
        ['rate', 'power_w', 'ee', 'qos_met']
    """

    metadata: dict[str, Any] = {  # noqa: RUF012
        "name": "d2d_v0",
        **Renderer.metadata(),
        "is_parallelizable": True,
    }

    def __init__(
        self,
        scenario: ScenarioLike | None = None,
        max_cycles: int | None = None,
        reward: str | RewardFunction | None = None,
        render_mode: str | None = None,
        *,
        qos_penalty: float = 0.0,
        pad: bool = False,
        gains: ArrayLike | None = None,
        positions: Positions | None = None,
        stream: str = "training",
        neighbours: int = 0,
        observe: ObserveFunction | None = None,
        objective: str = "ee",
        cellular_weight: float = 1.0,
        guard: GuardOption = False,
        levels: PowerLevels = None,
        version: int = 0,
    ) -> None:
        version_class = version_numbered(version)
        if reward is None:
            reward = version_class.default_reward
        self._renderer = Renderer(render_mode)
        self.render_mode = render_mode

        source = DropSource(scenario, gains, positions)
        options = Options(
            source.scenario, max_cycles, reward, qos_penalty, objective, cellular_weight
        )
        options.warn_of_unplayed_slots(source)
        observation_options = ObservationOptions(neighbours, observe)
        action_options = ActionOptions(guard, levels)
        action_options.warn_of_no_effect(source.scenario)
        self.simulator = Simulator(
            n_envs=1,
            source=source,
            options=options,
            observation_options=observation_options,
            stream=stream,
            action_options=action_options,
            version=version_class,
        )

        # Version 1's observations are already padded by the simulator.
        is_version_1 = version_class.number == 1
        self._needs_padding = pad and not is_version_1
        # `pad` is a `FixedOption`, which raises on assignment, so write to `__dict__` instead.
        self.__dict__["pad"] = self._needs_padding or is_version_1

        self.metadata = {**self.metadata, "name": version_class.name_of(self.simulator.task)}
        self._seed: int | None = None
        self._set_up_agents()

    def _set_up_agents(self) -> None:
        """Name the agents, and find each agent's spaces and its part of the simulator's arrays."""
        simulator = self.simulator
        self.possible_agents = agent_names(self.scenario)
        self.agents: list[str] = []
        # A step copies this dict for `terminations` and `truncations`, which is faster than
        # building new dicts.
        self._all_false = dict.fromkeys(self.possible_agents, False)

        self.observation_spaces = {}
        self.action_spaces = {}
        action_sizes = []
        for agent in self.possible_agents:
            # With padding, every agent gets the spaces of a pair.
            role = "pair" if self._needs_padding else role_of(agent)
            self.observation_spaces[agent] = spaces.observation_space(simulator, role)
            self.action_spaces[agent] = spaces.action_space(simulator, role)
            action_sizes.append(simulator.version.layouts[role].n_channels)
        self._joiner = AgentActionJoiner(simulator, self.possible_agents, action_sizes)

        edges = itertools.pairwise([0, *simulator.version.rows.ends])
        self._observation_columns = [slice(start, stop) for start, stop in edges]

    @property
    def gains(self) -> Array:
        """A copy of the true gains of the last step, (K, links, links)."""
        return self.simulator.links.gains[0].copy()

    @property
    def powers_w(self) -> Array:
        """A copy of the powers of the last step, (K, links)."""
        return self.simulator.links.powers_w[0].copy()

    @property
    def positions(self) -> Positions | None:
        """The devices' positions in the last step, or None if only the gains are known."""
        positions = self.simulator.positions
        return None if positions is None else positions.select(0)

    @functools.cached_property
    def state_space(self) -> Box:
        return spaces.state_space(self.scenario)

    @functools.cached_property
    def np_random(self) -> np.random.Generator:
        """A generator for wrappers to use. `reset` seeds it, but no drop is drawn from it."""
        return np.random.default_rng(self._seed)

    def observation_space(self, agent: str) -> Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: Mapping[str, Any] | None = None
    ) -> tuple[dict[str, Array], Infos]:
        """Start an episode, with all powers at zero.

        Args:
            seed: If given, start again from that seed's first drop. Otherwise, continue with the
                next drop.
            options: A dict that may hold "gains", the linear gains to play, and "first_drop", the
                index of a drop to skip to.

        Returns:
            The observations and the infos, by agent.
        """
        simulator = self.simulator
        follows_an_episode = seed is None and simulator.is_over
        last_links = simulator.links if follows_an_episode else None

        rows = simulator.reset(seed, options)
        self.agents = self.possible_agents.copy()
        if seed is not None:
            self._seed = seed
            self.__dict__.pop("np_random", None)  # The next access recreates it from this seed.
        self._renderer.follow(simulator)

        infos = self._infos_by_agent(simulator.links)
        self._add_last_episode_infos(infos, last_links)
        return self._observations_by_agent(rows), infos

    def step(
        self, actions: Mapping[str, ArrayLike]
    ) -> tuple[dict[str, Array], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Play one slot.

        Args:
            actions: By agent, (channels,) in [-1, 1]. With `levels`, each action is an integer.

        Returns:
            Observations, rewards, terminations, truncations and infos, by agent. An info holds
            `rate` in bit/s/Hz, `power_w`, `ee` in bit/J/Hz, and `qos_met`.
        """
        simulator = self.simulator
        # There are no agents before the first reset or after the last step, and the check raises.
        if not self.agents:
            simulator.check_running()
        rows, reward_rows = simulator.step(self._joiner.join(actions))

        observations = self._observations_by_agent(rows)
        rewards = dict(zip(self.possible_agents, reward_rows.tolist()[0]))
        infos = self._infos_by_agent(simulator.links)

        if simulator.is_over:
            terminations = dict.fromkeys(self.possible_agents, self.terminates)
            truncations = dict.fromkeys(self.possible_agents, not self.terminates)
            self.agents = []
        else:
            terminations = self._all_false.copy()
            truncations = self._all_false.copy()

        if self.render_mode:
            self._renderer.follow(simulator)
        return observations, rewards, terminations, truncations, infos

    def check_action(self, agent: str, action: Any) -> Array:
        """Check one agent's action, and return a copy of it."""
        return self._joiner.check_action(agent, action)

    def state(self) -> Array:
        """Return all true gains, scaled as in an observation, and then all powers as actions."""
        return self.simulator.state()[0]

    def render(self, mode: str | None = None) -> Array | str | None:
        """Draw the last step in `render_mode`. RLlib passes `mode`, which takes precedence."""
        return self._renderer.show(self.simulator, mode or self.render_mode)

    def close(self) -> None:
        self._renderer.close()

    def _observations_by_agent(self, rows: Array) -> dict[str, Array]:
        """Return each agent's part of the simulator's one row, with any padding."""
        row = rows[0]
        observations = {}
        for agent, columns in zip(self.possible_agents, self._observation_columns):
            observations[agent] = row[columns]

        if self._needs_padding:
            pair_layout = self.simulator.layouts["pair"]
            cellular_layout = self.simulator.layouts["cellular"]
            cellular_agents = self.possible_agents[self.scenario.n_pairs :]
            for agent in cellular_agents:
                observations[agent] = cellular_layout.convert(observations[agent], pair_layout)
        return observations

    def _infos_by_agent(self, links: Links) -> Infos:
        """Return each agent's results in the simulator's one copy, as plain Python numbers."""
        infos = {}
        for agent, rate, power_w, ee, qos_met in zip(
            self.possible_agents,
            links.rate.tolist()[0],
            links.power_w.tolist()[0],
            links.ee.tolist()[0],
            links.qos_met.tolist()[0],
        ):
            infos[agent] = {"rate": rate, "power_w": power_w, "ee": ee, "qos_met": qos_met}
        return infos

    def _add_last_episode_infos(self, infos: Infos, last_links: Links | None) -> None:
        """Add the previous episode's final infos to a reset's infos, or zeros if there are none.

        SuperSuit and AgileRL reset inside the last step, and return the reset's infos in place of
        the step's infos. The final infos would otherwise be lost.
        """
        if last_links is None:
            last_infos = dict.fromkeys(infos, _ZERO_INFO)
        else:
            last_infos = self._infos_by_agent(last_links)

        for agent, info in infos.items():
            last_info = last_infos[agent]
            info["last_episode_rate"] = last_info["rate"]
            info["last_episode_power_w"] = last_info["power_w"]
            info["last_episode_ee"] = last_info["ee"]
            info["last_episode_qos_met"] = last_info["qos_met"]

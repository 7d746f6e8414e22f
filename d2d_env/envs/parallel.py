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

_INFO_OF_NO_EPISODE = {"rate": 0.0, "power_w": 0.0, "ee": 0.0, "qos_met": False}


class D2DParallelEnv(Adjustable, ParallelEnv):
    """Energy-efficient power control by D2D pairs and cellular UEs on K uplink channels.

    Agents are `pair_0`, ... (K channels each) and `cellular_0`, ... (one channel each).

    | Action, per channel | Power                                                     |
    | ------------------- | --------------------------------------------------------- |
    | a in [-1, 1]        | cap * ((1 + 1e5)^((a + 1) / 2) - 1) / 1e5, within the cap |

    | Observation                       | Scale                       |
    | --------------------------------- | --------------------------- |
    | per channel: own gain             | dB of gain / noise, over 50 |
    | per channel: interference + noise | dB above the noise, over 50 |
    | per channel: own last power       | the action's                |
    | power cap                         | dBW over 50                 |
    | minimum rate                      | ln(1 + rate)                |

    | `reward`     | Each agent earns                                         |
    | ------------ | -------------------------------------------------------- |
    | "ee"         | its own EE, bit/J/Hz                                     |
    | "team"       | the network EE                                           |
    | "difference" | its own EE, less the EE its signal takes from the others |
    | "rate"       | its own rate, bit/s/Hz                                   |
    | "scaled"     | its own EE over a reference, cut below its minimum rate  |
    | a function   | `function(links)[0, ue]`, from a `Links` batch           |

    Episodes are truncated after `max_cycles` steps. In the task "one-channel", a pair sends only
    on the channel of its largest action. For the task "delivery", see `delivery_v0`.

    Args:
        scenario: A preset's name, the path of a scenario file, or a `Scenario`. By default that of
            exported `gains`, or else "paper".
        max_cycles: The steps in an episode, in place of the scenario's 20.
        reward: A name from the table above, a function of `Links`, or "module:function". By
            default "ee", or in version 1 "scaled".
        render_mode: "rgb_array", "human" or "ansi".
        qos_penalty: Subtracted from the reward, times the share of the minimum rate that is missed.
        pad: Whether cellular UEs get a pair's spaces. Only their first action then counts.
        gains: Your own drops in place of random ones: linear, (drops, K, tx, rx), or traces (drops,
            slots, K, tx, rx).
        positions: Your own layouts, which get the scenario's shadowing and fading.
        stream: Whose drops to play: "training", "validation" or "evaluation". They share none.
        neighbours: How many victims, and as many interferers, report to a UE on each channel.
        observe: A function of `Links` that gives (copies, UEs) or (copies, UEs, n) numbers. They
            end each observation, unscaled.
        objective: What the rewards "team" and "difference" count: "ee" or "rate".
        cellular_weight: How many times those two rewards count each cellular UE.
        guard: Whether to top up a rate or a deadline that a UE's own observation says it would
            miss. "feasible" also silences a UE whose cap cannot reach its rate.
        levels: Makes an action a whole number: 0 is silence, and 1 + channel * n + level sends on
            one channel. Give n, for levels even in dB over the 30 dB up to the cap, or a list of
            watts.
        version: 1 gives `d2d_v1.parallel_env`, whose spaces are always alike.

    Notes:
        - Observations are float32 within ±8. A dead channel's gain reads -8, and the last power
          reads -1 after a reset. With `pad`, a cellular UE's channel comes first, and the others
          read 0.
        - An action that is missing, not finite or of the wrong size raises a `ValueError` that
          names the agent, and the environment stays as it was.
        - Infos hold `rate`, the transmit power `power_w`, `ee` and `qos_met`. A reset's infos also
          have `last_episode_ee` and so on, from the last step of the episode that has just ended.
          These are 0 after a seed.
        - `state()` holds all true gains on the gain's scale, and then all powers as actions.
          `gains`, `powers_w` and `positions` belong to the last step.
        - `max_cycles` does not change `env.scenario`. "human" draws in a window or a notebook, and
          warns if there is neither.
        - With `levels=1`, the one level is the cap. A level in watts above the cap is the cap. A
          padded cellular UE sends on its own channel, whichever it names.
        - The guard reads the UE's last observation, with its noise and delay. "feasible" also
          spreads the whole cap over several channels where one is not enough. Rewards and the next
          observation are of the powers that were sent.
        - The numbers of `observe` come last, also with `pad`, and have no bounds. They must be
          finite, also at the reset, when all powers are 0. The function should depend on `links`
          alone: it is also called on a made-up network, to count its numbers. `links` has no
          measurement noise or delay, and does not show a slot that `pilots` measure. To play a
          built-in policy in such an environment, set `policy.observe` to the same function. `d2d
          train` does not take it.
        - With `objective="rate"` or `reward="rate"`, fixed players and pictures follow the rate
          too.
        - For a curriculum, set `scenario`, `max_cycles` or the four reward options as attributes,
          or by `set_attr`. A scenario or a deadline acts from the next reset, and must keep its
          sizes. Through another library's wrapper, use `env.unwrapped` or its `set_wrapper_attr`.
        - `reset(options={"gains": one_drop})` plays a given drop, and `{"first_drop": i}` skips to
          drop i. Your own `gains` are drawn at random in the training stream. The other streams
          play them in order, and `reset(seed=i)` starts from drop i.
        - A copy of an environment finishes the current episode. After that, an unseeded copy draws
          drops of its own. Each pickled or forked copy of a seeded environment branches off
          repeatably, so that workers do not replay each other. Its `deepcopy` is an exact twin.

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

        # Version 1's observations come from the simulator padded already.
        is_version_1 = version_class.number == 1
        self._needs_padding = pad and not is_version_1
        # `pad` is a fixed option, which refuses a plain assignment.
        self.__dict__["pad"] = self._needs_padding or is_version_1

        self.metadata = {**self.metadata, "name": version_class.name_of(self.simulator.task)}
        self._seed: int | None = None
        self._set_up_agents()

    def _set_up_agents(self) -> None:
        """Name the agents, and find each one's spaces and its part of the simulator's arrays."""
        simulator = self.simulator
        self.possible_agents = agent_names(self.scenario)
        self.agents: list[str] = []
        # Each step copies this dict for its end flags, which is quicker than building it anew.
        self._all_false = dict.fromkeys(self.possible_agents, False)

        self.observation_spaces = {}
        self.action_spaces = {}
        action_sizes = []
        for agent in self.possible_agents:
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
        """The devices' positions in the last step, or None if the gains come from no positions."""
        positions = self.simulator.positions
        return None if positions is None else positions.select(0)

    @functools.cached_property
    def state_space(self) -> Box:
        return spaces.state_space(self.scenario)

    @functools.cached_property
    def np_random(self) -> np.random.Generator:
        """A generator for wrappers to use. It follows the seed, but no drop is drawn from it."""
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
            seed: Starts again at the first drop of that seed. Without one, the next drops are
                played.
            options: "gains" plays the given linear gains, and "first_drop" skips to that drop of
                the seed.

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
            self.__dict__.pop("np_random", None)  # The next use makes it anew, from this seed.
        self._renderer.follow(simulator)

        infos = self._infos_by_agent(simulator.links)
        self._add_last_episode(infos, last_links)
        return self._observations_by_agent(rows), infos

    def step(
        self, actions: Mapping[str, ArrayLike]
    ) -> tuple[dict[str, Array], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Play one slot.

        Args:
            actions: By agent: (channels,) in [-1, 1], or with `levels` a whole number.

        Returns:
            Observations, rewards, terminations, truncations and infos, by agent. An info holds
            `rate` in bit/s/Hz, `power_w`, `ee` in bit/J/Hz, and `qos_met`.
        """
        simulator = self.simulator
        if not self.agents:  # There are none before the first reset, and after the last step.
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
        """Return all true gains on the observation's scale, and then all powers as actions."""
        return self.simulator.state()[0]

    def render(self, mode: str | None = None) -> Array | str | None:
        """Draw the last step as `render_mode` says, or as `mode` says, since RLlib passes one."""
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

    def _add_last_episode(self, infos: Infos, last_links: Links | None) -> None:
        """Add the final infos of the episode that has just ended, or zeros, to a reset's infos.

        SuperSuit and AgileRL reset inside the last step, and return the reset's infos in place of
        that step's.
        """
        if last_links is None:
            last_infos = dict.fromkeys(infos, _INFO_OF_NO_EPISODE)
        else:
            last_infos = self._infos_by_agent(last_links)

        for agent, info in infos.items():
            last_info = last_infos[agent]
            info["last_episode_rate"] = last_info["rate"]
            info["last_episode_power_w"] = last_info["power_w"]
            info["last_episode_ee"] = last_info["ee"]
            info["last_episode_qos_met"] = last_info["qos_met"]

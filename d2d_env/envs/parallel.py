"""The PettingZoo parallel environment: a batch of one, with dicts by agent."""

# ruff: noqa: B905 (zip's keyword costs 2% of a step)
import functools
import itertools
import math
import operator
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike
from pettingzoo import ParallelEnv

from d2d_env.channels.positions import Positions
from d2d_env.channels.source import DropSource
from d2d_env.envs.adjustable import Adjustable
from d2d_env.game import spaces
from d2d_env.game.action_options import ActionOptions, PowerLevels
from d2d_env.game.actions import check_action, check_action_keys
from d2d_env.game.guard import GuardOption
from d2d_env.game.observation_options import ObservationOptions, ObserveFunction
from d2d_env.game.rewards import RewardFunction
from d2d_env.game.simulator import Options, Simulator
from d2d_env.game.versions import version_numbered
from d2d_env.inputs.arrays import Array
from d2d_env.physics.links import Links
from d2d_env.rendering.renderer import Renderer
from d2d_env.scenario.presets import ScenarioLike
from d2d_env.scenario.radio import links_of_role, nth_channel, radio_of
from d2d_env.scenario.roles import agent_names, role_of, role_slice, roles_of

Infos = dict[str, dict[str, float | bool]]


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
        - Infos hold `rate`, the transmit power `power_w`, `ee` and `qos_met`. A reset's also have
          `last_episode_ee` and so on: those of the episode that has just ended, or 0 after a seed.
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
          drops of its own. Each pickled or forked copy of a seeded one branches off repeatably, so
          that workers do not replay each other. `deepcopy` of a seeded one gives an exact twin.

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
        kind = version_numbered(version)
        reward = kind.default_reward if reward is None else reward
        self._renderer = Renderer(render_mode)
        self.render_mode = render_mode
        source = DropSource(scenario, gains, positions)
        options = Options(
            source.scenario, max_cycles, reward, qos_penalty, objective, cellular_weight
        )
        options.warn_of_unplayed_slots(source)
        observing, acting = ObservationOptions(neighbours, observe), ActionOptions(guard, levels)
        acting.warn_of_no_effect(source.scenario)
        self.simulator = Simulator(
            1, source, options, observing, stream, action_options=acting, version=kind
        )
        self.metadata = {
            **self.metadata,
            "name": self.simulator.version.name_of(self.simulator.task),
        }
        self._pads = pad = pad and not version
        self.__dict__["pad"] = pad or bool(version)  # Past the refusal to set it.
        self.possible_agents = agent_names(self.scenario)
        self.agents: list[str] = []
        roles = {agent: "pair" if pad else role_of(agent) for agent in self.possible_agents}
        layouts = self.simulator.version.layouts
        self.observation_spaces = {
            agent: spaces.observation_space(self.simulator, role) for agent, role in roles.items()
        }
        self.action_spaces = {
            agent: spaces.action_space(self.simulator, role) for agent, role in roles.items()
        }
        self._action_sizes = [layouts[role].n_channels for role in roles.values()]
        self._is_discrete = levels is not None
        # With `pad`, only a cellular UE's first action counts.
        first_actions = np.cumsum([0, *self._action_sizes])[radio_of(self.scenario).owner]
        self._action_of_link = (first_actions + nth_channel(self.scenario)).reshape(1, -1)
        self._pick_actions = operator.itemgetter(*self.possible_agents)
        no, yes = (dict.fromkeys(self.possible_agents, flag) for flag in (False, True))
        self._flags = {False: (no, no), True: (yes, no) if self.terminates else (no, yes)}
        self._seed: int | None = None
        self._spans = [
            slice(*ends) for ends in itertools.pairwise([0, *self.simulator.version.rows.ends])
        ]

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
        """Where the devices stand. None when the gains come from no positions."""
        positions = self.simulator.positions
        return None if positions is None else positions.select(0)

    @functools.cached_property
    def state_space(self) -> Box:
        return spaces.state_space(self.scenario)

    @functools.cached_property
    def np_random(self) -> np.random.Generator:
        """For wrappers. It follows the seed, but no drop is drawn from it."""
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
        last = self.simulator.links if seed is None and self.simulator.is_over else None
        rows = self.simulator.reset(seed, options)
        self.agents = self.possible_agents[:]
        if seed is not None:
            self._seed = seed
            self.__dict__.pop("np_random", None)
        self._renderer.follow(self.simulator)
        observations, _, infos = self._by_agent(rows, self.simulator.links.ee)  # No reward yet.
        # SuperSuit and AgileRL reset inside the last step, and give these infos for that step's.
        ended = zip(*_info_lists(last)) if last else itertools.repeat((0.0, 0.0, 0.0, False))
        for info, (rate, power_w, ee, qos_met) in zip(infos.values(), ended):
            info["last_episode_rate"], info["last_episode_power_w"] = rate, power_w
            info["last_episode_ee"], info["last_episode_qos_met"] = ee, qos_met
        return observations, infos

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
        if not self.agents:
            simulator.check_running()
        joined = self._join_choices(actions) if self._is_discrete else self._join(actions)
        observations, rewards, infos = self._by_agent(*simulator.step(joined))
        is_over = simulator.n_steps >= simulator.max_cycles
        terminations, truncations = self._flags[is_over]
        if is_over:
            self.agents = []
        if self.render_mode:
            self._renderer.follow(self.simulator)
        return observations, rewards, terminations.copy(), truncations.copy(), infos

    def state(self) -> Array:
        """All true gains on the observation's scale, then all powers on the action's."""
        return self.simulator.state()[0]

    def render(self, mode: str | None = None) -> Array | str | None:
        """`mode` exists because RLlib passes one. It defaults to `render_mode`."""
        return self._renderer.show(self.simulator, mode or self.render_mode)

    def close(self) -> None:
        self._renderer.close()

    def _join(self, actions: Mapping[str, Any]) -> Array:
        """Every link's action. Well-formed arrays skip the checks by agent."""
        agents = self.possible_agents
        try:
            # Of a lone agent, itemgetter gives no tuple, and the checks by agent take over.
            parts = self._pick_actions(actions)
            joined = np.concatenate(parts, dtype=float)
            is_sound = (
                joined.ndim == 1
                and len(actions) == len(agents)
                and list(map(len, parts)) == self._action_sizes
                and math.isfinite(joined.dot(joined))  # NumPy's quickest.
            )
        except (LookupError, TypeError, ValueError, RuntimeError):
            is_sound = False
        if not is_sound:
            check_action_keys(actions, agents, agents)
            parts = [actions[agent] for agent in agents]
            joined = np.concatenate([*map(check_action, agents, parts, self._action_sizes)])
        return joined[self._action_of_link]

    def _join_choices(self, choices: Mapping[str, Any]) -> Array:
        agents, scenario = self.possible_agents, self.scenario
        check_action_keys(choices, agents, agents)
        checked = np.array([self.check_action(agent, choices[agent]) for agent in agents])
        joined = np.empty(math.prod(scenario.powers_shape))
        for role in roles_of(scenario):
            actions = self.simulator.from_choices(role, checked[role_slice(scenario, role)])
            joined[links_of_role(scenario, role)] = actions
        return joined[None]

    def check_action(self, agent: str, action: Any) -> Array:
        """A checked copy of one agent's action."""
        n_channels = self._action_sizes[self.possible_agents.index(agent)]
        if self._is_discrete:
            options = self.simulator.action_options
            return options.check_choices(f"the action of {agent}", action, (), n_channels)
        return check_action(agent, action, n_channels).copy()

    def _by_agent(
        self, rows: Array, earned: Array
    ) -> tuple[dict[str, Array], dict[str, float], Infos]:
        observations, rewards, infos, row = {}, {}, {}, rows[0]
        for agent, span, reward, rate, power_w, ee, qos_met in zip(
            self.possible_agents,
            self._spans,
            earned.tolist()[0],
            *_info_lists(self.simulator.now.links),
        ):
            observations[agent], rewards[agent] = row[span], reward
            infos[agent] = {"rate": rate, "power_w": power_w, "ee": ee, "qos_met": qos_met}
        if self._pads:
            layouts = self.simulator.layouts
            for agent in self.possible_agents[self.scenario.n_pairs :]:
                observations[agent] = layouts["cellular"].convert(
                    observations[agent], layouts["pair"]
                )
        return observations, rewards, infos


def _info_lists(links: Links) -> list[list[Any]]:
    """The rate, power, EE and `qos_met` of each UE: a batch of one has one list of each."""
    return links.rate.tolist() + links.power_w.tolist() + links.ee.tolist() + links.qos_met.tolist()

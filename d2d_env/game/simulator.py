"""`Simulator`: the state of a batch of episodes. Every environment is a view of one."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from d2d_env.channels.episodes import Slot
from d2d_env.channels.placement import Positions
from d2d_env.channels.randomness import DropStream
from d2d_env.channels.source import DropSource, as_traces, replay
from d2d_env.errors import InputError, check_count
from d2d_env.game.actions import power_to_action
from d2d_env.game.observations import Layout, to_log_scale
from d2d_env.game.rewards import Reward, RewardFunction
from d2d_env.game.sensors import Sensors
from d2d_env.game.step import play_slot
from d2d_env.inputs.arrays import Array
from d2d_env.jit.threads import run_over_drops
from d2d_env.physics.links import Links
from d2d_env.scenario.arrays import check_batch_size, own_gains
from d2d_env.scenario.presets import ScenarioLike
from d2d_env.scenario.radio import links_by_ue, radio_of


@dataclass(slots=True)
class State:
    """What one step leaves behind."""

    slot: Slot
    own_gain: Array
    silent_observations: Array  # Of this slot's gains, had no UE sent.
    links: Links


class Simulator:
    """`n_envs` episodes in lockstep. A step makes new arrays and never writes to earlier ones."""

    def __init__(
        self,
        n_envs: int,
        scenario: ScenarioLike = "paper",
        max_cycles: int = 20,
        reward: str | RewardFunction = "ee",
        qos_penalty: float = 0.0,
        gains: ArrayLike | None = None,
        positions: Positions | None = None,
        stream: str = "training",
        copies_per_drop: int = 1,
    ) -> None:
        self.source = DropSource(scenario, gains, positions)
        self.scenario = self.source.scenario
        self.n_envs = check_count("n_envs", n_envs)
        check_batch_size(self.scenario, self.n_envs, "n_envs")
        self.max_cycles = check_count("max_cycles", max_cycles)
        self.n_steps = 0
        self._copies_per_drop = copies_per_drop
        self._reward = Reward(reward, qos_penalty)
        self._stream = DropStream(stream)
        self._radio, self.layout = radio_of(self.scenario), Layout(self.scenario)
        columns = self.layout.gain_columns.ravel()[links_by_ue(self.scenario)]
        self._measured_columns = np.append(columns, columns + 1)
        self._tables = (tuple(self._radio), self.layout.gain_columns)
        self._per_link = (self.n_envs, *self.scenario.powers_shape)
        self._per_ue = (self.n_envs, self.scenario.n_ues)
        self._work_per_drop = math.prod(self.scenario.gains_shape)
        self._silence = (  # The arrays of `Links` after its gains, while no UE sends.
            np.zeros(self._per_link),
            np.full(self._per_link, self.scenario.noise_power_w),
            *np.zeros((3, *self._per_ue)),
            np.full(self._per_ue, self._radio.min_rate == 0),
        )
        self._now: State | None = None

    @property
    def now(self) -> State:
        if self._now is None:
            raise RuntimeError("The environment has no episode yet. Call reset() first.")
        return self._now

    @property
    def links(self) -> Links:
        """What the last powers achieved, on the gains they met."""
        return self.now.links

    @property
    def positions(self) -> Positions | None:
        return self.now.slot.positions

    @property
    def is_over(self) -> bool:
        return self.n_steps >= self.max_cycles

    def reset(self, seed: int | None = None, options: Mapping[str, Any] | None = None) -> Array:
        """Start the next drops with all powers at zero, and return the observations."""
        options = options or {}
        given = None if options.get("gains") is None else self._given_slot(options["gains"])
        n_drops = self.n_envs // self._copies_per_drop
        random = self._stream.take(n_drops, seed, options.get("first_drop"), self._copies_per_drop)
        slot = given or self.source.start(random, in_order=self._stream.name == "evaluation")
        own_gain = own_gains(slot.gains).copy()
        silent = self.layout.observe_silence(own_gain)
        self._now = State(slot, own_gain, silent, Links(self.scenario, slot.gains, *self._silence))
        observations = silent.copy()
        self.n_steps, self.random = 0, random
        self._sensors = Sensors(self.scenario, random, self._measured_columns)
        self._sensors.distort(0, observations)
        return observations

    def check_running(self) -> None:
        if self.now and self.n_steps >= self.max_cycles:
            raise RuntimeError("The episode has ended. Call reset() before stepping again.")

    def step(self, actions: Array) -> tuple[Array, Array]:
        """Observations and rewards for checked float64 actions, (n_envs, all links).

        The rewards may be a view of the state: copy them before handing them on.
        """
        before, per_link, per_ue = self.now, self._per_link, self._per_ue
        slot, own_gain, silent = (
            before.slot.following(),
            before.own_gain,
            before.silent_observations,
        )
        if slot is not before.slot:
            own_gain = own_gains(slot.gains).copy()
            silent = self.layout.observe_silence(own_gain)
        gains, observations = slot.gains, silent.copy()
        powers_w, heard_w, met = np.empty(per_link), np.empty(per_link), np.empty(per_ue, bool)
        rate, power_w, ee = np.empty(per_ue), np.empty(per_ue), np.empty(per_ue)
        arrays = (gains, own_gain, actions, powers_w, heard_w, rate, power_w, ee, met, observations)
        run_over_drops(play_slot, self._work_per_drop, self._tables, *arrays)
        links = Links(self.scenario, gains, powers_w, heard_w, rate, power_w, ee, met)
        rewards = self._reward(links)
        # The state changes last, so that an error leaves the episode as it was.
        self._now = State(slot, own_gain, silent, links)
        self.n_steps += 1
        self._sensors.distort(self.n_steps, observations)
        return observations, rewards

    def state(self) -> Array:
        """All true gains on the observation's scale, then all powers on the action's."""
        links, caps_w = self.links, self._radio.max_power_w[self._radio.owner]
        gain_levels = to_log_scale(links.gains / self.scenario.noise_power_w)
        power_levels = power_to_action(links.powers_w[..., None], caps_w)
        return np.hstack([part.reshape(self.n_envs, -1) for part in (gain_levels, power_levels)])

    def _given_slot(self, gains: ArrayLike) -> Slot:
        traces = as_traces(gains)
        if traces.shape[2:] != self.scenario.gains_shape or len(traces) not in (1, self.n_envs):
            raise InputError(
                f"options['gains'] has shape {np.shape(gains)}. Give one drop of shape "
                f"{self.scenario.gains_shape} (channel, transmitter, receiver), or one for each "
                f"of the {self.n_envs} copies."
            )
        return replay(traces.copy(), np.arange(self.n_envs) % len(traces))

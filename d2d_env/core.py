"""`Simulator`: the state of a batch of episodes. Every environment is a view of one."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from d2d_env.actions import power_to_action
from d2d_env.arrays import Array, check_batch_size
from d2d_env.channels.episodes import Slot
from d2d_env.channels.placement import Positions
from d2d_env.channels.randomness import DropStream
from d2d_env.channels.source import DropSource, as_traces, replay
from d2d_env.compiled import run_over_drops
from d2d_env.errors import InputError, check_count
from d2d_env.observations import Layout, observe_gains, to_log_scale
from d2d_env.physics import Links, radio_of
from d2d_env.presets import ScenarioLike
from d2d_env.rewards import Reward, RewardFunction
from d2d_env.scenario import Scenario
from d2d_env.sensors import Sensors
from d2d_env.transmit import transmit


@dataclass(slots=True)
class Moment:
    """What one step leaves behind, as the kernel wrote it."""

    slot: Slot
    held: Array  # The observations of these gains in silence.
    per_link_w: Array  # Powers and interference.
    scores: Array  # Rate, total power, EE, and 1 where the minimum rate is met.

    def links(self, scenario: Scenario) -> Links:
        (powers_w, heard_w), (rate, power_w, ee, met) = self.per_link_w, self.scores
        return Links(scenario, self.slot.gains, powers_w, heard_w, rate, power_w, ee, met > 0)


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
        self.layout = layout = Layout.of(self.scenario)
        self._measured_columns = np.append(layout.gain_by_action, layout.gain_by_action + 1)
        # In one plain tuple, which Numba takes in quickly.
        self._constants = (*radio_of(self.scenario), layout.gain_by_link, layout.gain_by_action)
        self._per_link_shape = (2, self.n_envs, *self.scenario.powers_shape)
        self._scores_shape = (4, self.n_envs, self.scenario.n_ues)
        self._work_per_drop = math.prod(self.scenario.gains_shape)
        self._silence = per_link_w, scores = (
            np.zeros(self._per_link_shape),
            np.zeros(self._scores_shape),
        )
        per_link_w[1], scores[3] = (
            self.scenario.noise_power_w,
            radio_of(self.scenario).min_rate == 0,
        )
        self._now: Moment | None = None

    @property
    def now(self) -> Moment:
        if self._now is None:
            raise RuntimeError("The environment has no episode yet. Call reset() first.")
        return self._now

    @property
    def links(self) -> Links:
        """What the last powers achieved, on the gains they met."""
        return self.now.links(self.scenario)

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
        self._now = Moment(slot, self._observe_gains(slot), *self._silence)
        observations = self._now.held.copy()
        self.n_steps, self.random = 0, random
        self._sensors = Sensors(self.scenario, random, self._measured_columns)
        self._sensors.distort(0, observations)
        return observations

    def check_running(self) -> None:
        if self.now and self.n_steps >= self.max_cycles:
            raise RuntimeError("The episode has ended. Call reset() before stepping again.")

    def step(self, actions: Array) -> tuple[Array, Array]:
        """Observations and rewards for checked float64 actions, (n_envs, N * K + K).

        The rewards may be a view of the state: copy them before handing them on.
        """
        before = self.now
        slot = before.slot.following()
        held = before.held if slot is before.slot else self._observe_gains(slot)
        now = Moment(slot, held, np.empty(self._per_link_shape), np.empty(self._scores_shape))
        observations = np.empty(held.shape, np.float32)
        arrays = (slot.gains, held, actions, now.per_link_w, now.scores, observations)
        run_over_drops(transmit, self.n_envs, self._work_per_drop, self._constants, *arrays)
        # Building Links would be a tenth of a small step's time, and the default needs none.
        rewards = (
            now.scores[2] if self._reward.is_own_ee else self._reward(now.links(self.scenario))
        )
        # The state changes last, so that an error leaves the episode as it was.
        self._now = now
        self.n_steps += 1
        self._sensors.distort(self.n_steps, observations)
        return observations, rewards

    def state(self) -> Array:
        """All true gains on the observation's scale, then all powers on the action's."""
        links, n_pairs = self.links, self.scenario.n_pairs
        caps_w = np.empty(self.scenario.powers_shape)
        caps_w[:, :-1], caps_w[:, -1] = np.split(radio_of(self.scenario).max_power_w, [n_pairs])
        gain_levels = to_log_scale(links.gains / self.scenario.noise_power_w)
        power_levels = power_to_action(links.powers_w[..., None], caps_w)
        return np.hstack([part.reshape(self.n_envs, -1) for part in (gain_levels, power_levels)])

    def _observe_gains(self, slot: Slot) -> Array:
        layout, noise_w = self.layout, self.scenario.noise_power_w
        held = np.empty((self.n_envs, len(layout.blank)), np.float32)
        arguments = (noise_w, slot.gains, layout.blank, layout.gain_by_link, held)
        run_over_drops(observe_gains, self.n_envs, len(layout.blank), *arguments)
        return held

    def _given_slot(self, gains: ArrayLike) -> Slot:
        traces = as_traces(gains)
        if traces.shape[2:] != self.scenario.gains_shape or len(traces) not in (1, self.n_envs):
            raise InputError(
                f"options['gains'] has shape {np.shape(gains)}. Give one drop of shape "
                f"{self.scenario.gains_shape} (channel, transmitter, receiver), or one for each "
                f"of the {self.n_envs} copies."
            )
        return replay(traces.copy(), np.arange(self.n_envs) % len(traces))

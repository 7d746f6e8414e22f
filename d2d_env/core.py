"""`Simulator`: the state of a batch of episodes. Every environment is a view of one."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from d2d_env.actions import apply_actions
from d2d_env.arrays import Array, check_batch_size
from d2d_env.channels.episodes import Slot
from d2d_env.channels.placement import Positions
from d2d_env.channels.randomness import DropStream, RepeatedDrops
from d2d_env.channels.source import DropSource, as_traces, replay
from d2d_env.compiled import kernel, run_over_drops
from d2d_env.errors import InputError, check_count
from d2d_env.observations import encode_limits, observation_size, to_log_scale, write_observations
from d2d_env.physics import Links, Radio, radio_of, score_ues, sum_interference
from d2d_env.presets import ScenarioLike
from d2d_env.rewards import Reward, RewardFunction
from d2d_env.sensors import Sensors

_DROPS_PER_BLOCK = 32
_NOT_RESET = "The environment has no episode yet. Call reset() first."


@kernel
def _transmit(
    start: int,
    stop: int,
    radio: Radio,
    gains: Array,
    actions: Array,
    powers_w: Array,
    power_levels: Array,
    interference_w: Array,
    scores: Array,
) -> None:
    # A block's arrays stay in the processor's cache through all three passes.
    for first in range(start, stop, _DROPS_PER_BLOCK):
        last = min(first + _DROPS_PER_BLOCK, stop)
        apply_actions(first, last, radio.max_power_w, actions, powers_w, power_levels)
        sum_interference(first, last, radio.noise_power_w, gains, powers_w, interference_w)
        score_ues(first, last, radio, gains, powers_w, interference_w, scores)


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
        self._radio = radio_of(self.scenario)
        self._limits = encode_limits(self._radio)
        n_channels, n_pairs = self.scenario.n_cellular, self.scenario.n_pairs
        self._n_observed = n_pairs * observation_size(n_channels) + n_channels * observation_size(1)
        self._work_per_drop = math.prod(self.scenario.gains_shape)
        self._links: Links | None = None

    @property
    def links(self) -> Links:
        """What the last powers achieved, on the gains they met."""
        if self._links is None:
            raise RuntimeError(_NOT_RESET)
        return self._links

    @property
    def positions(self) -> Positions | None:
        return None if self._links is None else self._slot.positions

    @property
    def is_over(self) -> bool:
        return self.n_steps >= self.max_cycles

    def reset(self, seed: int | None = None, options: Mapping[str, Any] | None = None) -> Array:
        """Start the next drops with all powers at zero, and return the observations."""
        options = options or {}
        given = None if options.get("gains") is None else self._given_slot(options["gains"])
        n_drops = self.n_envs // self._copies_per_drop
        random = self._stream.take(n_drops, seed, options.get("first_drop"))
        if self._copies_per_drop > 1:
            random = RepeatedDrops(random, self._copies_per_drop)
        slot = given or self.source.start(random, in_order=self._stream.name == "evaluation")
        shape = (self.n_envs, *self.scenario.powers_shape)
        noise_w = np.full(shape, self.scenario.noise_power_w)
        scores = np.zeros((3, self.n_envs, self.scenario.n_ues))
        links = Links(self.scenario, slot.gains, np.zeros(shape), noise_w, *scores)
        self.random, self._sensors = random, Sensors(self.scenario, random)
        return self._enter(0, slot, links, np.full(shape, -1.0, np.float32))

    def check_running(self) -> None:
        if self._links is None:
            raise RuntimeError(_NOT_RESET)
        if self.is_over:
            raise RuntimeError("The episode has ended. Call reset() before stepping again.")

    def step(self, actions: Array) -> tuple[Array, Array]:
        """Observations and rewards for checked float64 actions, (n_envs, N * K + K)."""
        slot = self._slot.following()
        shape = (self.n_envs, *self.scenario.powers_shape)
        powers_w, interference_w = np.empty(shape), np.empty(shape)
        power_levels = np.empty(shape, np.float32)
        scores = np.empty((3, self.n_envs, len(self._limits)))
        arrays = (slot.gains, actions, powers_w, power_levels, interference_w, scores)
        run_over_drops(_transmit, self.n_envs, self._work_per_drop, self._radio, *arrays)
        links = Links(
            self.scenario, slot.gains, powers_w, interference_w, scores[0], scores[1], scores[2]
        )
        rewards = self._reward(links)
        return self._enter(self.n_steps + 1, slot, links, power_levels), rewards

    def state(self) -> Array:
        """All true gains on the observation's scale, then all powers on the action's."""
        gain_levels = to_log_scale(self.links.gains / self.scenario.noise_power_w)
        parts = [part.reshape(self.n_envs, -1) for part in (gain_levels, self._power_levels)]
        return np.concatenate(parts, axis=1)

    def _enter(self, n_steps: int, slot: Slot, links: Links, power_levels: Array) -> Array:
        """Change the state. This comes last, so that an error leaves the episode as it was."""
        self.n_steps, self._slot, self._links = n_steps, slot, links
        self._power_levels = power_levels
        gain_levels, heard_levels = self._sensors.read(n_steps, links.gains, links.interference_w)
        levels = (gain_levels, heard_levels, power_levels)
        observations = np.empty((self.n_envs, self._n_observed), np.float32)
        write_observations(0, self.n_envs, *levels, self._limits, observations)
        return observations

    def _given_slot(self, gains: ArrayLike) -> Slot:
        traces = as_traces(gains)
        if traces.shape[2:] != self.scenario.gains_shape or len(traces) not in (1, self.n_envs):
            raise InputError(
                f"options['gains'] has shape {np.shape(gains)}. Give one drop of shape "
                f"{self.scenario.gains_shape} (channel, transmitter, receiver), or one for each "
                f"of the {self.n_envs} copies."
            )
        return replay(traces.copy(), np.arange(self.n_envs) % len(traces))

"""`RecurrentPlayer`: a `RecurrentNetwork` that plays one role, from observations to actions."""

import numpy as np

from d2d_baselines.policies.other_version import hears_only_noise
from d2d_baselines.policies.trained.recurrent import Memory, RecurrentNetwork
from d2d_baselines.policies.trained.recurrent_inputs import Measured, Ues, Victims, unit_power_w
from d2d_env import InputError, Observation, Scenario, power_to_action
from d2d_env.game.layout import Layout
from d2d_env.game.observation import decode
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.radio import circuit_w_of


class RecurrentPlayer:
    """Keeps a memory for each UE of a role, and knows the UE by its place in the call.

    A UE also forgets by itself when it is silent and hears only noise, as it does when an episode
    starts. So a loop that never calls `reset` gets the same actions. Rarely, a UE that has given
    up is in that state in mid-episode. It then forgets too, though it never did in training.
    """

    def __init__(self, network: RecurrentNetwork, scenario: Scenario, role: str) -> None:
        self._network = network
        self._scenario = scenario
        self._role = role
        self._memory: Memory | None = None

    def reset(self) -> None:
        self._memory = None

    def act(self, layout: Layout, observations: Array) -> Array:
        """Return the actions (..., UEs, channels) for observations (..., UEs, size)."""
        by_drop = observations.reshape(-1, *observations.shape[-2:])
        seen = decode(layout, by_drop)
        measured = self._measured(seen)
        hears_nobody = hears_only_noise(self._scenario, layout.split(by_drop))
        is_quiet = (seen.last_power_w == 0) & hears_nobody
        memory = self._recall(measured, is_starting=is_quiet.all(axis=-1))
        # Version 1 starts from a power, but the network has learnt to start from silence.
        measured = measured._replace(last_power_w=measured.last_power_w * (memory.n_steps > 0))

        move = self._network.move(self._ues(seen), measured, memory)
        self._memory = move.memory
        powers_w = np.moveaxis(move.powers_w * (move.log_odds_sending > 0), 0, -1)
        return power_to_action(powers_w, seen.max_power_w).reshape(*observations.shape[:-1], -1)

    def _recall(self, measured: Measured, is_starting: Array) -> Memory:
        """Return the memory, with a blank for each UE that starts. That flag is (drops, UEs)."""
        if self._memory is None or is_starting.all():
            return Memory.blank(measured.interference)
        if self._memory.interference.shape != measured.interference.shape:
            raise InputError(
                "This agent got another number of drops in mid-episode. Call it once for each "
                "step, with all drops, and call its reset() as an episode starts."
            )
        if not is_starting.any():
            return self._memory
        both = zip(Memory.blank(measured.interference), self._memory, strict=True)
        return Memory._make(np.where(is_starting, new, old) for new, old in both)

    def _ues(self, seen: Observation) -> Ues:
        return Ues(
            is_pair=np.array(self._role == "pair"),
            max_power_w=np.float32(seen.max_power_w),
            min_rate=np.float32(seen.min_rate),
            circuit_w=circuit_w_of(self._scenario, self._role),
            pa_efficiency=self._scenario.pa_efficiency,
            unit_w=unit_power_w(self._scenario),
        )

    def _measured(self, seen: Observation) -> Measured:
        noise_w = self._scenario.noise_power_w
        return Measured(
            gain=_channels_first(seen.gain / noise_w),
            interference=_channels_first(seen.interference_w / noise_w),
            last_power_w=_channels_first(seen.last_power_w),
            victims=self._victims(seen) if self._network.neighbours else None,
        )

    def _victims(self, seen: Observation) -> Victims:
        noise_w = self._scenario.noise_power_w

        def read(name: str, unit: float = 1.0) -> Array:
            reports = getattr(seen.victims, name)[..., : self._network.neighbours]
            return _channels_first(reports / unit)

        # A missing neighbour reports only zeros. The limits keep its harm at 0, and not 0 / 0.
        return Victims(
            cross_gain=read("cross_gain", noise_w),
            gain=read("gain", noise_w),
            interference=read("interference_w", noise_w).clip(min=1),
            power_w=read("power_w"),
            consumption_w=read("consumption_w").clip(min=self._scenario.circuit_power_w),
            is_cellular=read("is_cellular"),
        )


def _channels_first(per_link: Array) -> Array:
    """Turn (drops, UEs, channels, ...) into the network's order and precision."""
    return np.ascontiguousarray(np.moveaxis(per_link, 2, 0), np.float32)

"""`RecurrentPlayer`: a `RecurrentNetwork` that plays one role, from observations to actions."""

import numpy as np

from d2d_baselines.policies.trained.recurrent import Memory, RecurrentNetwork
from d2d_baselines.policies.trained.recurrent_inputs import (
    Measured,
    UeParameters,
    VictimReports,
    unit_power_w,
)
from d2d_baselines.policies.version_1_steps import hears_only_noise
from d2d_env import InputError, Observation, Scenario, power_to_action
from d2d_env.game.layout import Layout
from d2d_env.game.observation import decode
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.radio import circuit_w_of


class RecurrentPlayer:
    """A player that keeps a memory for each UE of a role, and identifies each UE by its index.

    `reset` clears the memory. A UE's memory is also cleared whenever the UE is silent and hears
    only noise, as at the start of an episode. So a loop that never calls `reset` still gets the
    same actions. Rarely, a UE that has given up is silent and hears only noise in mid-episode. Its
    memory is then cleared, which does not happen in training.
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
        observations_by_drop = observations.reshape(-1, *observations.shape[-2:])
        observed = decode(layout, observations_by_drop)
        measured = self._measurements(observed)

        is_silent = observed.last_power_w == 0
        is_quiet = is_silent & hears_only_noise(self._scenario, layout.split(observations_by_drop))
        memory = self._recall(measured, is_starting=is_quiet.all(axis=-1))
        # Version 1 starts at a non-zero power, but the network was trained to start from zero.
        # So the last power is shown as zero at a UE's first step.
        has_acted = memory.n_steps > 0
        measured = measured._replace(last_power_w=measured.last_power_w * has_acted)

        move = self._network.move(self._ue_parameters(observed), measured, memory)
        self._memory = move.memory

        is_sending = move.log_odds_sending > 0
        powers_w = np.moveaxis(move.powers_w * is_sending, 0, -1)  # The channels go last again.
        actions = power_to_action(powers_w, observed.max_power_w)
        return actions.reshape(*observations.shape[:-1], -1)

    def _recall(self, measured: Measured, is_starting: Array) -> Memory:
        """Return the memory, blank for each UE where `is_starting` (drops, UEs) is True."""
        if self._memory is None or is_starting.all():
            return Memory.blank(measured.interference)
        if self._memory.interference.shape != measured.interference.shape:
            raise InputError(
                "This agent got another number of drops in mid-episode. Call it once for each "
                "step, with all drops, and call its reset() as an episode starts."
            )
        if not is_starting.any():
            return self._memory

        blank = Memory.blank(measured.interference)
        return Memory._make(
            np.where(is_starting, blank_field, old_field)
            for blank_field, old_field in zip(blank, self._memory, strict=True)
        )

    def _ue_parameters(self, observed: Observation) -> UeParameters:
        """Return the UEs' parameters in the form that the network takes."""
        return UeParameters(
            is_pair=np.array(self._role == "pair"),
            max_power_w=np.float32(observed.max_power_w),
            min_rate=np.float32(observed.min_rate),
            circuit_w=circuit_w_of(self._scenario, self._role),
            pa_efficiency=self._scenario.pa_efficiency,
            unit_w=unit_power_w(self._scenario),
        )

    def _measurements(self, observed: Observation) -> Measured:
        """Return the measurements, with gains and interference in units of the noise power."""
        noise_w = self._scenario.noise_power_w
        return Measured(
            gain=_channels_first(observed.gain / noise_w),
            interference=_channels_first(observed.interference_w / noise_w),
            last_power_w=_channels_first(observed.last_power_w),
            victims=self._victim_reports(observed) if self._network.neighbours else None,
        )

    def _victim_reports(self, observed: Observation) -> VictimReports:
        """Return as many victims' reports as the network reads, in the units of `_measurements`."""
        noise_w = self._scenario.noise_power_w

        def report(name: str, unit: float = 1.0) -> Array:
            values = getattr(observed.victims, name)[..., : self._network.neighbours]
            return _channels_first(values / unit)

        # A missing neighbour reports only zeros. Clipping makes the harm to it 0 instead of 0 / 0.
        return VictimReports(
            cross_gain=report("cross_gain", unit=noise_w),
            gain=report("gain", unit=noise_w),
            interference=report("interference_w", unit=noise_w).clip(min=1),
            power_w=report("power_w"),
            consumption_w=report("consumption_w").clip(min=self._scenario.circuit_power_w),
            is_cellular=report("is_cellular"),
        )


def _channels_first(per_link: Array) -> Array:
    """Return an array (drops, UEs, channels, ...) as float32 (channels, drops, UEs, ...)."""
    return np.ascontiguousarray(np.moveaxis(per_link, 2, 0), np.float32)

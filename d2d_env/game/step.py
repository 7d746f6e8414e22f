"""One slot of the game, from actions to powers, interference, rates, EE and observations.

`play_slot` does all of that in one kernel. `SlotPlayer` makes the arrays that the kernel fills.
"""

import math

import numpy as np

from d2d_env.game.actions import apply_actions
from d2d_env.game.rows import find_step_columns, write_step_fields
from d2d_env.game.state import Columns, PreparedSlot
from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import kernel
from d2d_env.jit.threads import run_over_drops
from d2d_env.physics.equations import score_ues, sum_interference
from d2d_env.physics.links import Links
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.radio import Radio, radio_of

# Drops are processed in blocks, whose arrays stay in the CPU cache from one equation to the next.
_DROPS_PER_BLOCK = 256


@kernel
def play_slot(
    radio_fields: tuple,
    step_columns: Array,
    gains: Array,
    own_gain: Array,
    actions: Array,
    powers_w: Array,
    interference_w: Array,
    rate: Array,
    power_w: Array,
    ee: Array,
    qos_met: Array,
    observations: Array,
) -> None:
    """Play one slot. The arguments from `powers_w` through `qos_met` are outputs, which it fills.

    On entry, `observations` holds the rows of a silent network. Each link's interference and last
    power are then written into those rows.
    """
    radio = Radio(*radio_fields)  # Numba accepts a plain tuple much faster than a named tuple.
    noise_w = radio.noise_power_w

    for first_drop in range(0, len(gains), _DROPS_PER_BLOCK):
        block = slice(first_drop, first_drop + _DROPS_PER_BLOCK)
        block_powers_w = powers_w[block]
        block_interference_w = interference_w[block]
        capped_actions = np.empty((len(block_powers_w), radio.owner.size), np.float32)

        apply_actions(radio, actions[block], block_powers_w, capped_actions)
        sum_interference(noise_w, gains[block], block_powers_w, block_interference_w)
        score_ues(
            radio,
            own_gain[block],
            block_powers_w,
            block_interference_w,
            rate[block],
            power_w[block],
            ee[block],
            qos_met[block],
        )
        write_step_fields(
            noise_w, step_columns, block_interference_w, capped_actions, observations[block]
        )


class SlotPlayer:
    """A wrapper that allocates the output arrays and runs `play_slot`, for `n_envs` copies."""

    def __init__(self, scenario: Scenario, n_envs: int, columns: Columns) -> None:
        radio = radio_of(scenario)
        self._scenario = scenario
        self._link_shape = (n_envs, *scenario.powers_shape)
        self._ue_shape = (n_envs, scenario.n_ues)
        self._work_per_drop = math.prod(scenario.gains_shape)
        self._shared_arguments = (tuple(radio), find_step_columns(columns))

        # Every episode starts with all UEs silent, so these arrays are made only once.
        self._silent_arrays = {
            "powers_w": np.zeros(self._link_shape),
            "interference_w": np.full(self._link_shape, scenario.noise_power_w),
            "rate": np.zeros(self._ue_shape),
            "power_w": np.zeros(self._ue_shape),
            "ee": np.zeros(self._ue_shape),
            "qos_met": np.full(self._ue_shape, radio.min_rate == 0),
        }

    def silent_links(self, gains: Array) -> Links:
        """Return the `Links` for these gains when no UE sends."""
        return Links(self._scenario, gains, **self._silent_arrays)

    def play(self, prepared: PreparedSlot, actions: Array, observations: Array) -> Links:
        """Return what the actions achieve in this slot, and update `observations` in place."""
        gains = prepared.slot.gains
        powers_w = np.empty(self._link_shape)
        interference_w = np.empty(self._link_shape)
        rate = np.empty(self._ue_shape)
        power_w = np.empty(self._ue_shape)
        ee = np.empty(self._ue_shape)
        qos_met = np.empty(self._ue_shape, bool)

        run_over_drops(
            play_slot,
            self._work_per_drop,
            self._shared_arguments,
            gains,
            prepared.own_gain,
            actions,
            powers_w,
            interference_w,
            rate,
            power_w,
            ee,
            qos_met,
            observations,
        )
        return Links(self._scenario, gains, powers_w, interference_w, rate, power_w, ee, qos_met)

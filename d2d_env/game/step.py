"""One slot of the game in one kernel: from actions to powers, scores and observations."""

import numpy as np

from d2d_env.game.actions import apply_actions
from d2d_env.game.rows import observe_step
from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import kernel
from d2d_env.physics.equations import score_ues, sum_interference
from d2d_env.scenario.radio import Radio

# A block's arrays stay in the processor's cache from one equation to the next.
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
    """Fill the arrays after `actions`. `observations` comes in as those of silence."""
    radio = Radio(*radio_fields)  # Numba takes a plain tuple in much faster.
    for first in range(0, len(gains), _DROPS_PER_BLOCK):
        block = slice(first, first + _DROPS_PER_BLOCK)
        sent_w, heard_w = powers_w[block], interference_w[block]
        played = np.empty((len(sent_w), radio.owner.size), np.float32)
        apply_actions(radio, actions[block], sent_w, played)
        sum_interference(radio.noise_power_w, gains[block], sent_w, heard_w)
        score_ues(
            radio,
            own_gain[block],
            sent_w,
            heard_w,
            rate[block],
            power_w[block],
            ee[block],
            qos_met[block],
        )
        observe_step(radio.noise_power_w, step_columns, heard_w, played, observations[block])

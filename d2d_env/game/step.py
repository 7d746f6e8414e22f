"""One slot of the game in one kernel: from actions to powers, scores and observations."""

import numpy as np

from d2d_env.game.actions import apply_actions
from d2d_env.game.observations import observe_step
from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import kernel
from d2d_env.physics.equations import score_ues, sum_interference
from d2d_env.scenario.radio import Radio


@kernel
def play_slot(
    radio: Radio,
    gain_columns: Array,
    gains: Array,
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
    played = np.empty(actions.shape)
    apply_actions(radio, actions, powers_w, played)
    sum_interference(radio.noise_power_w, gains, powers_w, interference_w)
    score_ues(radio, gains, powers_w, interference_w, rate, power_w, ee, qos_met)
    observe_step(radio.noise_power_w, gain_columns, interference_w, played, observations)

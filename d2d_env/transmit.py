"""A step's kernel: from actions to powers, scores and observations."""

import numpy as np

from d2d_env.actions import apply_actions
from d2d_env.arrays import Array
from d2d_env.compiled import indices, inlined, kernel
from d2d_env.observations import observe_step
from d2d_env.physics import Radio, meets_rate, score_ues, sum_interference

_DROPS_PER_BLOCK = 32


@inlined
def _run_passes(start: int, stop: int, constants: tuple, arrays: tuple, scratch: tuple) -> None:
    radio, (by_link, by_action) = Radio(*constants[:5]), constants[5:]
    (gains, held, actions, per_link_w, scores, observations), (levels, spare) = arrays, scratch
    noise_w, powers_w, heard_w = radio.noise_power_w, per_link_w[0], per_link_w[1]
    # A block's arrays stay in the processor's cache through all the passes.
    for first in range(start, stop, _DROPS_PER_BLOCK):
        last = min(first + _DROPS_PER_BLOCK, stop)
        apply_actions(first, last, radio.max_power_w, actions, powers_w, levels, spare)
        sum_interference(first, last, noise_w, gains, powers_w, heard_w)
        score_ues(first, last, radio, gains, powers_w, heard_w, scores)
        observe_step(
            first, last, noise_w, heard_w, levels, by_link, by_action, held, observations, spare
        )
        for drop in indices(first, last):
            for ue in range(len(radio.min_rate)):
                scores[3, drop, ue] = meets_rate(scores[0, drop, ue], radio.min_rate[ue])


@kernel
def transmit(
    start: int,
    stop: int,
    constants: tuple,
    gains: Array,
    held: Array,
    actions: Array,
    per_link_w: Array,
    scores: Array,
    observations: Array,
) -> None:
    """Fill the last three arrays. `constants` is a `Radio` and the layout's two gain columns."""
    levels = np.empty((min(stop - start, _DROPS_PER_BLOCK), actions.shape[1]), np.float32)
    scratch = levels, np.empty(levels.size)
    arrays = (gains, held, actions, per_link_w, scores, observations)
    circuit_w, min_rate, by_link = constants[2], constants[4], constants[5]
    # The same call twice. In the first, the compiler knows the sizes of the paper's 5 pairs and
    # 3 channels, which most presets share, and unrolls the short loops.
    if (
        gains.shape[1:] == (3, 6, 6)
        and per_link_w.shape[2:] == by_link.shape == (3, 6)
        and len(circuit_w) == len(min_rate) == scores.shape[2] == 8
        and held.shape[1] == observations.shape[1] == 70
    ):
        _run_passes(start, stop, constants, arrays, scratch)
    else:
        _run_passes(start, stop, constants, arrays, scratch)

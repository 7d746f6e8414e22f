"""Neighbours' reports. Each has what that neighbour measured, and the gain between the two."""

import numpy as np

from d2d_env.channels.randomness import DropRandom
from d2d_env.game.observations import BOUND, NATS_PER_UNIT, Layout, from_log_scale, to_log_scale
from d2d_env.game.shapes import REPORT_SIZE
from d2d_env.game.state import State
from d2d_env.inputs.arrays import Array
from d2d_env.inputs.units import from_db
from d2d_env.jit.compiler import kernel
from d2d_env.jit.selection import find_largest
from d2d_env.jit.threads import run_over_drops
from d2d_env.jit.vector_math import log
from d2d_env.physics.equations import LOG2_E, consumption_w, sinr, sum_by_ue
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.radio import radio_of

# A victim's report. An interferer's follows it, with the first four entries alone.
CROSS_GAIN, ITS_GAIN, ITS_INTERFERENCE, ITS_POWER = range(4)
ITS_CONSUMPTION, ITS_RATE_OVER_MINIMUM, ITS_HARM, IS_CELLULAR = range(4, 8)
VICTIM_SIZE = 8
# A silent receiver can be disturbed too, once it wakes. This share of its possible loss counts.
_SILENT_SHARE = 0.25


def plain_price(sinr: Array, interference_w: Array, drawn_w: Array) -> Array:
    """The EE that a receiver loses on a channel for one more watt of interference."""
    return LOG2_E * sinr / (1 + sinr) / interference_w / drawn_w


@kernel
def _gather(
    noise_w: float,
    columns: Array,
    neighbours: int,
    gains: Array,
    powers_w: Array,
    fragility: Array,
    price: Array,
    told: Array,
    rows: Array,
    harm: Array,
) -> None:
    """Write each link's reports into `rows`, and what a watt of its own costs its victims."""
    n_drops, n_channels, n_links = powers_w.shape
    scores, best = np.empty(n_links), np.empty(neighbours, np.int64)
    for drop in range(n_drops):
        for k in range(n_channels):
            for link in range(n_links):
                for offset, size in ((0, VICTIM_SIZE), (VICTIM_SIZE, REPORT_SIZE - VICTIM_SIZE)):
                    are_victims = offset == 0
                    for other in range(n_links):
                        if are_victims:
                            scores[other] = gains[drop, k, link, other] * fragility[drop, k, other]
                        else:
                            scores[other] = gains[drop, k, other, link] * powers_w[drop, k, other]
                    scores[link] = 0.0
                    n_found = find_largest(scores, best)
                    for rank in range(neighbours):
                        column = columns[k, link] + rank * REPORT_SIZE + offset
                        if rank >= n_found:  # No gain, and no power.
                            rows[drop, column + CROSS_GAIN] = rows[
                                drop, column + ITS_POWER
                            ] = -BOUND
                            continue
                        other = best[rank]
                        gain = (
                            gains[drop, k, link, other]
                            if are_victims
                            else gains[drop, k, other, link]
                        )
                        rows[drop, column] = min(
                            max(log(gain / noise_w) / NATS_PER_UNIT, -BOUND), BOUND
                        )
                        for entry in range(1, size):
                            rows[drop, column + entry] = told[drop, k, other, entry]
                        harm[drop, k, link] += are_victims * gain * price[drop, k, other]


class Reports:
    """One episode's observer. It reads no true gain but those between a UE and another."""

    def __init__(
        self, scenario: Scenario, layout: Layout, neighbours: int, random: DropRandom
    ) -> None:
        self._scenario, self._radio, self._layout = scenario, radio_of(scenario), layout
        self._neighbours, self._random = neighbours, random
        self.columns = (
            layout.report_columns[..., None] + np.arange(neighbours * REPORT_SIZE)
        ).ravel()
        self._harm = np.zeros((random.n_drops, *scenario.powers_shape))  # From the last reports.

    def __call__(self, step: int, state: State, rows: Array) -> None:
        radio, columns, powers_w = self._radio, self._layout.gain_columns, state.links.powers_w
        noise_w, owner = radio.noise_power_w, radio.owner
        told = np.empty((*powers_w.shape, VICTIM_SIZE), np.float32)
        told[..., ITS_GAIN], told[..., ITS_INTERFERENCE] = rows[:, columns], rows[:, columns + 1]
        gain, heard_w = (
            noise_w * from_log_scale(told[..., i]) for i in (ITS_GAIN, ITS_INTERFERENCE)
        )
        now, at_cap = (
            sinr(sent_w, gain, heard_w) for sent_w in (powers_w, radio.max_power_w[owner])
        )
        rate = np.empty_like(state.links.rate)
        sum_by_ue(owner, np.ascontiguousarray(np.log2(1 + now)), rate)
        drawn_w = consumption_w(state.links.power_w, radio.pa_efficiency, radio.circuit_w)
        over_minimum = np.divide(
            rate, radio.min_rate, np.full_like(rate, np.inf), where=radio.min_rate > 0
        )
        told[..., ITS_POWER], told[..., ITS_HARM] = to_log_scale(powers_w), to_log_scale(self._harm)
        told[..., ITS_CONSUMPTION] = to_log_scale(drawn_w)[:, owner]
        told[..., ITS_RATE_OVER_MINIMUM] = to_log_scale(over_minimum)[:, owner]
        told[..., IS_CELLULAR] = owner >= self._scenario.n_pairs

        fragility = (now / (1 + now) + _SILENT_SHARE * at_cap / (1 + at_cap)) / heard_w
        price = plain_price(now, heard_w, drawn_w[:, owner])
        gains = state.seen.slot.gains
        if spread_db := self._scenario.measurement_noise_db:
            gains = gains * from_db(
                spread_db * self._random.normal("cross gain", gains.shape[1:], step)
            )
        self._harm = np.zeros_like(powers_w)
        tables = (noise_w, self._layout.report_columns, self._neighbours)
        arrays = (
            gains,
            powers_w,
            *map(np.ascontiguousarray, (fragility, price)),
            told,
            rows,
            self._harm,
        )
        run_over_drops(_gather, 8 * gains[0].size, tables, *arrays)

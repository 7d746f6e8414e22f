"""The reports that a UE gets from its neighbours, on each of its channels.

A victim is a receiver that the UE disturbs, and an interferer is a transmitter that disturbs the
UE. A report holds the neighbour's measurements, and the cross gain between the neighbour and the
UE. fields.py declares the fields of a report.

An array with one value per link is (copies, channels, links).
"""

from typing import NamedTuple

import numpy as np

from d2d_env.channels.randomness import DropRandom
from d2d_env.game.fields import REPORT_SCOPES, Scope
from d2d_env.game.layout import Layout
from d2d_env.game.scales import fill_log_scale_above_noise, from_log_scale, to_log_scale
from d2d_env.game.state import Columns, State
from d2d_env.inputs.arrays import Array
from d2d_env.inputs.units import from_db
from d2d_env.jit.compiler import kernel
from d2d_env.jit.lanes import by_row
from d2d_env.jit.selection import find_strongest
from d2d_env.jit.threads import run_over_drops
from d2d_env.physics.equations import LOG2_E, consumption_w, sinr, sum_by_ue
from d2d_env.physics.links import Links
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.radio import radio_of

# A silent link loses nothing to interference now, but it will once it sends. So `fragility` adds
# the loss that a link would suffer at its cap, with this weight.
_LOSS_AT_CAP_WEIGHT = 0.25
# A reported `rate_over_minimum` above this value means that the UE has no minimum rate.
NO_MINIMUM = 1e30

# Rough counts of multiply-adds, which `run_over_drops` uses to decide whether to use threads.
_WORK_PER_RANKED_GAIN = 4
_WORK_PER_REPORT = 10


def rate_lost_per_w(sinr: Array, interference_w: Array) -> Array:
    """Return the bit/s/Hz that a receiver loses on a channel for one more watt of interference."""
    return LOG2_E * sinr / (1 + sinr) / interference_w


def fragility(sinr_now: Array, sinr_at_cap: Array, interference_w: Array) -> Array:
    """Return how much a watt of interference disturbs a receiver, now or if it starts to send."""
    loss_now = sinr_now / (1 + sinr_now)
    loss_at_cap = _LOSS_AT_CAP_WEIGHT * sinr_at_cap / (1 + sinr_at_cap)
    return (loss_now + loss_at_cap) / interference_w


class _LinkEstimates(NamedTuple):
    """What each link knows about itself in one step, including any measurement errors."""

    encoded_gain: Array
    encoded_interference: Array
    interference_w: Array
    sinr: Array
    sinr_at_cap: Array
    consumption_w: Array  # Unlike the arrays above, this has one value per UE, (copies, UEs).


class _Neighbours(NamedTuple):
    """Each link's victims or interferers, strongest first, as (copies, channels, links, ranks).

    `link` holds each neighbour's link index. If a link has too few neighbours, its own index fills
    the remaining ranks.
    """

    link: Array
    cross_gain: Array


class NeighbourReports:
    """An observer that writes the neighbours' reports for one episode.

    Each neighbour reports what it has measured, so reports include its measurement errors. Only the
    cross gains are read directly from the channel.

    Attributes:
        columns: The columns that hold reports, within a row of observations.
    """

    def __init__(
        self, scenario: Scenario, layout: Layout, columns: Columns, random: DropRandom
    ) -> None:
        for scope in REPORT_SCOPES:
            assert layout.fields_by_scope[scope][0].name == "cross_gain"

        self._scenario = scenario
        self._radio = radio_of(scenario)
        self._random = random
        self._layout = layout
        self._columns_by_key = columns
        self.columns = np.concatenate(
            [columns[field.key].ravel() for field in layout.fields if field.is_reported]
        )
        # A link needs its victims' reports to compute its `harm_per_w`. So the value that it
        # reports is the value from the previous step, which is kept here.
        self._last_harm_per_w: Array = np.zeros((random.n_drops, *scenario.powers_shape))

    def __call__(self, step: int, state: State, rows: Array) -> None:
        links = state.links
        estimates = self._estimate_links(links, rows)
        built_in_fields = self._encode_built_in_fields(links, estimates)
        gains = self._measure_cross_gains(state.observed.slot.gains, step)

        # Victims are ranked by cross gain times fragility, and interferers by received power.
        fragilities = fragility(estimates.sinr, estimates.sinr_at_cap, estimates.interference_w)
        victims = self._find_neighbours("victim", gains, weights=fragilities)
        self._write_reports("victim", victims, built_in_fields, links, rows)
        self._last_harm_per_w = self._harm_per_w(victims, estimates)

        interferers = self._find_neighbours("interferer", gains, weights=links.powers_w)
        self._write_reports("interferer", interferers, built_in_fields, links, rows)

    def _estimate_links(self, links: Links, rows: Array) -> _LinkEstimates:
        """Return the estimates that each link can compute from its UE's observation."""
        radio = self._radio
        encoded_gain = rows.take(self._columns_by_key["gain"], axis=1)
        encoded_interference = rows.take(self._columns_by_key["interference_w"], axis=1)
        gain = radio.noise_power_w * from_log_scale(encoded_gain)
        interference_w = radio.noise_power_w * from_log_scale(encoded_interference)

        return _LinkEstimates(
            encoded_gain=encoded_gain,
            encoded_interference=encoded_interference,
            interference_w=interference_w,
            sinr=sinr(links.powers_w, gain, interference_w),
            sinr_at_cap=sinr(radio.max_power_w[radio.owner], gain, interference_w),
            consumption_w=consumption_w(links.power_w, radio.pa_efficiency, radio.circuit_w),
        )

    def _encode_built_in_fields(self, links: Links, estimates: _LinkEstimates) -> dict[str, Array]:
        """Return the built-in fields of a report by name, except for the cross gain."""
        is_cellular = self._radio.owner >= self._scenario.n_pairs
        return {
            "gain": estimates.encoded_gain,
            "interference_w": estimates.encoded_interference,
            "power_w": to_log_scale(links.powers_w),
            "consumption_w": to_log_scale(estimates.consumption_w),
            "rate_over_minimum": to_log_scale(self._rate_over_minimum(estimates.sinr)),
            "harm_per_w": to_log_scale(self._last_harm_per_w),
            "is_cellular": is_cellular[None],
        }

    def _rate_over_minimum(self, link_sinr: Array) -> Array:
        """Return each UE's rate divided by its minimum rate, or infinity if it has no minimum."""
        rate = np.empty((len(link_sinr), self._scenario.n_ues))
        sum_by_ue(self._radio.owner, np.log2(1 + link_sinr), rate)

        min_rate = self._radio.min_rate
        return np.divide(rate, min_rate, out=np.full_like(rate, np.inf), where=min_rate > 0)

    def _measure_cross_gains(self, gains: Array, step: int) -> Array:
        """Return the gains with measurement noise, independent of the noise on a UE's own gain."""
        spread_db = self._scenario.measurement_noise_db
        if not spread_db:
            return gains
        errors_db = spread_db * self._random.normal("cross gain", gains.shape[1:], step)
        return gains * from_db(errors_db)

    def _find_neighbours(self, scope: Scope, gains: Array, weights: Array) -> _Neighbours:
        """Return each link's neighbours: the links with the largest cross gain times weight.

        A link is a neighbour only if that product is positive.
        """
        shape = (*weights.shape, self._layout.neighbours)
        neighbours = _Neighbours(link=np.empty(shape, np.uint16), cross_gain=np.empty(shape))

        # A link transmits to its victims, and receives from its interferers.
        is_outgoing = scope == "victim"
        run_over_drops(
            find_strongest,
            _WORK_PER_RANKED_GAIN * gains[0, 0].size,
            (is_outgoing,),
            by_row(gains),
            by_row(weights),
            by_row(neighbours.link),
            by_row(neighbours.cross_gain),
        )
        return neighbours

    def _write_reports(
        self,
        scope: Scope,
        neighbours: _Neighbours,
        built_in_fields: dict[str, Array],
        links: Links,
        rows: Array,
    ) -> None:
        """Write the report of each of these neighbours into the rows."""
        first_columns = self._columns_by_key[f"{scope}s.cross_gain"]
        run_over_drops(
            _copy_reports,
            _WORK_PER_REPORT * first_columns.size,
            (self._radio.noise_power_w, first_columns),
            neighbours.link,
            neighbours.cross_gain,
            self._compose_reports(scope, built_in_fields, links),
            rows,
        )

    def _compose_reports(
        self, scope: Scope, built_in_fields: dict[str, Array], links: Links
    ) -> Array:
        """Return the report that each link sends, (copies, channels, links, fields)."""
        # Skip the first field, the cross gain, since it differs for each UE that gets the report.
        fields = self._layout.fields_by_scope[scope][1:]
        reports = np.empty((*links.powers_w.shape, len(fields)), np.float32)
        for index, field in enumerate(fields):
            if field.has_own_writer:
                encoded = built_in_fields[field.name]
            else:
                encoded = field.read_encoded(links)
            is_per_ue = encoded.ndim == 2
            reports[..., index] = encoded.take(self._radio.owner, axis=1) if is_per_ue else encoded
        return reports

    def _harm_per_w(self, victims: _Neighbours, estimates: _LinkEstimates) -> Array:
        """Return the EE that one more watt on each link costs the victims that report to it."""
        link_consumption_w = estimates.consumption_w.take(self._radio.owner, axis=1)
        lost_rate = rate_lost_per_w(estimates.sinr, estimates.interference_w)
        ee_lost_per_w = lost_rate / link_consumption_w

        harm_per_w = np.empty(ee_lost_per_w.shape)
        _sum_over_victims(
            by_row(victims.link),
            by_row(victims.cross_gain),
            by_row(ee_lost_per_w),
            by_row(harm_per_w),
        )
        return harm_per_w


@kernel
def _copy_reports(
    noise_w: float,
    first_columns: Array,
    neighbours: Array,
    cross_gain: Array,
    reports: Array,
    rows: Array,
) -> None:
    """Write each neighbour's cross gain and then its report, starting at `first_columns`."""
    n_drops, n_channels, n_links, n_ranks = neighbours.shape
    encoded_gain = np.empty(first_columns.shape, np.float32)
    for drop in range(n_drops):
        fill_log_scale_above_noise(noise_w, cross_gain[drop].ravel(), encoded_gain.ravel())
        for k in range(n_channels):
            for link in range(n_links):
                for rank in range(n_ranks):
                    neighbour = neighbours[drop, k, link, rank]
                    first_column = first_columns[k, link, rank]
                    if neighbour != link:  # A link's own index marks a missing neighbour.
                        rows[drop, first_column] = encoded_gain[k, link, rank]
                        for field in range(reports.shape[3]):
                            # With an unsigned index, Numba skips its check for negative indices.
                            column = np.uint32(first_column + 1 + field)
                            rows[drop, column] = reports[drop, k, neighbour, field]


@kernel
def _sum_over_victims(
    victims: Array, cross_gain: Array, ee_lost_per_w: Array, harm_per_w: Array
) -> None:
    """Fill `harm_per_w` with the sum of cross gain * `ee_lost_per_w` over each link's victims.

    The arrays come from `by_row`, so a row here is one channel of one drop.
    """
    n_rows, n_links, n_ranks = victims.shape
    for row in range(n_rows):
        for link in range(n_links):
            total = 0.0
            for rank in range(n_ranks):
                victim = victims[row, link, rank]
                if victim != link:  # A link's own index marks a missing victim.
                    total += cross_gain[row, link, rank] * ee_lost_per_w[row, victim]
            harm_per_w[row, link] = total

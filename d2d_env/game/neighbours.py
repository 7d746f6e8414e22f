"""Neighbours' reports. Each has what that neighbour measured, and the gain between the two.

Arrays by link are (copies, channel, link). fields.py declares what a report holds.
"""

import numpy as np

from d2d_env.channels.randomness import DropRandom
from d2d_env.game.fields import REPORTERS, Place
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

# A silent receiver can be disturbed too, once it wakes. This share of its possible loss counts.
_SILENT_SHARE = 0.25
NO_MINIMUM = 1e30  # A UE with no minimum rate reports a rate that is more than this times it.


def rate_lost_per_w(sinr: Array, interference_w: Array) -> Array:
    """The bit/s/Hz that a receiver loses on a channel for one more watt of interference."""
    return LOG2_E * sinr / (1 + sinr) / interference_w


def fragility(sinr_now: Array, sinr_at_cap: Array, interference_w: Array) -> Array:
    """How much a watt of interference disturbs a receiver. Victims rank by this times the gain."""
    now, once_awake = sinr_now / (1 + sinr_now), _SILENT_SHARE * sinr_at_cap / (1 + sinr_at_cap)
    return (now + once_awake) / interference_w


class Reporting:
    """One episode's observer. It reads no true gain but those between a UE and another."""

    def __init__(
        self, scenario: Scenario, layout: Layout, columns: Columns, random: DropRandom
    ) -> None:
        self._scenario, self._radio, self._random = scenario, radio_of(scenario), random
        self._layout, self._columns = layout, columns
        assert all(layout.fields_per[kind][0].name == "cross_gain" for kind in REPORTERS)
        reported = [field.key for field in layout.fields if field.is_reported]
        self.columns = np.concatenate([columns[key].ravel() for key in reported])
        # Of the last step.
        self._harm_per_w: Array = np.zeros((random.n_drops, *scenario.powers_shape))

    def __call__(self, step: int, state: State, rows: Array) -> None:
        radio, links = self._radio, state.links
        # Each neighbour speaks of what it has measured, so that its errors carry over.
        encoded = {name: rows.take(self._columns[name], 1) for name in ("gain", "interference_w")}
        gain = radio.noise_power_w * from_log_scale(encoded["gain"])
        heard_w = radio.noise_power_w * from_log_scale(encoded["interference_w"])
        sinr_now = sinr(links.powers_w, gain, heard_w)
        cap_w = radio.max_power_w[radio.owner]
        drawn_w = consumption_w(links.power_w, radio.pa_efficiency, radio.circuit_w)
        encoded |= {
            "power_w": to_log_scale(links.powers_w),
            "consumption_w": to_log_scale(drawn_w),
            "rate_over_minimum": to_log_scale(self._rate_over_minimum(sinr_now)),
            "harm_per_w": to_log_scale(self._harm_per_w),
            "is_cellular": (radio.owner >= self._scenario.n_pairs)[None],
        }
        ranked_by = {
            "victim": fragility(sinr_now, sinr(cap_w, gain, heard_w), heard_w),
            "interferer": links.powers_w,
        }
        ee_lost_per_w = rate_lost_per_w(sinr_now, heard_w) / drawn_w.take(radio.owner, 1)
        gains = self._measured_cross_gains(state.seen.slot.gains, step)
        for kind in REPORTERS:
            reports = self._own_reports(kind, encoded, links)
            self._pass_on(kind, gains, ranked_by[kind], reports, ee_lost_per_w, rows)

    def _pass_on(
        self,
        kind: Place,
        gains: Array,
        ranked_by: Array,
        reports: Array,
        ee_lost_per_w: Array,
        rows: Array,
    ) -> None:
        columns = self._columns[f"{kind}s.cross_gain"]
        shared, work = (self._radio.noise_power_w, columns), 10 * columns.size
        chosen, cross_gain = _choose(kind, gains, ranked_by, self._layout.neighbours)
        run_over_drops(_write_reports, work, shared, chosen, cross_gain, reports, rows)
        if kind == "victim":
            self._harm_per_w = np.empty(ranked_by.shape)
            _sum_harm_per_w(*map(by_row, (chosen, cross_gain, ee_lost_per_w, self._harm_per_w)))

    def _rate_over_minimum(self, sinr_now: Array) -> Array:
        """Per UE. Infinite where there is no minimum."""
        min_rate, rate = self._radio.min_rate, np.empty((len(sinr_now), self._scenario.n_ues))
        sum_by_ue(self._radio.owner, np.log2(1 + sinr_now), rate)
        return np.divide(rate, min_rate, np.full_like(rate, np.inf), where=min_rate > 0)

    def _measured_cross_gains(self, gains: Array, step: int) -> Array:
        if spread_db := self._scenario.measurement_noise_db:
            errors_db = spread_db * self._random.normal("cross gain", gains.shape[1:], step)
            return gains * from_db(errors_db)
        return gains

    def _own_reports(self, kind: Place, built_in: dict[str, Array], links: Links) -> Array:
        """What each link says of itself: all fields but the cross gain, along a last axis."""
        fields = self._layout.fields_per[kind][1:]
        reports = np.empty((*links.powers_w.shape, len(fields)), np.float32)
        for place, field in enumerate(fields):
            encoded = built_in[field.name] if field.has_own_writer else field.read_encoded(links)
            is_per_ue = encoded.ndim == 2
            reports[..., place] = encoded.take(self._radio.owner, 1) if is_per_ue else encoded
        return reports


def _choose(kind: Place, gains: Array, ranked_by: Array, n_reports: int) -> tuple[Array, Array]:
    """The others with the largest cross gain times `ranked_by`, and those gains.

    Both are (copies, channel, link, rank). Where too few score above 0, the link itself follows.
    """
    shape = (*ranked_by.shape, n_reports)
    chosen, cross_gain = np.empty(shape, np.uint16), np.empty(shape)
    arrays = map(by_row, (gains, ranked_by, chosen, cross_gain))
    run_over_drops(find_strongest, 4 * gains[0, 0].size, (kind == "victim",), *arrays)
    return chosen, cross_gain


@kernel
def _write_reports(
    noise_w: float, columns: Array, chosen: Array, cross_gain: Array, reports: Array, rows: Array
) -> None:
    """Each report starts at `columns[k, link, rank]`, with the cross gain."""
    n_drops, n_channels, n_links, n_ranks = chosen.shape
    encoded = np.empty(columns.shape, np.float32)
    for drop in range(n_drops):
        fill_log_scale_above_noise(noise_w, cross_gain[drop].ravel(), encoded.ravel())
        for k in range(n_channels):
            for link in range(n_links):
                for rank in range(n_ranks):
                    other, column = chosen[drop, k, link, rank], columns[k, link, rank]
                    if other != link:
                        rows[drop, column] = encoded[k, link, rank]
                        for place in range(reports.shape[3]):
                            at = np.uint32(column + 1 + place)  # Unsigned, as the columns are.
                            rows[drop, at] = reports[drop, k, other, place]


@kernel
def _sum_harm_per_w(victims: Array, cross_gain: Array, ee_lost_per_w: Array, harm: Array) -> None:
    """What a watt of each link's own costs the victims that report to it. Arrays are `by_row`."""
    n_rows, n_links, n_ranks = victims.shape
    for row in range(n_rows):
        for link in range(n_links):
            total = 0.0
            for rank in range(n_ranks):
                victim = victims[row, link, rank]
                if victim != link:
                    total += cross_gain[row, link, rank] * ee_lost_per_w[row, victim]
            harm[row, link] = total

"""Neighbours' reports. Each has what that neighbour measured, and the gain between the two.

Arrays by link are (copies, channel, link). fields.py declares what a report holds.
"""

import numpy as np

from d2d_env.channels.randomness import DropRandom
from d2d_env.game.fields import REPORTERS, Place
from d2d_env.game.layout import Layout
from d2d_env.game.scales import from_log_scale, level_above_noise, to_log_scale
from d2d_env.game.state import Columns, State
from d2d_env.inputs.arrays import Array
from d2d_env.inputs.units import from_db
from d2d_env.jit.compiler import kernel
from d2d_env.jit.selection import find_largest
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
        self._harm_per_w = np.zeros((random.n_drops, *scenario.powers_shape))  # Of the last step.

    def __call__(self, step: int, state: State, rows: Array) -> None:
        radio, links = self._radio, state.links
        # Each neighbour speaks of what it has measured, so that its errors carry over.
        levels = {name: rows.take(self._columns[name], 1) for name in ("gain", "interference_w")}
        gain = radio.noise_power_w * from_log_scale(levels["gain"])
        heard_w = radio.noise_power_w * from_log_scale(levels["interference_w"])
        sinr_now = sinr(links.powers_w, gain, heard_w)
        sinr_at_cap = sinr(radio.max_power_w[radio.owner], gain, heard_w)
        drawn_w = consumption_w(links.power_w, radio.pa_efficiency, radio.circuit_w)
        levels |= {
            "power_w": to_log_scale(links.powers_w),
            "consumption_w": to_log_scale(drawn_w),
            "rate_over_minimum": to_log_scale(self._rate_over_minimum(sinr_now)),
            "harm_per_w": to_log_scale(self._harm_per_w),
            "is_cellular": (radio.owner >= self._scenario.n_pairs)[None],
        }
        ranked_by = {
            "victim": fragility(sinr_now, sinr_at_cap, heard_w),
            "interferer": links.powers_w,
        }
        ee_lost_per_w = rate_lost_per_w(sinr_now, heard_w) / drawn_w.take(radio.owner, 1)
        gains = self._measured_cross_gains(state.seen.slot.gains, step)
        self._harm_per_w = np.zeros_like(links.powers_w)
        for kind in REPORTERS:
            run_over_drops(
                _pass_on_reports,
                4 * gains[0].size,
                (radio.noise_power_w, kind == "victim", self._columns[f"{kind}s.cross_gain"]),
                gains,
                ranked_by[kind],
                self._own_reports(kind, levels, links),
                ee_lost_per_w,
                rows,
                self._harm_per_w,
            )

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
            levels = built_in[field.name] if field.has_own_writer else field.read_levels(links)
            is_per_ue = levels.ndim == 2
            reports[..., place] = levels.take(self._radio.owner, 1) if is_per_ue else levels
        return reports


@kernel
def _pass_on_reports(
    noise_w: float,
    from_victims: bool,
    columns: Array,
    gains: Array,
    ranked_by: Array,
    own_reports: Array,
    ee_lost_per_w: Array,
    rows: Array,
    harm_per_w: Array,
) -> None:
    """Give each link the reports of the others with the largest cross gain times `ranked_by`.

    A report starts at `columns[k, link, rank]`. With victims, it also sums what a watt of
    the link's own costs them.
    """
    n_drops, n_channels, n_links = ranked_by.shape
    scores, chosen = np.empty(n_links), np.empty(columns.shape[2], np.int64)
    for drop in range(n_drops):
        for k in range(n_channels):
            for link in range(n_links):
                for other in range(n_links):
                    gain = (
                        gains[drop, k, link, other] if from_victims else gains[drop, k, other, link]
                    )
                    scores[other] = gain * ranked_by[drop, k, other]
                scores[link] = 0.0
                for rank in range(find_largest(scores, chosen)):
                    other, column = chosen[rank], columns[k, link, rank]
                    gain = (
                        gains[drop, k, link, other] if from_victims else gains[drop, k, other, link]
                    )
                    rows[drop, column] = level_above_noise(noise_w, gain)
                    for place in range(own_reports.shape[3]):
                        rows[drop, column + 1 + place] = own_reports[drop, k, other, place]
                    if from_victims:
                        harm_per_w[drop, k, link] += gain * ee_lost_per_w[drop, k, other]

"""The power limits that `local-pricing` uses to protect minimum rates, for the objective "rate".

Prices are not enough: a cellular UE's rate is so low that any pair would pay the price of putting
it in outage. So each UE also limits its power, so that its victims (the neighbours that it disturbs
most) can meet their minimum rates. The constants were chosen on validation drops of the presets.
"""

from typing import Any

import numpy as np

from d2d_env import Observation, Scenario
from d2d_env.channels.episodes import is_static
from d2d_env.game.neighbours import NO_MINIMUM, fragility
from d2d_env.inputs.arrays import Array
from d2d_env.physics.equations import sinr
from d2d_env.scenario.radio import radio_of
from d2d_env.scenario.roles import role_slice

# Each margin is a multiple of the SINR that a minimum rate needs.
_OWN_MARGIN = 2.0  # A UE's own margin, if measurements are exact and the gains are static.
_UNCERTAIN_OWN_MARGIN = 5.0  # A UE's own margin, if measurements are noisy or the gains change.
_VICTIMS_MARGIN = 2.0  # The margin that a victim must still be able to reach by sending at its cap.

# A victim's *room* is the extra interference that it can bear. A UE uses only this share of the
# room, since other UEs use the same room in the same step.
_SHARE_OF_ROOM = 0.15
# This limits power * cross gain * `fragility` at a base station that is not in a UE's reports.
_MAX_UNREPORTED_HARM = 0.03


def aimed_rate(scenario: Scenario, min_rate: Array) -> Array:
    """Return the rate at which a UE aims: its minimum rate, with a margin on the SINR."""
    measurements_are_reliable = is_static(scenario) and not scenario.measurement_noise_db
    margin = _OWN_MARGIN if measurements_are_reliable else _UNCERTAIN_OWN_MARGIN
    needed_sinr = 2**min_rate - 1
    return np.log2(1 + margin * needed_sinr)


def limits_w(scenario: Scenario, role: str, observed: Observation) -> Array:
    """Return a UE's maximum power on each channel, (..., channels). Infinity means no limit."""
    victims = observed.victims
    # Reports omit a victim's cap, so assume the lowest cap of its role.
    caps_w = np.where(
        victims.is_cellular, _lowest_cap_w(scenario, "cellular"), _lowest_cap_w(scenario, "pair")
    )
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        reported_limit_w = _victims_limit_w(scenario, victims, caps_w, observed.last_power_w)
        if not _cellular_min_rates(scenario).any():
            return reported_limit_w
        unreported_limit_w = _unreported_limit_w(scenario, role, victims, caps_w)
        return np.minimum(reported_limit_w, unreported_limit_w)


def _lowest_cap_w(scenario: Scenario, role: str) -> float:
    return radio_of(scenario).max_power_w[role_slice(scenario, role)].min(initial=np.inf)


def _cellular_min_rates(scenario: Scenario) -> Array:
    return radio_of(scenario).min_rate[role_slice(scenario, "cellular")]


def _victims_limit_w(scenario: Scenario, victims: Any, caps_w: Array, last_w: Array) -> Array:
    """Return the maximum power at which every reported victim can meet its minimum rate.

    Where a victim can bear more interference, the UE may take a share of that room. Where a victim
    has too much already, all its interferers shrink their powers by the same factor.
    """
    noise_w = scenario.noise_power_w
    interference_w = victims.interference_w
    bearable_w = _bearable_interference_w(scenario, victims, caps_w)

    room_w = bearable_w - interference_w
    grown_w = last_w[..., None] + _SHARE_OF_ROOM * room_w / victims.cross_gain
    shrunk_w = last_w[..., None] * (bearable_w - noise_w) / (interference_w - noise_w)
    limit_by_victim_w = np.where(bearable_w > interference_w, grown_w, shrunk_w)

    can_be_helped = (victims.cross_gain > 0) & (bearable_w > noise_w)
    has_minimum = victims.rate_over_minimum < NO_MINIMUM
    return np.where(can_be_helped & has_minimum, limit_by_victim_w, np.inf).min(axis=-1)


def _bearable_interference_w(scenario: Scenario, victims: Any, caps_w: Array) -> Array:
    """Return the maximum interference at which each victim can meet its rate, with the margin."""
    # Each of a victim's channels must carry its current share of the victim's minimum rate.
    rate = np.log2(1 + sinr(victims.power_w, victims.gain, victims.interference_w))
    cellular_min_rate = _cellular_min_rates(scenario).max(initial=0.0)
    silent_min_rate = np.where(victims.is_cellular, cellular_min_rate, 0.0)
    needed_rate = np.where(victims.power_w > 0, rate / victims.rate_over_minimum, silent_min_rate)
    needed_sinr = _VICTIMS_MARGIN * (2**needed_rate - 1)

    # A victim could send at least an even share of its cap on each of its channels.
    n_channels = np.where(victims.is_cellular, 1, scenario.n_channels)
    possible_w = np.maximum(victims.power_w, caps_w / n_channels)
    return possible_w * victims.gain / needed_sinr


def _unreported_limit_w(scenario: Scenario, role: str, victims: Any, caps_w: Array) -> Array:
    """Return the maximum power that protects the base stations missing from the UE's reports.

    Victims are ranked by harm, so an unreported station is harmed less than the last reported
    victim. Limiting the harm to that victim therefore protects the station too.
    """
    sinr_now = sinr(victims.power_w, victims.gain, victims.interference_w)
    sinr_at_cap = sinr(caps_w, victims.gain, victims.interference_w)
    harm_per_w = victims.cross_gain * fragility(sinr_now, sinr_at_cap, victims.interference_w)
    limit_w = _MAX_UNREPORTED_HARM / np.nan_to_num(harm_per_w[..., -1])

    is_reported_station = (victims.cross_gain > 0) & (victims.is_cellular > 0)
    n_own_stations = 1 if role == "cellular" else 0
    n_known_stations = is_reported_station.sum(axis=-1) + n_own_stations
    return np.where(n_known_stations >= scenario.n_cells, np.inf, limit_w)

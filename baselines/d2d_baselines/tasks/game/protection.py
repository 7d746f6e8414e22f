"""How `local-pricing` keeps minimum rates when it plays for the sum rate.

A price does not: a cellular UE earns so little that any pair would gladly pay for its outage. So
each UE also keeps to a limit. The constants were chosen on validation drops of the presets.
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

# A UE aims at this many times the SINR that it needs: if its measurements hold, and if not.
_OWN_MARGIN, _OWN_MARGIN_IF_STALE = 2.0, 5.0
_VICTIMS_MARGIN = 2.0  # Likewise, what a victim is left at its cap.
_SHARE_OF_ROOM = 0.15  # Others take of a victim's room in the same step.
_MOST_UNSEEN_HARM = 0.03  # Power times cross gain times `fragility`, at a station out of sight.


def aimed_rate(scenario: Scenario, min_rate: Array) -> Array:
    holds = is_static(scenario) and not scenario.measurement_noise_db
    return np.log2(1 + (_OWN_MARGIN if holds else _OWN_MARGIN_IF_STALE) * (2**min_rate - 1))


def limits_w(scenario: Scenario, role: str, seen: Observation) -> Array:
    """The most that a UE may send on each channel, or infinity."""
    victims, radio = seen.victims, radio_of(scenario)
    pair_cap_w, cellular_cap_w = (
        radio.max_power_w[role_slice(scenario, each)].min(initial=np.inf)
        for each in ("pair", "cellular")
    )
    caps_w = np.where(victims.is_cellular, cellular_cap_w, pair_cap_w)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        limit_w = _for_reported_victims(scenario, victims, caps_w, seen.last_power_w)
        if radio.min_rate[role_slice(scenario, "cellular")].any():
            n_known = ((victims.cross_gain > 0) & (victims.is_cellular > 0)).sum(axis=-1)
            knows_all = n_known + (role == "cellular") >= scenario.n_cells
            limit_w = np.minimum(limit_w, np.where(knows_all, np.inf, _for_unseen(victims, caps_w)))
    return limit_w


def _for_reported_victims(scenario: Scenario, victims: Any, caps_w: Array, last_w: Array) -> Array:
    """Take a share of a victim's room for interference. If it has none, all shrink alike."""
    noise_w, heard_w = scenario.noise_power_w, victims.interference_w
    # Each of a victim's channels is held to its present share of the minimum rate.
    rate = np.log2(1 + sinr(victims.power_w, victims.gain, heard_w))
    of_cellular = radio_of(scenario).min_rate[role_slice(scenario, "cellular")].max(initial=0.0)
    if_silent = np.where(victims.is_cellular, of_cellular, 0.0)
    needed_rate = np.where(victims.power_w > 0, rate / victims.rate_over_minimum, if_silent)
    needed_sinr = _VICTIMS_MARGIN * (2**needed_rate - 1)
    even_w = caps_w / np.where(victims.is_cellular, 1, scenario.n_channels)
    bearable_w = np.maximum(victims.power_w, even_w) * victims.gain / needed_sinr
    limit_w = np.where(
        bearable_w > heard_w,
        last_w[..., None] + _SHARE_OF_ROOM * (bearable_w - heard_w) / victims.cross_gain,
        last_w[..., None] * (bearable_w - noise_w) / (heard_w - noise_w),
    )
    can_be_helped = (victims.cross_gain > 0) & (bearable_w > noise_w)
    is_protected = can_be_helped & (victims.rate_over_minimum < NO_MINIMUM)
    return np.where(is_protected, limit_w, np.inf).min(axis=-1)


def _for_unseen(victims: Any, caps_w: Array) -> Array:
    """Reports are ranked, so a station that is not among them is harmed less than the last is."""
    now, at_cap = (sinr(w, victims.gain, victims.interference_w) for w in (victims.power_w, caps_w))
    harm_per_w = victims.cross_gain * fragility(now, at_cap, victims.interference_w)
    return _MOST_UNSEEN_HARM / np.nan_to_num(harm_per_w[..., -1])

"""Path loss and shadowing, as linear gains (drop, UE, receiver) with the base stations last.

Each model in `PATH_LOSSES` has the signature `(scenario, positions, distance_m, random) -> gains`.

Shadowing is log-normal, independent between links, the same on every channel, and fixed for an
episode. Likewise, the draw that decides whether an urban link is in line of sight is made once for
each link and episode.

`urban` is valid from 1.92 to 2.17 GHz. Its UE-to-UE loss was checked against
outdoor-to-outdoor-propagation-loss-model.cc in NIST's ns-3 fork, github.com/usnistgov/psc-ns3, and
not against the 3GPP report itself. A comment in that file gives an effective UE height of 0.8 m,
but the code computes 0.5 m for one end of the link, which adds 3.5 dB beyond the breakpoint. We use
0.8 m at both ends.

`macro` uses the UE-to-base-station loss on every link. `itu-1411` is ITU-R P.1411, with antennas
at a height of 1.5 m, and with 2.5 dB of antenna gain from each transmitter to its own receiver.
"""

import math

import numpy as np
from scipy.constants import speed_of_light

from d2d_env.channels.positions import Positions
from d2d_env.channels.randomness import DropRandom
from d2d_env.inputs.arrays import Array
from d2d_env.inputs.units import from_db
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.radio import link_of_ue

_UE_HEIGHT_M = 1.5
_EFFECTIVE_HEIGHT_M = 0.8
_SHORTEST_STREET_LINK_M = 3.0  # A shorter link has the free-space loss.
_OWN_ANTENNA_GAIN_DB = 2.5


def power_law(
    scenario: Scenario, positions: Positions, distance_m: Array, random: DropRandom
) -> Array:
    """Return the paper's gains, `distance_m ** -path_loss_exponent`."""
    if scenario.path_loss_exponent == 2:
        return 1.0 / (distance_m * distance_m)  # This is several times faster than a general power.
    return distance_m**-scenario.path_loss_exponent


def urban(scenario: Scenario, positions: Positions, distance_m: Array, random: DropRandom) -> Array:
    """Return gains with 3GPP's outdoor loss between UEs, and the macro-cell loss to stations."""
    # The draws are the same in every slot, so line of sight changes only if a link's length does.
    draws = random.uniform("line of sight", distance_m.shape[1:])
    line_of_sight = draws <= line_of_sight_probability(distance_m)
    loss_db = ue_to_ue_loss_db(distance_m, line_of_sight, scenario.carrier_hz)

    stations = slice(scenario.n_pairs, None)
    loss_db[..., stations] = base_station_loss_db(distance_m[..., stations], scenario.carrier_hz)
    return from_db(-loss_db)


def macro(scenario: Scenario, positions: Positions, distance_m: Array, random: DropRandom) -> Array:
    """Return gains with the macro-cell loss on every link."""
    return from_db(-base_station_loss_db(distance_m, scenario.carrier_hz))


def itu_1411(
    scenario: Scenario, positions: Positions, distance_m: Array, random: DropRandom
) -> Array:
    """Return the gains of ITU-R P.1411 in line of sight, before `add_antenna_gains`."""
    wavelength_m = speed_of_light / scenario.carrier_hz
    breakpoint_m = 4 * _UE_HEIGHT_M**2 / wavelength_m
    breakpoint_db = abs(20 * math.log10(wavelength_m**2 / (8 * math.pi * _UE_HEIGHT_M**2)))
    db_per_decade = np.where(distance_m <= breakpoint_m, 20, 40)
    loss_db = breakpoint_db + 6 + db_per_decade * np.log10(distance_m / breakpoint_m)
    return from_db(-loss_db)


def no_loss(
    scenario: Scenario, positions: Positions, distance_m: Array, random: DropRandom
) -> Array:
    """Return a gain of 1 on every link."""
    return np.ones_like(distance_m)


PATH_LOSSES = {
    "power-law": power_law,
    "urban": urban,
    "macro": macro,
    "itu-1411": itu_1411,
    "none": no_loss,
}


def free_space_loss_db(distance_m: Array, carrier_hz: float) -> Array:
    """Return Friis' free-space loss, with the rounded constants of WINNER II's equation 4.24."""
    return 20 * np.log10(distance_m) + 46.4 + 20 * math.log10(carrier_hz / 5e9)


def base_station_loss_db(distance_m: Array, carrier_hz: float) -> Array:
    """Return the macro-cell loss, or the free-space loss where that is larger (within 21 m)."""
    macro_db = 128.1 + 37.6 * np.log10(distance_m / 1000)
    return np.maximum(macro_db, free_space_loss_db(distance_m, carrier_hz))


def line_of_sight_probability(distance_m: Array) -> Array:
    """Return the probability that a link between UEs is in line of sight. It is 1 within 18 m."""
    decay = np.exp(-distance_m / 36)
    return np.minimum(18 / distance_m, 1.0) * (1 - decay) + decay


def ue_to_ue_loss_db(distance_m: Array, line_of_sight: Array, carrier_hz: float) -> Array:
    """Return the outdoor loss of 3GPP TR 36.843: WINNER+ B1, but never less than free space."""
    log_d = np.log10(distance_m)
    log_f = math.log10(carrier_hz / 1e9)
    log_h = math.log10(_UE_HEIGHT_M)

    breakpoint_m = 4 * _EFFECTIVE_HEIGHT_M**2 * carrier_hz / speed_of_light
    line_of_sight_db = np.where(
        distance_m <= breakpoint_m,
        22.7 * log_d + 27 + 20 * log_f,
        40 * log_d + 7.56 - 34.6 * math.log10(_EFFECTIVE_HEIGHT_M) + 2.7 * log_f,
    )
    blocked_db = (44.9 - 6.55 * log_h) * log_d + 5.83 * log_h + 14.78 + 34.97 * log_f - 5

    free_space_db = free_space_loss_db(distance_m, carrier_hz)
    street_db = np.maximum(free_space_db, np.where(line_of_sight, line_of_sight_db, blocked_db))
    return np.where(distance_m >= _SHORTEST_STREET_LINK_M, street_db, free_space_db)


def add_antenna_gains(scenario: Scenario, mean_gains: Array) -> None:
    """Multiply each UE's gain to its own receiver, in place, by the model's antenna gain, if any.

    This is a separate step, since links from one station share a path loss but not an antenna gain.
    """
    if scenario.path_loss == "itu-1411":
        ues = np.arange(scenario.n_ues)
        mean_gains[:, ues, link_of_ue(scenario)] *= from_db(_OWN_ANTENNA_GAIN_DB)


def shadowing(scenario: Scenario, random: DropRandom) -> Array | None:
    """Return the linear shadowing factors, (drop, UE, receiver), or None without shadowing."""
    if scenario.ue_shadowing_db == 0 and scenario.bs_shadowing_db == 0:
        return None
    deviation_by_receiver_db = np.repeat(
        [scenario.ue_shadowing_db, scenario.bs_shadowing_db],
        repeats=[scenario.n_pairs, scenario.n_cells],
    )
    draws = random.normal("shadowing", (scenario.n_ues, scenario.n_links))
    return from_db(deviation_by_receiver_db * draws)

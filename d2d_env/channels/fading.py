"""Small-scale fading of unit mean power, independent for each link and channel.

In time, `rayleigh` follows h <- rho h + sqrt(1 - rho^2) e, with rho = J0(2 pi f_doppler slot).
`rician` adds a fixed direct part. That recursion has Jakes' correlation only at a lag of one slot:
at 3 km/h with 1 ms slots, powers 60 ms apart correlate at 0.96, where Jakes gives 0.03.

`jakes` has the correlation J0 at every lag, as a sum of 16 paths. It takes 32 times the memory.
Beyond about four Doppler periods, its powers still correlate at 1/16.
"""

import math

import numpy as np
from scipy.constants import speed_of_light
from scipy.special import j0

from d2d_env.channels.randomness import DropRandom, exponential_at, uniform_at
from d2d_env.inputs.arrays import Array
from d2d_env.inputs.units import from_db
from d2d_env.jit.compiler import kernel
from d2d_env.jit.threads import run_over_drops
from d2d_env.jit.vector_math import cos_and_sin
from d2d_env.scenario.fields import Scenario

N_JAKES_PATHS = 16


def _doppler_radians_per_slot(scenario: Scenario) -> float:
    doppler_hz = scenario.speed_m_per_s * scenario.carrier_hz / speed_of_light
    return 2 * math.pi * doppler_hz * scenario.slot_s


def slot_correlation(scenario: Scenario) -> float:
    """Jakes' correlation of the coefficient from one slot to the next: J0(2 pi f_doppler slot)."""
    return float(j0(_doppler_radians_per_slot(scenario)))


def _jakes(
    scenario: Scenario, random: DropRandom, slot: int, paths: Array | None
) -> tuple[Array, Array]:
    """Gaussian paths that arrive from evenly spread angles, so the correlation is J0 at any lag."""
    if paths is None:
        shape = (*scenario.gains_shape, N_JAKES_PATHS)
        sizes = np.sqrt(random.exponential("path power", shape) / N_JAKES_PATHS)
        paths = sizes * np.exp(2j * np.pi * random.uniform("path phase", shape))
    angles = np.pi * (np.arange(N_JAKES_PATHS) + random.uniform("path angle", (1,))) / N_JAKES_PATHS
    turns = np.exp(1j * _doppler_radians_per_slot(scenario) * slot * np.cos(angles))
    return np.abs(np.einsum("dktrp,dp->dktr", paths, turns, order="C")) ** 2, paths


@kernel
def _blend(
    rho: float,
    factor: float,
    power_addresses: Array,
    phase_addresses: Array,
    old: Array,
    new: Array,
    power: Array,
) -> None:
    """h <- rho h + sqrt(1 - rho^2) e, with e ~ CN(0, 1) drawn at each drop's two addresses.

    The power is |h + sqrt(K)|^2 / (K + 1), for the Rician factor K.
    """
    drawn_power, direct, share = np.empty(old.shape[1]), math.sqrt(factor), 1 / (factor + 1)
    for drop in range(len(old)):
        power_address, phase_address = power_addresses[drop], phase_addresses[drop]
        for link in range(old.shape[1]):
            drawn_power[link] = exponential_at(power_address, link)
        for link in range(old.shape[1]):
            size = math.sqrt((1.0 - rho * rho) * drawn_power[link])
            cos, sin = cos_and_sin(uniform_at(phase_address, link))
            real = rho * old[drop, link].real + size * cos
            imag = rho * old[drop, link].imag + size * sin
            new[drop, link] = complex(real, imag)
            power[drop, link] = ((real + direct) ** 2 + imag**2) * share


def fade(
    scenario: Scenario, random: DropRandom, slot: int, scattered: Array | None
) -> tuple[Array, Array | None]:
    """The fading power in `slot`, shaped like the gains, and the state for the next slot."""
    shape = (random.n_drops, *scenario.gains_shape)
    n_links = math.prod(scenario.gains_shape)
    if scenario.fading == "none":
        return np.ones(shape), None
    if scenario.fading == "jakes":
        return _jakes(scenario, random, slot, scattered)
    if scenario.fading == "rayleigh" and not scenario.speed_m_per_s:
        return random.exponential("fading power", scenario.gains_shape, slot), None
    rho = 0.0 if scattered is None else slot_correlation(scenario)
    factor = from_db(scenario.rician_factor_db) if scenario.fading == "rician" else 0.0
    old = np.zeros((random.n_drops, n_links), np.complex128) if scattered is None else scattered
    new, power = np.empty_like(old), np.empty(old.shape)
    addresses = random.addresses("fading power", slot), random.addresses("fading phase", slot)
    run_over_drops(_blend, 8 * n_links, (rho, factor), *addresses, old, new, power)
    return power.reshape(shape), new

"""Small-scale fading of unit mean power, independent for each link and channel.

From slot to slot, `rayleigh` follows h <- rho h + sqrt(1 - rho^2) e, where e is fresh Gaussian
noise and rho = J0(2 pi f_doppler slot_s). `rician` adds a fixed direct path. The recursion matches
Jakes' correlation only at a lag of one slot: at 3 km/h with 1 ms slots, powers 60 ms apart have a
correlation of 0.96, whereas Jakes' model gives 0.03.

`jakes` sums 16 paths, and has the correlation J0 at every lag. Its complex paths take 32 times as
much memory as the gains. Beyond about four Doppler periods, its powers keep a residual correlation
of 1/16.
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
_WORK_PER_GAIN = 8  # One step of the recursion takes roughly this many multiply-adds.


def fade(
    scenario: Scenario, random: DropRandom, slot: int, scattered: Array | None
) -> tuple[Array, Array | None]:
    """Return the fading's power in `slot`, (drop, channel, tx, rx), and its state.

    The state is the complex amplitudes of the scattered paths, or None if the model needs none.
    Pass the state back as `scattered` for the next slot. In slot 0, pass None.
    """
    if scenario.fading == "none":
        return np.ones((random.n_drops, *scenario.gains_shape)), None
    if scenario.fading == "jakes":
        return _fade_by_jakes(scenario, random, slot, scattered)
    if scenario.fading == "rayleigh" and scenario.speed_m_per_s == 0:
        # Only the power is drawn. The phase would matter only if the fading changed between slots.
        return random.exponential("fading power", scenario.gains_shape, slot), None
    return _fade_by_recursion(scenario, random, slot, scattered)


def slot_correlation(scenario: Scenario) -> float:
    """Return rho, the correlation of h from one slot to the next: J0(2 pi f_doppler slot_s)."""
    return float(j0(_doppler_radians_per_slot(scenario)))


def _doppler_radians_per_slot(scenario: Scenario) -> float:
    doppler_hz = scenario.speed_m_per_s * scenario.carrier_hz / speed_of_light
    return 2 * math.pi * doppler_hz * scenario.slot_s


def _fade_by_jakes(
    scenario: Scenario, random: DropRandom, slot: int, paths: Array | None
) -> tuple[Array, Array]:
    """Return the power of a sum of Gaussian paths, and the paths' complex amplitudes in slot 0.

    The paths arrive from evenly spread angles, which makes the correlation J0 at any lag.
    """
    if paths is None:
        shape = (*scenario.gains_shape, N_JAKES_PATHS)
        magnitudes = np.sqrt(random.exponential("path power", shape) / N_JAKES_PATHS)
        paths = magnitudes * np.exp(2j * np.pi * random.uniform("path phase", shape))

    angle_offset = random.uniform("path angle", shape=(1,))
    angles = np.pi * (np.arange(N_JAKES_PATHS) + angle_offset) / N_JAKES_PATHS
    rotations = np.exp(1j * _doppler_radians_per_slot(scenario) * slot * np.cos(angles))
    # The axes are drop, channel (k), transmitter, receiver and path.
    h = np.einsum("dktrp,dp->dktr", paths, rotations, order="C")
    return np.abs(h) ** 2, paths


def _fade_by_recursion(
    scenario: Scenario, random: DropRandom, slot: int, last_h: Array | None
) -> tuple[Array, Array]:
    """Return the power of Rayleigh or Rician fading, and its scattered part h, (drop, gain)."""
    n_gains = math.prod(scenario.gains_shape)
    rician_factor = from_db(scenario.rician_factor_db) if scenario.fading == "rician" else 0.0
    if last_h is None:  # In slot 0, h is a fresh draw.
        rho = 0.0
        last_h = np.zeros((random.n_drops, n_gains), np.complex128)
    else:
        rho = slot_correlation(scenario)

    h = np.empty_like(last_h)
    power = np.empty(last_h.shape)
    run_over_drops(
        _step_recursion,
        _WORK_PER_GAIN * n_gains,
        (rho, rician_factor),
        random.addresses("fading power", slot),
        random.addresses("fading phase", slot),
        last_h,
        h,
        power,
    )
    return power.reshape(random.n_drops, *scenario.gains_shape), h


@kernel
def _step_recursion(
    rho: float,
    rician_factor: float,
    power_addresses: Array,
    phase_addresses: Array,
    last_h: Array,
    h: Array,
    power: Array,
) -> None:
    """Fill `h` and `power`, each (drop, gain), with the next slot's fading.

        h = rho last_h + sqrt(1 - rho^2) e,    power = |h + sqrt(K)|^2 / (K + 1)

    K is the Rician factor. The power and phase of e ~ CN(0, 1) are drawn at each drop's addresses.
    """
    n_drops, n_gains = last_h.shape
    direct = math.sqrt(rician_factor)
    scattered_share = 1 / (rician_factor + 1)
    e_power = np.empty(n_gains)

    for drop in range(n_drops):
        power_address = power_addresses[drop]
        phase_address = phase_addresses[drop]
        for gain in range(n_gains):
            e_power[gain] = exponential_at(power_address, gain)

        for gain in range(n_gains):
            magnitude = math.sqrt((1.0 - rho * rho) * e_power[gain])
            cos, sin = cos_and_sin(uniform_at(phase_address, gain))
            real = rho * last_h[drop, gain].real + magnitude * cos
            imag = rho * last_h[drop, gain].imag + magnitude * sin
            h[drop, gain] = complex(real, imag)
            power[drop, gain] = ((real + direct) ** 2 + imag**2) * scattered_share

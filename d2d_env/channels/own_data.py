"""A user's gains or positions: fitting a scenario to them, and checking that it can fit."""

import numpy as np

from d2d_env.channels.movement import reach_m
from d2d_env.channels.positions import Positions, longest_link_m
from d2d_env.errors import InputError, warn
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.arrays import own_gains
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.radio import links_of_role, radio_of
from d2d_env.scenario.roles import roles_of

SAMPLED_DROPS = 200
_PLAUSIBLE_SNR_DB = (-20, 130)
# Below these, a link misses the default minimum rate even with no interference.
_LEAST_SNR_DB_BY_DEFAULT = {"pair": -3.8, "cellular": -11.4}
_CONSTANTS = (
    *("noise_power_w", "circuit_power_w", "pa_efficiency", "n_cells"),
    *("pair_max_power_w", "pair_min_rate", "cellular_max_power_w", "cellular_min_rate"),
)


def check_channel_axis(scenario: Scenario, shape: tuple[int, ...]) -> None:
    """Raise where an undeclared array's channels could as well be layouts."""
    n_channels = shape[-3]
    if len(shape) == 3 and n_channels != scenario.n_channels:
        raise InputError(
            f"gains has shape {shape}, not (drops, K, tx, rx). For layouts on one channel, pass "
            f"gains[:, None]. For one drop on {n_channels:,} channels, pass gains[None]."
        )
    if scenario.n_channels == 1 < n_channels:
        raise InputError(
            f"gains has shape {shape}, so {n_channels:,} channels, and the scenario has one. If "
            "they are batches of layouts, reshape them to (layouts, 1, tx, rx). Else set "
            "n_channels."
        )


def warn_of_other_constants(exported: Scenario, scenario: Scenario, are_episodes: bool) -> None:
    names = (*_CONSTANTS, "task", "max_cycles", "pilots") if are_episodes else _CONSTANTS
    changed = [name for name in names if getattr(exported, name) != getattr(scenario, name)]
    if changed:
        listed = ", ".join(f"{name} = {getattr(exported, name)}" for name in changed)
        warn(
            f"These gains were exported with {listed}, and your scenario differs. To use their "
            "own, give none."
        )


def fit_to_gains(scenario: Scenario, traces: Array) -> Scenario:
    """The last links are the scenario's cellular ones, and the rest are pairs."""
    n_channels, n_links = traces.shape[2:4]
    if n_links < scenario.n_cells:
        raise InputError(
            f"The gains have {n_links} links, too few for n_cells = {scenario.n_cells}. Lower it."
        )
    return scenario.replace(n_pairs=n_links - scenario.n_cells, n_channels=n_channels)


def fit_to_positions(scenario: Scenario, positions: Positions) -> Scenario:
    n_pairs = positions.receivers_m.shape[1]
    n_cellular = positions.transmitters_m.shape[1] - n_pairs
    n_cells = scenario.n_cells if positions.stations_m is None else positions.stations_m.shape[1]
    if n_cellular and (n_cells == 0 or n_cellular % n_cells):
        raise InputError(
            f"The positions have {n_cellular} cellular UEs, which do not divide among n_cells = "
            f"{n_cells}. Give each cell one for every channel, or change n_cells."
        )
    if n_cellular:
        scenario = scenario.replace(
            n_pairs=n_pairs, n_cells=n_cells, n_channels=n_cellular // n_cells
        )
    elif positions.stations_m is not None and n_cells:
        raise InputError(
            "The positions have base stations but no cellular UE. Add them, or remove the stations."
        )
    else:
        scenario = scenario.replace(n_pairs=n_pairs, n_cells=0)
    if longest_link_m(positions) < scenario.min_distance_m:
        warn(
            f"Every pair is closer than min_distance_m = {scenario.min_distance_m:g}, and counts "
            "as that far apart. Are the positions in metres?"
        )
    farthest_m = max(np.linalg.norm(a[..., :2], axis=-1).max(initial=0) for a in positions.arrays)
    if (
        scenario.speed_m_per_s
        and scenario.movement == "straight"
        and farthest_m > reach_m(scenario)
    ):
        raise InputError(
            f"A device stands {farthest_m:g} m from the origin, so it cannot move inside a "
            f"network of {reach_m(scenario):g} m. Raise cell_radius_m."
        )
    return scenario


def check_snrs(scenario: Scenario, gains: Array, needs_own_noise: bool) -> None:
    """Warn where the noise and the gains hardly belong together.

    With `needs_own_noise`, raise instead if that noise is only the default.
    """
    radio, (low_db, high_db) = radio_of(scenario), _PLAUSIBLE_SNR_DB
    own = own_gains(gains).reshape(len(gains), -1)
    snrs = own * radio.max_power_w[radio.owner].ravel()
    for role in roles_of(scenario):
        links = links_of_role(scenario, role)
        with np.errstate(divide="ignore", over="ignore"):
            snr_db = 10 * np.log10(np.median(snrs[:, links]) / radio.noise_power_w)
        own_gain = np.median(own[:, links])
        if own_gain == 0 or (own_gain == 1 and snr_db > high_db):
            warn(
                f"Most {role} links have an own gain of 0{' dB' if own_gain else ''}. The diagonal "
                "of each matrix must hold the gain from a transmitter to its own receiver. If "
                "yours are stored apart, put them there."
            )
            continue
        finding = f"the median {role} link has an SNR of {snr_db:.0f} dB at full power"
        is_plausible = low_db <= snr_db <= high_db
        has_default_noise = needs_own_noise and not scenario.has_own_noise
        if has_default_noise and not (is_plausible and snr_db >= _LEAST_SNR_DB_BY_DEFAULT[role]):
            raise InputError(
                f"With the default noise of {radio.noise_power_w:.3g} W, {finding}. Check the "
                'unit of the gains, and set their noise: --set "noise_power_w=-114 dBm", or '
                "Scenario(noise_power_w=...) in Python."
            )
        if not is_plausible:
            warn(f"With noise_power_w = {radio.noise_power_w:.3g}, {finding}. Check both units.")

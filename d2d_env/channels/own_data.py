"""Fits a scenario to a user's own gains or positions, and checks that the two are consistent."""

import numpy as np

from d2d_env.channels.movement import network_radius_m
from d2d_env.channels.positions import Positions, longest_link_m
from d2d_env.errors import InputError, warn
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.arrays import own_gains
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.radio import links_of_role, radio_of
from d2d_env.scenario.roles import roles_of

_MIN_PLAUSIBLE_SNR_DB = -20
_MAX_PLAUSIBLE_SNR_DB = 130
# Below these SNRs, a link misses its role's default minimum rate even with no interference.
_SNR_DB_FOR_DEFAULT_RATE = {"pair": -3.8, "cellular": -11.4}

# The radio fields affect a score even when the user supplies the gains. The episode fields do so
# only if those gains change from slot to slot.
_RADIO_FIELDS = (
    "noise_power_w",
    "circuit_power_w",
    "pa_efficiency",
    "n_cells",
    "pair_max_power_w",
    "pair_min_rate",
    "cellular_max_power_w",
    "cellular_min_rate",
)
_EPISODE_FIELDS = ("task", "max_cycles", "pilots")


def fit_to_gains(scenario: Scenario, traces: Array) -> Scenario:
    """Return the scenario with the channel and pair counts of `traces`, (drop, slot, K, tx, rx).

    The last `n_cells` links are taken to be cellular, and the rest to be pairs.
    """
    _, _, n_channels, n_links, _ = traces.shape
    if n_links < scenario.n_cells:
        raise InputError(
            f"The gains have {n_links} links, too few for n_cells = {scenario.n_cells}. Lower it."
        )
    return scenario.replace(n_pairs=n_links - scenario.n_cells, n_channels=n_channels)


def check_channel_axis(scenario: Scenario, shape: tuple[int, ...]) -> None:
    """Raise if the axis that would be read as channels may really be an axis of layouts."""
    n_channels = shape[-3]
    if len(shape) == 3 and n_channels != scenario.n_channels:
        raise InputError(
            f"gains has shape {shape}, not (drops, K, tx, rx). For layouts on one channel, pass "
            f"gains[:, None]. For one drop on {n_channels:,} channels, pass gains[None]."
        )
    if scenario.n_channels == 1 and n_channels > 1:
        raise InputError(
            f"gains has shape {shape}, so {n_channels:,} channels, and the scenario has one. If "
            "they are batches of layouts, reshape them to (layouts, 1, tx, rx). Else set "
            "n_channels."
        )


def warn_if_export_differs(
    exported: Scenario, scenario: Scenario, gains_are_episodes: bool
) -> None:
    """Warn if the scenario's constants differ from those that the gains were exported with."""
    names = _RADIO_FIELDS + _EPISODE_FIELDS if gains_are_episodes else _RADIO_FIELDS
    changed = [name for name in names if getattr(exported, name) != getattr(scenario, name)]
    if changed:
        exported_values = ", ".join(f"{name} = {getattr(exported, name)}" for name in changed)
        warn(
            f"These gains were exported with {exported_values}, and your scenario differs. To use "
            "their own, give none."
        )


def fit_to_positions(scenario: Scenario, positions: Positions) -> Scenario:
    """Return the scenario with the pair, cell and channel counts of a user's layouts."""
    fitted = _fit_counts(scenario, positions)
    if longest_link_m(positions) < fitted.min_distance_m:
        warn(
            f"Every pair is closer than min_distance_m = {fitted.min_distance_m:g}, and counts "
            "as that far apart. Are the positions in metres?"
        )
    if fitted.speed_m_per_s and fitted.movement == "straight":
        _check_inside_network(fitted, positions)
    return fitted


def _fit_counts(scenario: Scenario, positions: Positions) -> Scenario:
    """Return the scenario with the layouts' counts. Raise if cells cannot have equal UE counts."""
    stations_m = positions.stations_m
    n_pairs = positions.receivers_m.shape[1]
    n_cellular = positions.transmitters_m.shape[1] - n_pairs
    n_cells = scenario.n_cells if stations_m is None else stations_m.shape[1]

    if n_cellular == 0:
        if stations_m is not None and n_cells > 0:
            raise InputError(
                "The positions have base stations but no cellular UE. Add them, or remove the "
                "stations."
            )
        return scenario.replace(n_pairs=n_pairs, n_cells=0)

    if n_cells == 0 or n_cellular % n_cells != 0:
        raise InputError(
            f"The positions have {n_cellular} cellular UEs, which do not divide among n_cells = "
            f"{n_cells}. Give each cell one for every channel, or change n_cells."
        )
    return scenario.replace(n_pairs=n_pairs, n_cells=n_cells, n_channels=n_cellular // n_cells)


def _check_inside_network(scenario: Scenario, positions: Positions) -> None:
    """Raise if a device is outside the circle at which walking UEs turn back."""
    farthest_m = 0.0
    for points_m in positions.arrays:
        distance_from_origin_m = np.linalg.norm(points_m[..., :2], axis=-1)
        farthest_m = max(farthest_m, distance_from_origin_m.max(initial=0))

    radius_m = network_radius_m(scenario)
    if farthest_m > radius_m:
        raise InputError(
            f"A device stands {farthest_m:g} m from the origin, so it cannot move inside a "
            f"network of {radius_m:g} m. Raise cell_radius_m."
        )


def check_snrs(scenario: Scenario, gains: Array, noise_is_required: bool) -> None:
    """Warn if the noise and the gains, (drop, K, tx, rx), give a role an implausible median SNR.

    If `noise_is_required` is true and the user has not set the noise, raise instead of warning, and
    also raise if the median SNR is too low for the role's default minimum rate.
    """
    radio = radio_of(scenario)
    own_gain = own_gains(gains).reshape(len(gains), -1)
    signal_at_cap_w = own_gain * radio.max_power_w[radio.owner].ravel()

    for role in roles_of(scenario):
        links = links_of_role(scenario, role)
        with np.errstate(divide="ignore", over="ignore"):
            snr_db = 10 * np.log10(np.median(signal_at_cap_w[:, links]) / radio.noise_power_w)

        # A diagonal that was left at zero reads as a gain of 0, or of 1 if the file was in dB.
        median_own_gain = np.median(own_gain[:, links])
        if median_own_gain == 0:
            _warn_of_empty_diagonal(role, zero_text="0")
        elif median_own_gain == 1 and snr_db > _MAX_PLAUSIBLE_SNR_DB:
            _warn_of_empty_diagonal(role, zero_text="0 dB")
        else:
            _check_median_snr(scenario, role, snr_db, noise_is_required)


def _warn_of_empty_diagonal(role: str, zero_text: str) -> None:
    warn(
        f"Most {role} links have an own gain of {zero_text}. The diagonal of each matrix must hold "
        "the gain from a transmitter to its own receiver. If yours are stored apart, put them "
        "there."
    )


def _check_median_snr(
    scenario: Scenario, role: str, snr_db: float, noise_is_required: bool
) -> None:
    noise_w = scenario.noise_power_w
    finding = f"the median {role} link has an SNR of {snr_db:.0f} dB at full power"
    is_plausible = _MIN_PLAUSIBLE_SNR_DB <= snr_db <= _MAX_PLAUSIBLE_SNR_DB
    suits_defaults = is_plausible and snr_db >= _SNR_DB_FOR_DEFAULT_RATE[role]

    if noise_is_required and not scenario.has_own_noise and not suits_defaults:
        raise InputError(
            f"With the default noise of {noise_w:.3g} W, {finding}. Check the unit of the gains, "
            'and set their noise: --set "noise_power_w=-114 dBm", or Scenario(noise_power_w=...) '
            "in Python."
        )
    if not is_plausible:
        warn(f"With noise_power_w = {noise_w:.3g}, {finding}. Check both units.")

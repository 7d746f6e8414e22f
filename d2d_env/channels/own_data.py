"""A user's gains or positions: fitting a scenario to them, doubting them, and keeping means."""

import zlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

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


def fit_to_gains(scenario: Scenario, traces: Array, is_one_drop: bool) -> Scenario:
    """The last links are the scenario's cellular ones, and the rest are pairs."""
    n_channels, n_links = traces.shape[2:4]
    if n_links < scenario.n_cells:
        raise InputError(
            f"The gains have {n_links} links, too few for n_cells = {scenario.n_cells}. Lower it."
        )
    if is_one_drop and n_channels != scenario.n_channels:
        warn(
            f"Gains of shape {traces.shape[2:]} are read as one drop on {n_channels} channels. "
            "If they are layouts on one channel, pass gains[:, None]."
        )
    elif scenario.n_channels == 1 < n_channels:
        warn(
            f"The gains are read as {n_channels} channels, though the scenario has one. If they "
            "are batches of layouts, reshape them to (layout, 1, link, link). Else set n_channels."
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
    farthest_m = max(np.linalg.norm(a, axis=-1).max(initial=0) for a in positions.arrays)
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


def check_snrs(scenario: Scenario, gains: Array) -> None:
    """Warn where the noise and the gains cannot belong together."""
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
        elif not low_db <= snr_db <= high_db:
            warn(
                f"With noise_power_w = {radio.noise_power_w:.3g}, the median {role} link has an "
                f"SNR of {snr_db:.0f} dB at full power. Set the noise that belongs to your data, "
                "and check its unit."
            )


class GainsWithMeans(np.ndarray):
    """Exported episodes, which remember their gains without the fading.

    A part or a `copy()` of it, or the array once changed, has no means.
    """

    _means: Array | None = None
    _checksum = 0

    @classmethod
    def of(cls, gains: Array, mean_gains: Array) -> "GainsWithMeans":
        """From gains (episode, slot, K, links, links), and means (episode, slot, UE, receiver)."""
        joined = np.ascontiguousarray(gains).view(cls)
        joined._means, joined._checksum = np.ascontiguousarray(mean_gains), zlib.crc32(joined.data)
        return joined

    def __array_wrap__(self, result: Any, context: Any = None, is_scalar: bool = False) -> Any:
        """What is computed from it is a plain array or number."""
        return np.asarray(result)[()] if is_scalar else np.asarray(result)

    def __reduce_ex__(self, protocol: Any) -> Any:
        plain, means = np.asarray(self), means_of(self)
        return plain.__reduce_ex__(protocol) if means is None else (type(self).of, (plain, means))

    def __deepcopy__(self, memo: Any) -> Any:
        plain, means = np.array(self), means_of(self)
        return plain if means is None else self.of(plain, means.copy())


def means_of(gains: ArrayLike | None, scenario: Scenario | None = None) -> Array | None:
    """None too if they are of a network with other UEs than the scenario's."""
    if not isinstance(gains, GainsWithMeans) or gains._means is None:
        return None
    fits = scenario is None or gains._means.shape[2] == scenario.n_ues
    return gains._means if fits and zlib.crc32(gains.data) == gains._checksum else None

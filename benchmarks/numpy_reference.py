"""The game in plain batched NumPy. `make speed` races against it, and the tests compare with it.

It shares no code with the package, and takes the cap and the minimum rate as one number per role.

Gains are (drops, channels, transmitters, receivers), and values per link are (drops, channels,
links). The links of a channel are the pairs, followed by one cellular link for each cell. Values
per UE are (drops, UEs): the pairs, followed by the cellular UEs, cell by cell. Positions are
complex numbers, in metres.

Some expressions are left long for speed: NumPy reuses a temporary array only if it has no name.
"""

import numpy as np
from scipy.special import lambertw

from d2d_env import Scenario
from d2d_env.inputs.arrays import Array

ByRole = dict[str, Array]

# An action a in [-1, 1] sends this share of the cap: ((1 + MU) ^ ((a + 1) / 2) - 1) / MU.
MU = 1e5
HALF_LOG_SPAN = np.log1p(MU) / 2
DECADES_PER_UNIT = 5  # Gains, interference and caps are observed as log10(value) / this number.
FIELDS_PER_CHANNEL = 3  # A UE observes each channel's gain, interference and last power.
FIELDS_PER_UE = 2  # The UE's cap and minimum rate, which come last in its observation.
EPISODE_STEPS = 20
RATE_TOLERANCE = 1e-4  # A UE may fall short of its minimum rate by this share.

SETTLED_MOVE_W = 1e-9
N_UNDAMPED_ROUNDS = 15
DAMPED_STEP_SHARE = 0.2

HEXAGON_NORMALS = np.exp(1j * np.pi / 3 * np.arange(6))  # Each is a unit vector towards a side.


def draw_gains(scenario: Scenario, n_drops: int, random: np.random.Generator) -> Array:
    """Draw gains by the paper's model, on a disc or on up to seven hexagonal cells."""
    stations = _base_stations(scenario)
    transmitters = _place_transmitters(scenario, stations, n_drops, random)
    receivers = _place_receivers(scenario, stations, transmitters, random)
    distance_m = np.abs(transmitters[:, :, None] - receivers[:, None])
    path_gain = 1 / np.maximum(distance_m, scenario.min_distance_m) ** 2

    # Rayleigh fading makes a power gain exponential. A pair has one path gain for all channels.
    n_pairs = scenario.n_pairs
    gains = random.standard_exponential((n_drops, *scenario.gains_shape))
    gains[:, :, :n_pairs] *= path_gain[:, None, :n_pairs]

    # On each channel, a cell's link belongs to a different cellular UE of that cell.
    cellular_path_gain = path_gain[:, n_pairs:].reshape(
        n_drops, scenario.n_cells, scenario.n_channels, scenario.n_links
    )
    gains[:, :, n_pairs:] *= cellular_path_gain.swapaxes(1, 2)
    return gains


def _base_stations(scenario: Scenario) -> Array:
    """Return the positions of the base stations: the origin, and then a ring around it."""
    ring = np.sqrt(3) * scenario.cell_radius_m * HEXAGON_NORMALS
    return np.append(0, ring)[: scenario.n_cells]


def _place_transmitters(
    scenario: Scenario, stations: Array, n_drops: int, random: np.random.Generator
) -> Array:
    """Return the position of each UE's transmitter, (drops, UEs)."""
    radius_m = scenario.cell_radius_m
    transmitters = _draw_on_disc(radius_m, (n_drops, scenario.n_ues), random)
    if scenario.n_cells < 2:
        return transmitters

    origin = np.zeros(1)
    redraw = _is_outside(scenario, transmitters, origin)
    while redraw.any():
        transmitters[redraw] = _draw_on_disc(radius_m, (int(redraw.sum()),), random)
        redraw = _is_outside(scenario, transmitters, origin)

    # Every UE was drawn in the central cell. Shift each pair to a random cell, and each cellular UE
    # to its own cell.
    n_pairs = scenario.n_pairs
    transmitters[:, :n_pairs] += random.choice(stations, (n_drops, n_pairs))
    transmitters[:, n_pairs:] += stations.repeat(scenario.n_channels)
    return transmitters


def _place_receivers(
    scenario: Scenario, stations: Array, transmitters: Array, random: np.random.Generator
) -> Array:
    """Return the position of each link's receiver, (drops, links)."""
    n_drops = len(transmitters)
    n_pairs = scenario.n_pairs
    receivers = np.tile(np.append(np.zeros(n_pairs, complex), stations), (n_drops, 1))

    pair_transmitters = transmitters[:, :n_pairs]
    pair_receivers = receivers[:, :n_pairs]  # Writing to this view fills `receivers`.
    redraw = np.ones((n_drops, n_pairs), bool)
    while redraw.any():
        offsets = _draw_on_disc(scenario.max_pair_distance_m, (int(redraw.sum()),), random)
        pair_receivers[redraw] = pair_transmitters[redraw] + offsets
        redraw = _is_outside(scenario, pair_receivers, stations)
    return receivers


def _draw_on_disc(radius_m: float, shape: tuple[int, ...], random: np.random.Generator) -> Array:
    """Draw points uniformly on a disc around the origin."""
    return radius_m * np.sqrt(random.random(shape)) * np.exp(2j * np.pi * random.random(shape))


def _is_outside(scenario: Scenario, points: Array, centres: Array) -> Array:
    """Return whether each point lies outside all the cells with these centres.

    A lone cell is a disc around the origin. Several cells are hexagons.
    """
    if scenario.n_cells < 2:
        return np.abs(points) > scenario.cell_radius_m

    # The real part of offset / normal is the offset's length along that normal.
    offsets = points[..., None] - centres
    reach_m = (offsets[..., None] / HEXAGON_NORMALS).real.max(axis=-1)
    centre_to_side_m = np.sqrt(3) / 2 * scenario.cell_radius_m
    return reach_m.min(axis=-1) > centre_to_side_m


def split_gains(gains: Array) -> tuple[Array, Array]:
    """Return each link's own gain, and the cross gains, whose diagonal is zero."""
    own_gains = np.einsum("...ii->...i", gains).copy()
    cross_gains = gains * (1 - np.eye(gains.shape[-1]))
    return own_gains, cross_gains


def interference_w(scenario: Scenario, cross_gains: Array, powers_w: Array) -> Array:
    """Return the interference plus noise at each link's receiver."""
    return scenario.noise_power_w + (powers_w[..., None, :] @ cross_gains)[..., 0, :]


def cellular_ues(scenario: Scenario, per_link: Array) -> Array:
    """Return the cellular links' values as (..., cellular UEs), cell by cell."""
    by_cell = per_link[..., scenario.n_pairs :].mT
    return by_cell.reshape(*per_link.shape[:-2], scenario.n_ues - scenario.n_pairs)


def sum_per_ue(scenario: Scenario, per_link: Array) -> Array:
    """Return the sum of the values over each UE's channels, (..., UEs)."""
    pairs = np.einsum("...kn->...n", per_link[..., : scenario.n_pairs])
    return np.concatenate([pairs, cellular_ues(scenario, per_link)], axis=-1)


def rate_power_ee(scenario: Scenario, sinr: Array, powers_w: Array) -> tuple[Array, Array, Array]:
    """Return each UE's rate in bit/s/Hz, its transmit power, and its EE in bit/J/Hz."""
    rate = sum_per_ue(scenario, np.log1p(sinr)) / np.log(2)
    power_w = sum_per_ue(scenario, powers_w)

    # A pair pays for the circuits of two devices, and a cellular UE for one circuit.
    n_devices = np.repeat([2, 1], [scenario.n_pairs, scenario.n_cells * scenario.n_channels])
    consumption_w = power_w / scenario.pa_efficiency + n_devices * scenario.circuit_power_w
    return rate, power_w, rate / consumption_w


def water_fill(floors_w: Array, overhead_w: float, cap_w: float, min_rate: float) -> Array:
    """Return the powers, (..., channels), that maximise a UE's EE within its cap and minimum rate.

    `overhead_w` is the UE's circuit power times its amplifier's efficiency.

    Each water level has a closed form, given the number m of channels in use. Those are the
    channels with the m lowest floors. The last axis of the arrays below runs over m.
    """
    sorted_w = np.sort(floors_w, axis=-1)
    m = np.arange(1, sorted_w.shape[-1] + 1)
    floor_sums_w = sorted_w.cumsum(axis=-1)
    log_means = np.log(sorted_w).cumsum(axis=-1) / m

    # One level spends exactly the cap, and one just meets the minimum rate. Each is the minimum of
    # its closed form over m.
    cap_level_w = ((cap_w + floor_sums_w) / m).min(axis=-1)
    rate_level_w = np.exp((log_means + min_rate * np.log(2) / m).min(axis=-1))

    # At the maximum EE, a channel is used if the EE is still rising when the water level reaches
    # that channel's floor.
    is_used = sorted_w * m * (np.log(sorted_w) - log_means - 1) + floor_sums_w < overhead_w
    n_used = is_used.sum(axis=-1, keepdims=True)
    geometric_mean_w = np.take_along_axis(np.exp(log_means), n_used - 1, axis=-1)
    used_sum_w = np.take_along_axis(floor_sums_w, n_used - 1, axis=-1)
    lambert_argument = (overhead_w - used_sum_w) / (n_used * np.e * geometric_mean_w)
    ee_level_w = geometric_mean_w * np.exp(1 + lambertw(lambert_argument).real)

    level_w = np.minimum(np.maximum(ee_level_w[..., 0], rate_level_w), cap_level_w)
    return np.maximum(0, level_w[..., None] - floors_w)


def best_response(
    scenario: Scenario, own_gains: Array, cross_gains: Array, powers_w: Array
) -> Array:
    """Return, per link, the powers that maximise each UE's EE with the other UEs' powers fixed."""
    floors_w = interference_w(scenario, cross_gains, powers_w) / own_gains
    device_overhead_w = scenario.pa_efficiency * scenario.circuit_power_w
    pair_powers_w = water_fill(
        floors_w[..., : scenario.n_pairs].mT,
        overhead_w=2 * device_overhead_w,
        cap_w=scenario.pair_max_power_w,
        min_rate=scenario.pair_min_rate,
    )
    cellular_powers_w = water_fill(
        floors_w[..., scenario.n_pairs :, None],
        overhead_w=device_overhead_w,
        cap_w=scenario.cellular_max_power_w,
        min_rate=scenario.cellular_min_rate,
    )
    return np.concatenate([pair_powers_w.mT, cellular_powers_w[..., 0]], axis=-1)


def solve_equilibrium(
    scenario: Scenario, gains: Array, max_rounds: int = 500
) -> tuple[Array, Array]:
    """Repeat best responses, and return the last powers and whether each drop settled.

    A drop that settles leaves the batch. Later rounds are damped, which breaks cycles.
    """
    own_gains, cross_gains = split_gains(gains)
    solved_w = np.zeros_like(own_gains)
    powers_w = np.zeros_like(own_gains)
    active_drops = np.arange(len(gains))

    for round_number in range(max_rounds):
        moves_w = best_response(scenario, own_gains, cross_gains, powers_w) - powers_w
        solved_w[active_drops] = powers_w
        is_moving = np.abs(moves_w).max(axis=(1, 2)) > SETTLED_MOVE_W
        step_share = 1.0 if round_number < N_UNDAMPED_ROUNDS else DAMPED_STEP_SHARE
        powers_w = powers_w + step_share * moves_w

        if not is_moving.all():
            active_drops = active_drops[is_moving]
            own_gains = own_gains[is_moving]
            cross_gains = cross_gains[is_moving]
            powers_w = powers_w[is_moving]
        if not active_drops.size:
            break

    has_settled = ~np.isin(np.arange(len(gains)), active_drops)
    return solved_w, has_settled


class BatchEnv:
    """A batch of games with the observations, rewards, infos and resets of `d2d_env.batch_env`."""

    def __init__(self, scenario: Scenario, n_envs: int) -> None:
        self.scenario = scenario
        self.n_envs = n_envs
        self.random = np.random.default_rng(0)
        self.ues_by_role = {
            "pair": slice(0, scenario.n_pairs),
            "cellular": slice(scenario.n_pairs, None),
        }
        self.ue_min_rates = np.repeat(
            [scenario.pair_min_rate, scenario.cellular_min_rate],
            [scenario.n_pairs, scenario.n_cells * scenario.n_channels],
        )
        self.link_caps_w = np.repeat(
            [scenario.pair_max_power_w, scenario.cellular_max_power_w],
            [scenario.n_pairs, scenario.n_cells],
        )

    def reset(self, gains: Array | None = None) -> ByRole:
        """Start an episode on these gains, or on new drops, and return the first observations."""
        if gains is None:
            gains = draw_gains(self.scenario, self.n_envs, self.random)
        self.own_gains, self.cross_gains = split_gains(gains)
        noise_w = self.scenario.noise_power_w
        self.encoded_gains = np.log10(self.own_gains / noise_w) / DECADES_PER_UNIT
        self.n_steps = 0

        # No UE has sent yet, so each receiver measures only noise.
        return self._observe(
            encoded_interference=np.zeros_like(self.own_gains),
            encoded_powers=np.full_like(self.own_gains, -1),
        )

    def step(self, actions: ByRole) -> tuple[ByRole, ByRole, bool, dict[str, dict[str, Array]]]:
        """Play one slot, and return the observations, rewards, `truncated` and infos.

        After an episode's last step, the returned observations are the next episode's first.
        """
        if not all(np.isfinite(action).all() for action in actions.values()):
            raise ValueError("Actions must be finite.")

        link_actions = self._per_link(actions)
        shares = self._shares_of_cap(link_actions)
        powers_w = shares * self.link_caps_w
        noise_and_interference_w = interference_w(self.scenario, self.cross_gains, powers_w)
        rate, power_w, ee = rate_power_ee(
            self.scenario, powers_w * self.own_gains / noise_and_interference_w, powers_w
        )

        infos = self._infos(rate, power_w, ee)
        observations = self._observe(
            self._encode_interference(noise_and_interference_w), self._encode_shares(shares)
        )
        rewards = {role: ee[:, ues].copy() for role, ues in self.ues_by_role.items()}

        self.n_steps += 1
        truncated = self.n_steps == EPISODE_STEPS
        if truncated:
            return self.reset(), rewards, truncated, infos
        return observations, rewards, truncated, infos

    def _per_link(self, actions: ByRole) -> Array:
        """Return the actions of both roles as one array, (copies, channels, links)."""
        by_cell_shape = (self.n_envs, self.scenario.n_cells, self.scenario.n_channels)
        cellular = np.reshape(actions.get("cellular", []), by_cell_shape)
        return np.concatenate([actions["pair"].mT, cellular.mT], axis=-1, dtype=float)

    def _shares_of_cap(self, link_actions: Array) -> Array:
        """Return each link's power as a share of its UE's cap. Scale down pairs over the cap."""
        shares = (np.exp((np.clip(link_actions, -1, 1) + 1) * HALF_LOG_SPAN) - 1) / MU
        pair_shares = shares[..., : self.scenario.n_pairs]  # Dividing this view changes `shares`.
        pair_totals = np.einsum("bkn->bn", pair_shares)
        pair_shares /= np.maximum(pair_totals, 1)[:, None]
        return shares

    def _infos(self, rate: Array, power_w: Array, ee: Array) -> dict[str, dict[str, Array]]:
        qos_met = rate >= self.ue_min_rates * (1 - RATE_TOLERANCE)
        per_ue = {"rate": rate, "power_w": power_w, "ee": ee, "qos_met": qos_met}
        infos = {}
        for role, ues in self.ues_by_role.items():
            infos[role] = {name: values[:, ues] for name, values in per_ue.items()}
        return infos

    def _encode_interference(self, noise_and_interference_w: Array) -> Array:
        noise_w = self.scenario.noise_power_w
        log_unit = np.float32(DECADES_PER_UNIT * np.log(10))
        return np.log(noise_and_interference_w / noise_w, dtype=np.float32) / log_unit

    def _encode_shares(self, shares: Array) -> Array:
        """Return the actions that would send these shares of the cap."""
        return np.log(1 + MU * shares, dtype=np.float32) / np.float32(HALF_LOG_SPAN) - 1

    def _observe(self, encoded_interference: Array, encoded_powers: Array) -> ByRole:
        """Return each role's observations, (copies, UEs, size), from the values per link."""
        scenario = self.scenario
        pair_size = FIELDS_PER_CHANNEL * scenario.n_cellular + FIELDS_PER_UE
        cellular_size = FIELDS_PER_CHANNEL + FIELDS_PER_UE
        n_cellular_ues = scenario.n_cells * scenario.n_channels
        pair = np.empty((self.n_envs, scenario.n_pairs, pair_size), np.float32)
        cellular = np.empty((self.n_envs, n_cellular_ues, cellular_size), np.float32)

        channel_fields = (self.encoded_gains, encoded_interference, encoded_powers)
        for offset, per_link in enumerate(channel_fields):
            pair_columns = slice(offset, -FIELDS_PER_UE, FIELDS_PER_CHANNEL)
            pair[..., pair_columns] = per_link[..., : scenario.n_pairs].mT
            cellular[..., offset] = cellular_ues(scenario, per_link)

        limits = slice(-FIELDS_PER_UE, None)
        pair[..., limits] = _encode_limits(scenario.pair_max_power_w, scenario.pair_min_rate)
        cellular[..., limits] = _encode_limits(
            scenario.cellular_max_power_w, scenario.cellular_min_rate
        )
        return {"pair": pair, "cellular": cellular}


def _encode_limits(cap_w: float, min_rate: float) -> tuple[float, float]:
    return np.log10(cap_w) / DECADES_PER_UNIT, np.log1p(min_rate)

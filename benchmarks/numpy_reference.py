"""The game in plain batched NumPy: the peer in `make speed`, and a reference for the tests.

It shares no code with the package. Limits are one number for each role.
"""

import numpy as np
from scipy.special import lambertw

from d2d_env import Scenario
from d2d_env.inputs.arrays import Array

MU = 1e5


def draw_gains(scenario: Scenario, n_drops: int, random: np.random.Generator) -> Array:
    """The paper's model on a disc, or on the first ring of hexagons around it."""

    def on_disc(radius_m: float, shape: tuple[int, ...]) -> Array:
        return radius_m * np.sqrt(random.random(shape)) * np.exp(2j * np.pi * random.random(shape))

    n_pairs, n_cells, radius_m = scenario.n_pairs, scenario.n_cells, scenario.cell_radius_m
    sides = np.exp(1j * np.pi / 3 * np.arange(6))
    stations = np.append(0, np.sqrt(3) * radius_m * sides)[:n_cells]

    def is_outside(points: Array, centres: Array) -> Array:
        if n_cells < 2:
            return np.abs(points) > radius_m
        reach_m = ((points[..., None] - centres)[..., None] / sides).real.max(axis=-1)
        return reach_m.min(axis=-1) > np.sqrt(3) / 2 * radius_m

    senders = on_disc(radius_m, (n_drops, scenario.n_ues))
    if n_cells > 1:
        while (redraw := is_outside(senders, np.zeros(1))).any():
            senders[redraw] = on_disc(radius_m, (int(redraw.sum()),))
        senders[:, :n_pairs] += random.choice(stations, (n_drops, n_pairs))
        senders[:, n_pairs:] += stations.repeat(scenario.n_channels)
    receivers = np.tile(np.append(np.zeros(n_pairs, complex), stations), (n_drops, 1))
    redraw = np.ones((n_drops, n_pairs), bool)
    while redraw.any():
        offsets = on_disc(scenario.max_pair_distance_m, (int(redraw.sum()),))
        receivers[:, :n_pairs][redraw] = senders[:, :n_pairs][redraw] + offsets
        redraw = is_outside(receivers[:, :n_pairs], stations)
    distance_m = np.abs(senders[:, :, None] - receivers[:, None])
    path_gain = 1 / np.maximum(distance_m, scenario.min_distance_m) ** 2
    gains = random.standard_exponential((n_drops, *scenario.gains_shape))
    gains[:, :, :n_pairs] *= path_gain[:, None, :n_pairs]
    by_cell = path_gain[:, n_pairs:].reshape(
        n_drops, n_cells, scenario.n_channels, scenario.n_links
    )
    gains[:, :, n_pairs:] *= by_cell.swapaxes(1, 2)
    return gains


def split_gains(gains: Array) -> tuple[Array, Array]:
    """Own gains, and cross gains with a zero diagonal."""
    return np.einsum("...ii->...i", gains).copy(), gains * (1 - np.eye(gains.shape[-1]))


def interference_w(scenario: Scenario, cross: Array, powers_w: Array) -> Array:
    return scenario.noise_power_w + (powers_w[..., None, :] @ cross)[..., 0, :]


def cellular_ues(scenario: Scenario, per_link: Array) -> Array:
    """(..., channel, link) to (..., cellular UE), cell by cell."""
    return per_link[..., scenario.n_pairs :].mT.reshape(
        *per_link.shape[:-2], scenario.n_ues - scenario.n_pairs
    )


def per_ue(scenario: Scenario, per_link: Array) -> Array:
    pairs = np.einsum("...kn->...n", per_link[..., : scenario.n_pairs])
    return np.concatenate([pairs, cellular_ues(scenario, per_link)], -1)


def rate_power_ee(scenario: Scenario, sinr: Array, powers_w: Array) -> tuple[Array, Array, Array]:
    rate, power_w = per_ue(scenario, np.log1p(sinr)) / np.log(2), per_ue(scenario, powers_w)
    devices = np.repeat([2, 1], [scenario.n_pairs, scenario.n_cells * scenario.n_channels])
    drawn_w = power_w / scenario.pa_efficiency + devices * scenario.circuit_power_w
    return rate, power_w, rate / drawn_w


def water_fill(floors_w: Array, overhead_w: float, cap_w: float, min_rate: float) -> Array:
    """Each level is the least over m of its closed form for the m lowest floors."""
    lowest = np.sort(floors_w, axis=-1)
    m = np.arange(1, lowest.shape[-1] + 1)
    total, log_mean = lowest.cumsum(axis=-1), np.log(lowest).cumsum(axis=-1) / m
    cap_level = ((cap_w + total) / m).min(axis=-1)
    qos_level = np.exp((log_mean + min_rate * np.log(2) / m).min(axis=-1))
    is_used = lowest * m * (np.log(lowest) - log_mean - 1) + total < overhead_w
    n_used = is_used.sum(axis=-1, keepdims=True)
    mean, total = (np.take_along_axis(a, n_used - 1, -1) for a in (np.exp(log_mean), total))
    ee_level = mean * np.exp(1 + lambertw((overhead_w - total) / (n_used * np.e * mean)).real)
    level = np.minimum(np.maximum(ee_level[..., 0], qos_level), cap_level)
    return np.maximum(0, level[..., None] - floors_w)


def best_response(scenario: Scenario, own: Array, cross: Array, powers_w: Array) -> Array:
    s, floors_w = scenario, interference_w(scenario, cross, powers_w) / own
    overhead_w = s.pa_efficiency * s.circuit_power_w
    pairs = water_fill(
        floors_w[..., : s.n_pairs].mT, 2 * overhead_w, s.pair_max_power_w, s.pair_min_rate
    )
    cellular = water_fill(
        floors_w[..., s.n_pairs :, None], overhead_w, s.cellular_max_power_w, s.cellular_min_rate
    )
    return np.concatenate([pairs.mT, cellular[..., 0]], axis=-1)


def solve_equilibrium(
    scenario: Scenario, gains: Array, max_rounds: int = 500
) -> tuple[Array, Array]:
    """Powers, and which drops settled. Settled drops leave the batch; steps shrink after 15."""
    own, cross = split_gains(gains)
    solved_w, powers_w, active = np.zeros_like(own), np.zeros_like(own), np.arange(len(gains))
    for round_number in range(max_rounds):
        moves_w = best_response(scenario, own, cross, powers_w) - powers_w
        solved_w[active] = powers_w
        keep = np.abs(moves_w).max(axis=(1, 2)) > 1e-9
        powers_w = powers_w + (1.0 if round_number < 15 else 0.2) * moves_w
        if not keep.all():
            active, own, cross, powers_w = active[keep], own[keep], cross[keep], powers_w[keep]
        if not active.size:
            break
    return solved_w, ~np.isin(np.arange(len(gains)), active)


class BatchEnv:
    """The observations, rewards and infos of `d2d_env.batch_env`, with its resets."""

    def __init__(self, scenario: Scenario, n_envs: int) -> None:
        self.scenario, self.n_envs, self.random = scenario, n_envs, np.random.default_rng(0)
        self.min_rate = np.repeat(
            [scenario.pair_min_rate, scenario.cellular_min_rate],
            [scenario.n_pairs, scenario.n_cells * scenario.n_channels],
        )
        self.caps_w = np.repeat(
            [scenario.pair_max_power_w, scenario.cellular_max_power_w],
            [scenario.n_pairs, scenario.n_cells],
        )

    def reset(self, gains: Array | None = None) -> dict[str, Array]:
        gains = draw_gains(self.scenario, self.n_envs, self.random) if gains is None else gains
        self.own, self.cross = split_gains(gains)
        self.encoded_gains = np.log10(self.own / self.scenario.noise_power_w) / 5
        self.n_steps = 0
        return self._observe(np.zeros_like(self.own), np.full_like(self.own, -1))

    def step(self, actions: dict[str, Array]) -> tuple:
        s, n_pairs = self.scenario, self.scenario.n_pairs
        if not all(np.isfinite(action).all() for action in actions.values()):
            raise ValueError("Actions must be finite.")
        cellular = np.reshape(actions.get("cellular", []), (self.n_envs, s.n_cells, s.n_channels))
        joined = np.concatenate([actions["pair"].mT, cellular.mT], axis=-1, dtype=float)
        shares = (np.exp((np.clip(joined, -1, 1) + 1) * (np.log1p(MU) / 2)) - 1) / MU
        shares[..., :n_pairs] /= np.maximum(np.einsum("bkn->bn", shares[..., :n_pairs]), 1)[:, None]
        powers_w = shares * self.caps_w
        heard_w = interference_w(s, self.cross, powers_w)
        rate, power_w, ee = rate_power_ee(s, powers_w * self.own / heard_w, powers_w)
        values = {"rate": rate, "power_w": power_w, "ee": ee}
        values["qos_met"] = rate >= self.min_rate * (1 - 1e-4)
        roles = {"pair": slice(0, n_pairs), "cellular": slice(n_pairs, None)}
        infos = {role: {n: v[:, ues] for n, v in values.items()} for role, ues in roles.items()}
        observations = self._observe(
            np.log(heard_w / s.noise_power_w, dtype=np.float32) / np.float32(5 * np.log(10)),
            np.log(1 + MU * shares, dtype=np.float32) / np.float32(np.log1p(MU) / 2) - 1,
        )
        self.n_steps += 1
        truncated = self.n_steps == 20
        rewards = {role: ee[:, ues].copy() for role, ues in roles.items()}
        return self.reset() if truncated else observations, rewards, truncated, infos

    def _observe(self, heard_levels: Array, encoded_powers: Array) -> dict[str, Array]:
        s = self.scenario
        pair = np.empty((self.n_envs, s.n_pairs, 3 * s.n_cellular + 2), np.float32)
        cellular = np.empty((self.n_envs, s.n_cells * s.n_channels, 5), np.float32)
        for offset, levels in enumerate((self.encoded_gains, heard_levels, encoded_powers)):
            pair[..., offset:-2:3] = levels[..., : s.n_pairs].mT
            cellular[..., offset] = cellular_ues(s, levels)
        pair[..., -2:] = np.log10(s.pair_max_power_w) / 5, np.log1p(s.pair_min_rate)
        cellular[..., -2:] = np.log10(s.cellular_max_power_w) / 5, np.log1p(s.cellular_min_rate)
        return {"pair": pair, "cellular": cellular}

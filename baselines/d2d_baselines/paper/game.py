"""The game of Section V in its own order: cellular UEs first, then the pairs one after another."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from d2d_baselines.paper.algorithm_1 import DinkelbachResult, dinkelbach
from d2d_baselines.solvers.audit import linear_consumption
from d2d_baselines.solvers.response import check_pairs_may_spread
from d2d_baselines.solvers.water_filling import Goal, fill_floors
from d2d_env import InputError, Links, Scenario, load_scenario, measure
from d2d_env.errors import check_count, suggest
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.arrays import Drops
from d2d_env.scenario.presets import ScenarioLike
from d2d_env.scenario.radio import radio_of

PAPER_POLICIES = ("dinkelbach", "spectral-efficient", "random")


@dataclass(frozen=True)
class GameHistory:
    """Each array has the rounds first, then the drops.

    `powers_w` and `pair_ee` are taken at the end of a round, `cellular_ee` when those UEs move.
    """

    powers_w: Array
    pair_ee: Array
    cellular_ee: Array


def run_algorithm_1(
    scenario: Scenario, floor_w: Array, ues: int | slice | Array, inner: str = "levels"
) -> DinkelbachResult:
    radio = radio_of(scenario)
    efficiency, idle_w = linear_consumption(radio, needed_by="The paper's Algorithm 1")
    return dinkelbach(
        floor_w,
        circuit_w=idle_w[ues],
        pa_efficiency=efficiency,
        max_power_w=radio.max_power_w[ues],
        min_rate=radio.min_rate[ues],
        inner=inner,
    )


def play_game(
    scenario: ScenarioLike,
    gains: ArrayLike,
    policy: str = "dinkelbach",
    *,
    rounds: int = 10,
    seed: int = 0,
    inner: str = "levels",
) -> GameHistory:
    """Play the paper's game from silence, in its own order.

    Args:
        scenario: A preset's name, the path of a scenario file, or a `Scenario`.
        gains: Linear power gains, (..., K, tx, rx). Leading axes are those of the drops.
        policy: "dinkelbach" for Algorithm 1, "spectral-efficient" or "random".
        rounds: In each, the cellular UEs move, and then one pair after another.
        seed: For "random".
        inner: As for `dinkelbach`.

    Returns:
        An object with `powers_w` (rounds, ..., K, links), and `pair_ee` and `cellular_ee` in
        bit/J/Hz, (rounds, ..., UEs of the role). The last is taken as those UEs move, and the
        others as a round ends.
    """
    if policy not in PAPER_POLICIES:
        raise InputError(f"The paper has no policy {policy!r}. {suggest(policy, PAPER_POLICIES)}")
    scenario = load_scenario(scenario)
    check_pairs_may_spread(scenario, "The paper's game")
    drops, n_pairs = Drops.check(scenario, gains), scenario.n_pairs
    random = np.random.default_rng(check_count("seed", seed, minimum=0))
    powers_w = drops.powers_w

    def move(floor_w: Array, ues: int | Array) -> Array:
        cap_w = radio_of(scenario).max_power_w[ues]
        if policy == "dinkelbach":
            return run_algorithm_1(scenario, floor_w, ues, inner).powers_w
        if policy == "spectral-efficient":
            return fill_floors(Goal.BEST_RATE, floor_w, cap_w)
        return random.random(floor_w.shape) * cap_w[..., None] / floor_w.shape[-1]

    def now() -> Links:
        return measure(scenario, drops.gains, powers_w)

    history = []
    for _ in range(check_count("rounds", rounds)):
        for link in range(n_pairs, scenario.n_links):
            cell = radio_of(scenario).owner[:, link]
            powers_w[..., link, None] = move(now().floor_w[..., link, None], cell)
        cellular_ee = now().ee[:, n_pairs:]
        for pair in range(n_pairs):
            powers_w[..., pair] = move(now().floor_w[..., pair], pair)
        history.append([*map(drops.restore, (powers_w.copy(), now().ee[:, :n_pairs], cellular_ee))])
    return GameHistory(*map(np.stack, zip(*history, strict=True)))

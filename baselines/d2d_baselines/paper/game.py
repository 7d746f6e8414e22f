"""The game of the paper's Section V. The cellular UEs move first, then one pair after another."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from d2d_baselines.paper.algorithm_1 import DinkelbachResult, dinkelbach
from d2d_baselines.solvers.audit import linear_consumption
from d2d_baselines.solvers.response import check_pairs_may_spread
from d2d_baselines.solvers.water_filling import Goal, water_fill_floors
from d2d_env import InputError, Links, Scenario, load_scenario, measure
from d2d_env.errors import check_count, suggest
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.arrays import Drops
from d2d_env.scenario.presets import ScenarioLike
from d2d_env.scenario.radio import radio_of

PAPER_POLICIES = ("dinkelbach", "spectral-efficient", "random")


@dataclass(frozen=True)
class GameHistory:
    """The history of a game. Each array's first axis is the rounds, followed by the drops.

    Attributes:
        powers_w: The powers at the end of each round, (rounds, ..., K, links).
        pair_ee: The pairs' EE at the end of each round, (rounds, ..., pairs).
        cellular_ee: The cellular UEs' EE just after they move, (rounds, ..., cellular UEs).
    """

    powers_w: Array
    pair_ee: Array
    cellular_ee: Array


def run_algorithm_1(
    scenario: Scenario, floor_w: Array, ues: int | slice | Array, inner: str = "levels"
) -> DinkelbachResult:
    """Run Algorithm 1 on these floors, with the limits that the scenario gives the UEs `ues`."""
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
    """Play the paper's game from silence, with the UEs moving in the paper's order.

    Args:
        scenario: A preset's name, the path of a scenario file, or a `Scenario`.
        gains: Linear power gains, (..., K, tx, rx). Leading axes are those of the drops.
        policy: "dinkelbach" for Algorithm 1, "spectral-efficient" or "random".
        rounds: The number of rounds. In each, the cellular UEs move, and then one pair after
            another.
        seed: The seed of the policy "random".
        inner: How Algorithm 1 solves its line 4: "levels" or "multipliers", as in `dinkelbach`.

    Returns:
        An object with `powers_w` (rounds, ..., K, links), and `pair_ee` and `cellular_ee` in
        bit/J/Hz, (rounds, ..., UEs of the role). `cellular_ee` is taken just after the cellular
        UEs move, and the other two arrays at the end of a round.
    """
    if policy not in PAPER_POLICIES:
        raise InputError(f"The paper has no policy {policy!r}. {suggest(policy, PAPER_POLICIES)}")
    scenario = load_scenario(scenario)
    check_pairs_may_spread(scenario, "The paper's game")
    drops = Drops.check(scenario, gains)
    random = np.random.default_rng(check_count("seed", seed, minimum=0))
    game = _SequentialGame(scenario, drops.gains, drops.powers_w, policy, inner, random)

    powers_w = []
    pair_ee = []
    cellular_ee = []
    for _ in range(check_count("rounds", rounds)):
        game.move_cellular_ues()
        cellular_ee.append(drops.restore(game.links().ee[:, scenario.n_pairs :]))

        game.move_pairs()
        pair_ee.append(drops.restore(game.links().ee[:, : scenario.n_pairs]))
        powers_w.append(drops.restore(game.powers_w.copy()))
    return GameHistory(np.stack(powers_w), np.stack(pair_ee), np.stack(cellular_ee))


@dataclass
class _SequentialGame:
    """A game in progress. Each move changes `powers_w`, (drops, K, links), in place."""

    scenario: Scenario
    gains: Array
    powers_w: Array
    policy: str
    inner: str
    random: np.random.Generator

    def links(self) -> Links:
        """Return the floors, rates and EE at the current powers."""
        return measure(self.scenario, self.gains, self.powers_w)

    def move_cellular_ues(self) -> None:
        """Move one cell after another. A cell's UEs share no channel, so they move together."""
        for link in range(self.scenario.n_pairs, self.scenario.n_links):
            cell_ues = radio_of(self.scenario).owner[:, link]
            floor_w = self.links().floor_w[..., link, None]  # Each of these UEs has one channel.
            self.powers_w[..., link, None] = self._choose_powers_w(floor_w, cell_ues)

    def move_pairs(self) -> None:
        """Move one pair after another, each against the latest powers of the others."""
        for pair in range(self.scenario.n_pairs):
            floor_w = self.links().floor_w[..., pair]
            self.powers_w[..., pair] = self._choose_powers_w(floor_w, pair)

    def _choose_powers_w(self, floor_w: Array, ues: int | Array) -> Array:
        """Return the powers that the policy gives these UEs on their floors, (..., channels)."""
        if self.policy == "dinkelbach":
            return run_algorithm_1(self.scenario, floor_w, ues, self.inner).powers_w

        cap_w = radio_of(self.scenario).max_power_w[ues]
        if self.policy == "spectral-efficient":
            return water_fill_floors(Goal.BEST_RATE, floor_w, cap_w)

        n_channels = floor_w.shape[-1]
        return self.random.random(floor_w.shape) * cap_w[..., None] / n_channels

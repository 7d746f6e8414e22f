"""The UEs' best responses in the paper's game, played all at once or in turn."""

import numpy as np

from d2d_baselines.solvers.rounds import RoundSettings, play_rounds
from d2d_baselines.solvers.ues import ues_of
from d2d_baselines.solvers.water_filling import Goal, water_fill_links
from d2d_env import Scenario
from d2d_env.inputs.arrays import Array
from d2d_env.jit.threads import run_over_drops
from d2d_env.physics.equations import floor_w, sum_interference
from d2d_env.scenario.arrays import own_gains


def ues_in_turn_order(scenario: Scenario) -> Array:
    """Return the `UE` records in the paper's order of moves: the cellular UEs, then the pairs."""
    return np.roll(ues_of(scenario), -scenario.n_pairs)


class SelfishPlay:
    """The best responses of one scenario's UEs, on any batch of drops.

    Gains are (drops, K, tx, rx). Powers and interference are (drops, K, links).
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._ues = ues_of(scenario)
        self._ues_in_turn = ues_in_turn_order(scenario)

    def interference_w(self, gains: Array, powers_w: Array) -> Array:
        """Return the interference plus noise at each receiver."""
        interference_w = np.empty_like(powers_w)
        work_per_drop = gains[:1].size
        shared = (self.scenario.noise_power_w,)
        run_over_drops(sum_interference, work_per_drop, shared, gains, powers_w, interference_w)
        return interference_w

    def respond_to_interference(self, gains: Array, interference_w: Array) -> Array:
        """Return every UE's best response to this interference."""
        floors_w = floor_w(own_gains(gains), interference_w)
        return water_fill_links(Goal.BEST_EE, self._ues, floors_w)

    def respond(self, gains: Array, powers_w: Array) -> Array:
        """Return every UE's best response to the others' powers."""
        return self.respond_to_interference(gains, self.interference_w(gains, powers_w))

    def take_turns(self, gains: Array, powers_w: Array, n_rounds: int, step_size: float) -> Array:
        """Move `powers_w` in place until they settle, and return each drop's number of rounds.

        In its turn, a UE goes `step_size` of the way to its best response. A drop that does not
        settle stops after `n_rounds`.
        """
        settings = RoundSettings(self.scenario.noise_power_w, n_rounds, step_size)
        rounds = np.zeros(len(gains), np.int64)
        work_per_drop = 10 * (gains[:1].size + 100 * len(self._ues))
        shared = (self._ues_in_turn, settings)
        run_over_drops(play_rounds, work_per_drop, shared, gains, powers_w, rounds)
        return rounds

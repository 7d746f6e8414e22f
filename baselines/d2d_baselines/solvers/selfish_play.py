"""`SelfishPlay`: the UEs' best responses in the paper's game, all at once or in turn."""

import numpy as np

from d2d_baselines.solvers.certificate import SETTLED_RESIDUAL
from d2d_baselines.solvers.rounds import play_rounds
from d2d_baselines.solvers.ues import ues_of
from d2d_baselines.solvers.water_filling import Goal, fill_links
from d2d_env import Scenario
from d2d_env.inputs.arrays import Array
from d2d_env.jit.threads import run_over_drops
from d2d_env.physics.equations import floor_w, sum_interference
from d2d_env.scenario.arrays import own_gains


def turns_of(scenario: Scenario) -> Array:
    """Return the UEs in the paper's order of moves: the cellular UEs, and then each pair."""
    return np.roll(ues_of(scenario), -scenario.n_pairs)


class SelfishPlay:
    """Gains are (drops, K, tx, rx), and every other array is (drops, K, links)."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._ues = ues_of(scenario)
        self._turns = turns_of(scenario)

    def interference_w(self, gains: Array, powers_w: Array) -> Array:
        """Return what each receiver hears of the others, plus the noise."""
        heard_w = np.empty_like(powers_w)
        noise = (self.scenario.noise_power_w,)
        run_over_drops(sum_interference, gains[:1].size, noise, gains, powers_w, heard_w)
        return heard_w

    def answer(self, gains: Array, interference_w: Array) -> Array:
        """Return every UE's best response to this interference."""
        return fill_links(Goal.BEST_EE, self._ues, floor_w(own_gains(gains), interference_w))

    def respond(self, gains: Array, powers_w: Array) -> Array:
        """Return every UE's best response to the others' powers."""
        return self.answer(gains, self.interference_w(gains, powers_w))

    def take_turns(self, gains: Array, powers_w: Array, n_rounds: int, step_size: float) -> Array:
        """Move `powers_w` in place until they settle, and return each drop's number of rounds.

        In its turn, a UE goes `step_size` of the way to its best response.
        """
        rounds = np.zeros(len(gains), np.int64)
        work_per_drop = 10 * (gains[:1].size + 100 * len(self._ues))
        rules = (self.scenario.noise_power_w, n_rounds, step_size, SETTLED_RESIDUAL)
        run_over_drops(play_rounds, work_per_drop, (self._turns, rules), gains, powers_w, rounds)
        return rounds

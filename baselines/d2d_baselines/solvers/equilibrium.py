"""The Nash equilibrium [34, 35], certified on each drop by its residual. See also audit.py."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from d2d_baselines.registry import TaskDispatch
from d2d_baselines.solvers.audit import audit_best_responses
from d2d_baselines.solvers.rounds import play_rounds
from d2d_baselines.solvers.ues import ues_of
from d2d_baselines.solvers.water_filling import Goal, fill_links
from d2d_env import Scenario, load_scenario
from d2d_env.inputs.arrays import Array
from d2d_env.jit.threads import run_over_drops
from d2d_env.physics.equations import floor_w, sum_interference
from d2d_env.scenario.arrays import Drops, own_gains
from d2d_env.scenario.presets import ScenarioLike

CERTIFIED_RESIDUAL_W = 1e-9
_PLAIN_ROUNDS = 25
_DAMPED_STAGES = ((60, 0.7), (300, 0.3), (1000, 0.1))  # Rounds, and the size of a step.
_RESCUE_ATTEMPTS = 40
# The root finder's Jacobian is dense: beyond this, one attempt takes minutes.
_MAX_RESCUE_UNKNOWNS = 600


@dataclass(frozen=True)
class Equilibrium:
    """What `solve_equilibrium` found. Leading axes are those of the drops.

    Attributes:
        powers_w: In watts, (..., K, links).
        converged: Whether the residual is at most 1e-9 W, (...).
        residual_w: The largest gap between a power and its best response, (...).
        rounds: How many rounds of best response were played, (...).
    """

    powers_w: Array
    converged: Array
    residual_w: Array
    rounds: Array


def turns_of(scenario: Scenario) -> Array:
    """The paper's order of moves: the cellular UEs, and then each pair."""
    return np.roll(ues_of(scenario), -scenario.n_pairs)


def least_move_w(ues: Array) -> float:
    """Play stops well inside the certificate, and further inside where caps are tiny."""
    return min(CERTIFIED_RESIDUAL_W / 4, 2e-9 * ues["max_power_w"].min())


class _Solver:
    def __init__(self, scenario: Scenario) -> None:
        self._noise_w, self._ues = scenario.noise_power_w, ues_of(scenario)
        self._turns, self.tolerance_w = turns_of(scenario), least_move_w(self._ues)

    def play(self, gains: Array, powers_w: Array, n_rounds: int, step_size: float) -> Array:
        """Update `powers_w` in place, and return how many rounds each drop took."""
        rounds = np.zeros(len(gains), np.int64)
        work = 10 * (gains[:1].size + 100 * len(self._ues))
        rules = (self._noise_w, n_rounds, step_size, self.tolerance_w)
        run_over_drops(play_rounds, work, (self._turns, rules), gains, powers_w, rounds)
        return rounds

    def respond(self, gains: Array, powers_w: Array) -> Array:
        heard_w = np.empty_like(powers_w)
        run_over_drops(sum_interference, gains[:1].size, (self._noise_w,), gains, powers_w, heard_w)
        return fill_links(Goal.BEST_EE, self._ues, floor_w(own_gains(gains), heard_w))

    def residual_w(self, gains: Array, powers_w: Array) -> Array:
        return np.abs(self.respond(gains, powers_w) - powers_w).max(axis=(1, 2))

    def rescue(self, gains: Array, powers_w: Array) -> Array:
        """The best powers found for one drop that cycles. Arrays keep a leading axis of one."""
        best_w, best_residual_w = powers_w, self.residual_w(gains, powers_w)[0]
        for candidate_w in self._candidates(gains, powers_w):
            residual_w = self.residual_w(gains, candidate_w)[0]
            if residual_w < best_residual_w:
                best_w, best_residual_w = candidate_w, residual_w
            if best_residual_w <= CERTIFIED_RESIDUAL_W:
                break
        return best_w

    def _candidates(self, gains: Array, powers_w: Array) -> Iterator[Array]:
        """Roots of BR(p) - p near the cycle. An unstable equilibrium repels any damped play."""
        from scipy import optimize  # It is slow to load, and few drops need it.

        random = np.random.default_rng(0)  # The same for every drop, whatever its batch.
        scale_w = self.respond(gains, powers_w).max(axis=1, keepdims=True) + self.tolerance_w

        def mismatch(scaled: Array) -> Array:
            trial_w = scaled.reshape(powers_w.shape) * scale_w
            return ((self.respond(gains, np.maximum(trial_w, 0.0)) - trial_w) / scale_w).ravel()

        for attempt in range(_RESCUE_ATTEMPTS if powers_w.size <= _MAX_RESCUE_UNKNOWNS else 0):
            start_w = powers_w.copy()
            if attempt:
                start_w = self.respond(gains, start_w * random.lognormal(0, 2, start_w.shape))
                self.play(gains, start_w, int(random.integers(5, 200)), 0.1)
            # hybr sizes its finite differences by each value, so it needs them clear of zero.
            root = optimize.root(
                lambda shifted: mismatch(shifted - 1.0),
                (start_w / scale_w).ravel() + 1.0,
                options={"xtol": 1e-13, "maxfev": 20 * powers_w.size + 100},
            )
            root_w = np.maximum((root.x - 1.0).reshape(powers_w.shape) * scale_w, 0.0)
            yield self.respond(gains, root_w)  # Exactly within the caps.


@TaskDispatch
@np.errstate(divide="ignore", over="ignore")  # A dead channel's floor is infinite.
def find_equilibrium(scenario: Scenario, gains: Array) -> tuple[Array, Array, Array]:
    """For a batch: the powers, their residuals, and how many rounds were played."""
    solver, powers_w = _Solver(scenario), np.zeros(gains.shape[:-1])
    rounds = solver.play(gains, powers_w, _PLAIN_ROUNDS, 1.0)
    residual_w = solver.residual_w(gains, powers_w)

    for n_rounds, step_size in _DAMPED_STAGES:
        slow = np.flatnonzero(residual_w > CERTIFIED_RESIDUAL_W)
        slow_gains, slow_powers_w = gains[slow], powers_w[slow]
        rounds[slow] += solver.play(slow_gains, slow_powers_w, n_rounds, step_size)
        powers_w[slow] = slow_powers_w
        residual_w[slow] = solver.residual_w(slow_gains, slow_powers_w)
    for drop in np.flatnonzero(residual_w > CERTIFIED_RESIDUAL_W):
        one = slice(drop, drop + 1)
        powers_w[one] = solver.rescue(gains[one], powers_w[one])
        residual_w[one] = solver.residual_w(gains[one], powers_w[one])
    return powers_w, residual_w, rounds


def solve_equilibrium(scenario: ScenarioLike, gains: ArrayLike) -> Equilibrium:
    """The equilibrium that the paper's game reaches from silence, for one drop or a batch.

    Drops that cycle get damped steps, and then a root finder if they have at most 600 powers.
    Check `converged`: a drop that is not certified keeps its powers of least residual.

    In the task "one-channel", some drops have no equilibrium. They get the powers of the least
    worst regret that a search found, and `regret` says how far off those are.

    Args:
        scenario: A preset's name, the path of a scenario file, or a `Scenario`.
        gains: Linear power gains, (..., K, tx, rx). Leading axes are those of the drops.

    Returns:
        The `Equilibrium`, with the same leading axes.

    Examples:
        >>> gains = d2d_env.draw_gains("paper", n_drops=10, seed=0)
        >>> found = d2d_baselines.solve_equilibrium("paper", gains)
        >>> found.powers_w.shape, bool(found.converged.all())
        ((10, 3, 6), True)
        >>> bool(d2d_baselines.regret("paper", gains, found.powers_w).max() < 1e-9)
        True
    """
    scenario = load_scenario(scenario)
    drops = Drops.check(scenario, gains)
    powers_w, residual_w, rounds = find_equilibrium(scenario, drops.gains)
    audit_best_responses("The equilibrium", scenario, drops.gains, powers_w)
    converged = residual_w <= CERTIFIED_RESIDUAL_W
    return Equilibrium(*map(drops.restore, (powers_w, converged, residual_w, rounds)))

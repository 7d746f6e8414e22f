"""Algorithm 1, to be read beside the paper. Numbers in brackets are the paper's equations.

The policy `dinkelbach` (policies/dinkelbach.py) and `best_response` do not run this iteration. They
compute its fixed point directly.

A cellular UE is the one-channel case of a pair, so lines 3-10 and 11-19 are one loop here.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from d2d_baselines.solvers.water_filling import Goal, water_fill_floors
from d2d_env import InputError
from d2d_env.errors import check_count, suggest
from d2d_env.inputs.arrays import Array, as_real_array
from d2d_env.physics.equations import LOG2_E

_MAX_MULTIPLIER_UPDATES = 5000
_MULTIPLIER_TOLERANCE = 1e-12  # The updates stop at this relative change.


@dataclass(frozen=True)
class DinkelbachResult:
    """The outcome of Algorithm 1 for each UE.

    Attributes:
        powers_w: The UE's last powers, (..., channels).
        q_trace: Each iteration's q, (..., iterations + 1), from 0 to the EE in bit/J/Hz. A UE that
            stops before the others repeats its last q.
        iterations: The number of iterations that the UE ran, (...).
        converged: Whether the UE stopped within the tolerance, (...).
    """

    powers_w: Array
    q_trace: Array
    iterations: Array
    converged: Array

    @property
    def ee(self) -> Array:
        return self.q_trace[..., -1]


@dataclass(frozen=True)
class _Problem:
    """Each UE's problem [16] or [20]. `floor_w` is (UEs, channels), and other arrays are (UEs,)."""

    floor_w: Array
    circuit_w: Array
    max_power_w: Array
    min_rate: Array
    pa_efficiency: float

    def rate(self, powers_w: Array) -> Array:
        """Return each UE's rate in bit/s/Hz [3, 4]."""
        return LOG2_E * np.log1p(powers_w / self.floor_w).sum(axis=-1)

    def consumption_w(self, powers_w: Array) -> Array:
        """Return the power that each UE consumes [5, 6]."""
        return powers_w.sum(axis=-1) / self.pa_efficiency + self.circuit_w

    def water_fill(self, q: Array, alpha: Array | float, beta: Array | float) -> Array:
        """Return the powers of [30], and of [33] with its misprint (1 - delta) read as (1 + delta).

        `alpha` is the multiplier of the minimum rate, and `beta` is the multiplier of the cap.
        """
        eta = self.pa_efficiency
        with np.errstate(divide="ignore", invalid="ignore"):
            level_w = eta * (1 + alpha) * LOG2_E / (q + eta * beta)
            return np.fmax(0.0, level_w[:, None] - self.floor_w)

    def powers_for_goal_w(self, goal: Goal) -> Array:
        """Return the water-filled powers that just meet the minimum rate, or spend the cap."""
        return water_fill_floors(goal, self.floor_w, self.max_power_w, self.min_rate)


def _solve_by_levels(problem: _Problem, q: Array) -> Array:
    """Return the powers that solve the inner problem [26, 27], in closed form.

    The multipliers only move the water level: up to meet the minimum rate, or down to meet the cap.
    """
    unconstrained_w = problem.water_fill(q, alpha=0.0, beta=0.0)
    at_min_rate_w = problem.powers_for_goal_w(Goal.LEAST_POWER)
    at_cap_w = problem.powers_for_goal_w(Goal.BEST_RATE)
    return np.minimum(np.maximum(unconstrained_w, at_min_rate_w), at_cap_w)


def _solve_by_multipliers(problem: _Problem, q: Array) -> Array:
    """Return the powers that solve the inner problem [26, 27], by the updates [31, 32]."""
    eta = problem.pa_efficiency
    cap_w = problem.max_power_w
    at_cap_w = problem.powers_for_goal_w(Goal.BEST_RATE)
    # If the minimum rate is out of reach, the dual problem has no minimum, and both multipliers
    # would grow for ever. Such a UE's multipliers are held constant, and it spends its cap.
    is_in_reach = problem.rate(at_cap_w) > problem.min_rate

    alpha = np.zeros_like(q)
    # At q = 0, [30] needs beta > 0. This beta starts the level one cap above the lowest floor.
    start_level_w = problem.floor_w.min(axis=-1) + cap_w
    beta = np.maximum(0.0, LOG2_E / start_level_w - q / eta)
    beta[~is_in_reach] = 1.0  # Any positive value will do, since these UEs spend their cap.

    for _ in range(_MAX_MULTIPLIER_UPDATES):
        powers_w = problem.water_fill(q, alpha, beta)
        spare_rate = problem.rate(powers_w) - problem.min_rate
        excess_w = powers_w.sum(axis=-1) - cap_w

        # The paper gives no step sizes. `mu_alpha` and `mu_beta` take a bounded half Newton step.
        n_used_channels = np.maximum((powers_w > 0).sum(axis=-1), 1)
        price = q / eta + beta
        sum_of_levels_w = n_used_channels * (1 + alpha) * LOG2_E / price
        mu_alpha = (1 + alpha) / (2 * np.maximum(n_used_channels * LOG2_E, np.abs(spare_rate)))
        mu_beta = price / (2 * np.maximum(sum_of_levels_w, cap_w))

        next_alpha = np.maximum(0.0, alpha - is_in_reach * mu_alpha * spare_rate)  # [31]
        next_beta = np.maximum(0.0, beta + is_in_reach * mu_beta * excess_w)  # [32]
        change = np.abs(next_alpha - alpha) / (1 + alpha) + np.abs(next_beta - beta) / price
        alpha = next_alpha
        beta = next_beta
        if change.max(initial=0.0) < _MULTIPLIER_TOLERANCE:
            break

    return np.where(is_in_reach[:, None], np.minimum(powers_w, at_cap_w), at_cap_w)


_INNER_SOLVERS = {"levels": _solve_by_levels, "multipliers": _solve_by_multipliers}


def dinkelbach(
    floor_w: ArrayLike,
    *,
    circuit_w: ArrayLike,
    pa_efficiency: float,
    max_power_w: ArrayLike,
    min_rate: ArrayLike,
    inner: str = "levels",
    tolerance: float = 1e-3,
    max_iterations: int = 10,
) -> DinkelbachResult:
    """Find a UE's powers of best EE by the paper's Algorithm 1, as printed.

    Args:
        floor_w: Interference plus noise over the UE's own gain, (..., channels). Infinite if a
            channel is dead.
        circuit_w: The UE's total circuit power, which for a pair covers two devices. Like
            `max_power_w` and `min_rate`, it broadcasts to (...).
        pa_efficiency: The amplifier's efficiency, in (0, 1].
        max_power_w: The cap on the sum over the channels.
        min_rate: The minimum rate, in bit/s/Hz.
        inner: How line 4 is solved: "levels" in closed form, or "multipliers" as in the paper.
        tolerance: A UE stops once rate - q * consumption is at most this, in bit/s/Hz.
        max_iterations: A UE that has not converged stops after this many iterations.

    Returns:
        An object with `powers_w` (..., channels), `q_trace` (..., iterations + 1) from 0 to the EE
        in bit/J/Hz, and for each UE `ee`, `iterations` and `converged`.
    """
    if inner not in _INNER_SOLVERS:
        raise InputError(f"Unknown inner solver {inner!r}. {suggest(inner, _INNER_SOLVERS)}")
    solve_inner_problem = _INNER_SOLVERS[inner]
    floors_w = np.atleast_1d(as_real_array(floor_w, "floor_w"))
    problem = _checked_problem(floors_w, circuit_w, max_power_w, min_rate, pa_efficiency)

    n_ues = len(problem.floor_w)
    best_w = np.zeros_like(problem.floor_w)
    iterations = np.zeros(n_ues, int)
    is_running = np.ones(n_ues, bool)

    q = np.zeros(n_ues)  # Line 1
    q_trace = [q]
    for _ in range(check_count("max_iterations", max_iterations)):  # Line 2
        powers_w = solve_inner_problem(problem, q)  # Line 4
        rate = problem.rate(powers_w)
        consumption_w = problem.consumption_w(powers_w)
        is_within_tolerance = rate - q * consumption_w <= tolerance  # Line 5
        best_w[is_running] = powers_w[is_running]  # Line 6
        q = np.where(is_running, rate / consumption_w, q)  # Lines 6 and 9
        q_trace.append(q)
        iterations += is_running
        is_running &= ~is_within_tolerance  # Line 7
        if not is_running.any():
            break

    ues_shape = floors_w.shape[:-1]
    return DinkelbachResult(
        powers_w=best_w.reshape(floors_w.shape),
        q_trace=np.stack(q_trace, axis=-1).reshape(*ues_shape, len(q_trace)),
        iterations=iterations.reshape(ues_shape),
        converged=~is_running.reshape(ues_shape),
    )


def _checked_problem(
    floors_w: Array,
    circuit_w: ArrayLike,
    max_power_w: ArrayLike,
    min_rate: ArrayLike,
    pa_efficiency: float,
) -> _Problem:
    """Return the problem with all its UEs along one axis, or raise if a value is out of range."""
    if not (floors_w > 0).all():
        raise InputError("floor_w must be above 0. Give infinity for a dead channel.")
    ues_shape = floors_w.shape[:-1]
    n_channels = floors_w.shape[-1]

    def broadcast_to_ues(limit: ArrayLike) -> Array:
        return np.broadcast_to(np.asarray(limit, float), ues_shape).ravel()

    circuits_w = broadcast_to_ues(circuit_w)
    caps_w = broadcast_to_ues(max_power_w)
    min_rates = broadcast_to_ues(min_rate)
    are_limits_valid = (circuits_w > 0).all() and (caps_w > 0).all() and (min_rates >= 0).all()
    if not (0 < pa_efficiency <= 1 and are_limits_valid):
        raise InputError(
            "circuit_w and max_power_w must be above 0, min_rate at least 0, and pa_efficiency "
            "in (0, 1]."
        )
    return _Problem(floors_w.reshape(-1, n_channels), circuits_w, caps_w, min_rates, pa_efficiency)

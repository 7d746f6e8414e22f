"""Algorithm 1, written to be read beside the paper.

The policy `dinkelbach`, in policies/dinkelbach.py, and `best_response` play its fixed point.

A cellular UE is the one-channel case of a pair, so lines 3-10 and 11-19 are one loop here.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from d2d_baselines.solvers.water_filling import Goal, fill_floors
from d2d_env import InputError
from d2d_env.errors import check_count, suggest
from d2d_env.inputs.arrays import Array, as_real_array
from d2d_env.physics.equations import LOG2_E

_MAX_MULTIPLIER_UPDATES = 5000


@dataclass(frozen=True)
class DinkelbachResult:
    """`powers_w` is (..., channels). `q_trace` is (..., iterations + 1), from q = 0 to the EE.

    A UE that stops before the others repeats its last q.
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
    """[16] or [20] for each row."""

    floor_w: Array
    circuit_w: Array
    max_power_w: Array
    min_rate: Array
    pa_efficiency: float

    def rate(self, powers_w: Array) -> Array:
        """[3, 4]"""
        return LOG2_E * np.log1p(powers_w / self.floor_w).sum(axis=-1)

    def consumption_w(self, powers_w: Array) -> Array:
        """[5, 6]"""
        return powers_w.sum(axis=-1) / self.pa_efficiency + self.circuit_w

    def water_fill(self, q: Array, alpha: Array | float, beta: Array | float) -> Array:
        """[30], and [33] with its misprinted (1 - delta) read as (1 + delta)."""
        eta = self.pa_efficiency
        with np.errstate(divide="ignore", invalid="ignore"):
            level_w = eta * (1 + alpha) * LOG2_E / (q + eta * beta)
            return np.fmax(0.0, level_w[:, None] - self.floor_w)

    def fill_to(self, goal: Goal) -> Array:
        return fill_floors(goal, self.floor_w, self.max_power_w, self.min_rate)


def _solve_by_levels(problem: _Problem, q: Array) -> Array:
    """[26, 27] exactly: the multipliers only move the level, up to the rate or down to the cap."""
    unconstrained_w = problem.water_fill(q, alpha=0.0, beta=0.0)
    lowest_w, highest_w = problem.fill_to(Goal.LEAST_POWER), problem.fill_to(Goal.BEST_RATE)
    return np.minimum(np.maximum(unconstrained_w, lowest_w), highest_w)


def _solve_by_multipliers(problem: _Problem, q: Array) -> Array:
    """[26, 27] by the updates [31, 32]. The paper gives no step sizes: ours are half Newton's."""
    eta, cap_w, min_rate = problem.pa_efficiency, problem.max_power_w, problem.min_rate
    at_cap_w = problem.fill_to(Goal.BEST_RATE)
    # Out of reach, the dual problem has no minimum and both multipliers grow for ever.
    in_reach = problem.rate(at_cap_w) > min_rate
    alpha = np.zeros_like(q)
    # At q = 0, [30] needs beta > 0. This one starts the level a cap above the lowest floor.
    beta = np.maximum(0.0, LOG2_E / (problem.floor_w.min(axis=-1) + cap_w) - q / eta)
    beta[~in_reach] = 1.0
    for _ in range(_MAX_MULTIPLIER_UPDATES):
        powers_w = problem.water_fill(q, alpha, beta)
        spare_rate, excess_w = problem.rate(powers_w) - min_rate, powers_w.sum(axis=-1) - cap_w
        n_used = np.maximum((powers_w > 0).sum(axis=-1), 1)
        price = q / eta + beta
        mu_alpha = (1 + alpha) / (2 * np.maximum(n_used * LOG2_E, np.abs(spare_rate)))
        mu_beta = price / (2 * np.maximum(n_used * (1 + alpha) * LOG2_E / price, cap_w))
        next_alpha = np.maximum(0.0, alpha - in_reach * mu_alpha * spare_rate)  # [31]
        next_beta = np.maximum(0.0, beta + in_reach * mu_beta * excess_w)  # [32]
        change = np.abs(next_alpha - alpha) / (1 + alpha) + np.abs(next_beta - beta) / price
        alpha, beta = next_alpha, next_beta
        if change.max(initial=0.0) < 1e-12:
            break
    return np.where(in_reach[:, None], np.minimum(powers_w, at_cap_w), at_cap_w)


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
    """The paper's Algorithm 1, as printed: one UE's powers of best EE.

    Args:
        floor_w: Interference plus noise over the own gain, (..., channels). Infinite if a channel
            is dead.
        circuit_w: The UE's whole circuit power, so twice a device's for a pair. Like the cap and
            the rate, it broadcasts to (...).
        pa_efficiency: The amplifier's, in (0, 1].
        max_power_w: The cap on the sum over the channels.
        min_rate: In bit/s/Hz.
        inner: How line 4 is solved: exactly by "levels", or by the paper's "multipliers".
        tolerance: It stops once rate - q * consumption is at most this, in bit/s/Hz.
        max_iterations: Or else after this many.

    Returns:
        An object with `powers_w` (..., channels), `q_trace` (..., iterations + 1) from 0 to the EE
        in bit/J/Hz, and for each UE `ee`, `iterations` and `converged`.
    """
    if inner not in _INNER_SOLVERS:
        raise InputError(f"Unknown inner solver {inner!r}. {suggest(inner, _INNER_SOLVERS)}")
    floors = np.atleast_1d(as_real_array(floor_w, "floor_w"))
    if not (floors > 0).all():
        raise InputError("floor_w must be above 0. Give infinity for a dead channel.")
    shape = floors.shape[:-1]
    circuit, cap, rate = (
        np.broadcast_to(np.asarray(limit, float), shape).ravel()
        for limit in (circuit_w, max_power_w, min_rate)
    )
    if not (
        0 < pa_efficiency <= 1 and (circuit > 0).all() and (cap > 0).all() and (rate >= 0).all()
    ):
        raise InputError(
            "circuit_w and max_power_w must be above 0, min_rate at least 0, and pa_efficiency "
            "in (0, 1]."
        )
    problem = _Problem(floors.reshape(-1, floors.shape[-1]), circuit, cap, rate, pa_efficiency)

    q = np.zeros(len(cap))  # Line 1
    trace, best_w = [q], np.zeros_like(problem.floor_w)
    iterations, running = np.zeros(len(q), int), np.ones(len(q), bool)
    for _ in range(check_count("max_iterations", max_iterations)):  # Line 2
        powers_w = _INNER_SOLVERS[inner](problem, q)  # Line 4
        rate, consumption_w = problem.rate(powers_w), problem.consumption_w(powers_w)
        is_within_tolerance = rate - q * consumption_w <= tolerance  # Line 5
        best_w[running] = powers_w[running]  # Line 6
        q = np.where(running, rate / consumption_w, q)  # Lines 6 and 9
        trace.append(q)
        iterations += running
        running &= ~is_within_tolerance  # Line 7
        if not running.any():
            break
    return DinkelbachResult(
        best_w.reshape(floors.shape),
        np.stack(trace, axis=-1).reshape(*shape, len(trace)),
        iterations.reshape(shape),
        ~running.reshape(shape),
    )

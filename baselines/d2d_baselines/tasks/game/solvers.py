"""The game's centralised methods. They are allocators, and are scored as a user's are."""

from d2d_baselines.policies.allocator import allocator
from d2d_baselines.solvers.equilibrium import Equilibrium
from d2d_baselines.solvers.optimum import solve_optimum, solve_pricing
from d2d_baselines.solvers.wmmse import solve_wmmse
from d2d_env import Scenario
from d2d_env.inputs.arrays import Array

_FP_ITERATIONS = 100  # As in the authors' own code.


@allocator
def equilibrium(scenario: Scenario, gains: Array, *, equilibrium: Equilibrium) -> Array:
    return equilibrium.powers_w


@allocator
def optimum(scenario: Scenario, gains: Array, *, equilibrium: Equilibrium, objective: str) -> Array:
    return solve_optimum(scenario, gains, equilibrium=equilibrium, objective=objective).powers_w


@allocator
def pricing(scenario: Scenario, gains: Array, *, equilibrium: Equilibrium, objective: str) -> Array:
    return solve_pricing(scenario, gains, equilibrium=equilibrium, objective=objective).powers_w


@allocator
def wmmse(scenario: Scenario, gains: Array) -> Array:
    return solve_wmmse(scenario, gains).powers_w


@allocator
def fp(scenario: Scenario, gains: Array) -> Array:
    """Shen and Yu's closed-form fractional programming for the sum rate, from full power.

    With own gain g, SINR z and all that a receiver hears T, each iteration sets

        y = sqrt((1 + z) g p) / T    and then    p = y^2 (1 + z) g / (sum over rx of y^2 gain)^2.

    Since 1 + z = T / I, y^2 is WMMSE's weight z / ((1 + z) I), and the new p is WMMSE's. With one
    antenna the two are one algorithm, and a test holds this to the formulas above.
    """
    return solve_wmmse(scenario, gains, iterations=_FP_ITERATIONS).powers_w


SOLVERS = {solver.__name__: solver for solver in (equilibrium, optimum, pricing, wmmse, fp)}

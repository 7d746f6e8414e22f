"""The game's centralised methods, which are scored in the same way as a user's allocator."""

from d2d_baselines.policies.allocator import allocator
from d2d_baselines.solvers.equilibrium import Equilibrium
from d2d_baselines.solvers.optimum import solve_optimum, solve_pricing
from d2d_baselines.solvers.wmmse import solve_wmmse
from d2d_env import Scenario
from d2d_env.inputs.arrays import Array

_FP_ITERATIONS = 100  # Shen and Yu's own code runs this many iterations.


@allocator
def equilibrium(scenario: Scenario, gains: Array, *, equilibrium: Equilibrium) -> Array:
    """Return the powers of the equilibrium, which the benchmark has solved already."""
    return equilibrium.powers_w


@allocator
def optimum(scenario: Scenario, gains: Array, *, equilibrium: Equilibrium, objective: str) -> Array:
    """Return the best powers that interference pricing finds from many starts."""
    return solve_optimum(scenario, gains, equilibrium=equilibrium, objective=objective).powers_w


@allocator
def pricing(scenario: Scenario, gains: Array, *, equilibrium: Equilibrium, objective: str) -> Array:
    """Return the powers that one run of interference pricing reaches from the equilibrium."""
    return solve_pricing(scenario, gains, equilibrium=equilibrium, objective=objective).powers_w


@allocator
def wmmse(scenario: Scenario, gains: Array) -> Array:
    """Return WMMSE's powers for the sum rate."""
    return solve_wmmse(scenario, gains).powers_w


@allocator
def fp(scenario: Scenario, gains: Array) -> Array:
    """Return the powers of Shen and Yu's closed-form fractional programming for the sum rate.

    Let g be a link's own gain, z its SINR, I its interference plus noise, and T = I + g p. From
    full power, each iteration sets

        y = sqrt((1 + z) g p) / T    and then    p = y^2 (1 + z) g / (sum over rx of y^2 gain)^2.

    Since 1 + z = T / I, y^2 is WMMSE's weight z / ((1 + z) I), and the new p equals WMMSE's update.
    With one antenna the two algorithms are identical, and a test checks this function against the
    formulas above.
    """
    return solve_wmmse(scenario, gains, iterations=_FP_ITERATIONS).powers_w


SOLVERS = {solver.__name__: solver for solver in (equilibrium, optimum, pricing, wmmse, fp)}

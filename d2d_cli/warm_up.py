"""Compiling the largest kernels in a second process, so that the first run starts sooner.

Meanwhile the main process compiles the other kernels. It later loads the largest kernels from the
cache.
"""

import contextlib
import subprocess
import sys
from collections.abc import Iterator

import numpy as np

from d2d_baselines import Equilibrium, solve_optimum, solve_wmmse
from d2d_baselines.solvers.kicks import try_kicks
from d2d_env import Scenario
from d2d_env.inputs.arrays import Array
from d2d_env.jit.cache import awaits_compiling
from d2d_env.jit.selection import find_strongest
from d2d_env.jit.threads import get_threads

_N_DROPS = 2
_START_POWER_W = 0.01


@contextlib.contextmanager
def compiling_ahead() -> Iterator[None]:
    """Run this module in a second process during the `with` block, if that can save time."""
    has_spare_core = get_threads() != 1
    if not (has_spare_core and awaits_compiling(try_kicks)):
        yield
        return

    command = [sys.executable, "-P", "-m", __name__]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.kill()


def _compile_largest_kernels() -> None:
    """Call each of the largest kernels on made-up gains. Only the arguments' types matter."""
    scenario = Scenario()
    gains = np.ones((_N_DROPS, *scenario.gains_shape))  # (drops, K, links, links)
    _compile_neighbour_search(gains[0])

    # Passing a made-up equilibrium avoids compiling the equilibrium solver's kernels here.
    start = Equilibrium(
        powers_w=np.full(gains.shape[:-1], _START_POWER_W),
        converged=np.zeros(_N_DROPS),
        residual_w=np.zeros(_N_DROPS),
        rounds=np.zeros(_N_DROPS),
    )
    solve_optimum(scenario, gains, n_starts=2, equilibrium=start)
    solve_wmmse(scenario, gains, iterations=1)


def _compile_neighbour_search(gains: Array) -> None:
    """Compile `find_strongest` by calling it on one drop's gains, (K, links, links)."""
    n_channels, n_links, _ = gains.shape
    transposed = True
    weights = np.ones((n_channels, n_links))
    neighbours = np.empty((n_channels, n_links, 1), np.uint16)
    neighbour_gains = np.empty((n_channels, n_links, 1))
    find_strongest(transposed, gains, weights, neighbours, neighbour_gains)


if __name__ == "__main__":
    _compile_largest_kernels()

"""On a first start, a second process compiles the largest kernels, and the first the rest."""

import contextlib
import subprocess
import sys
from collections.abc import Iterator

import numpy as np

from d2d_baselines import Equilibrium, solve_optimum, solve_wmmse
from d2d_baselines.solvers.kicks import try_kicks
from d2d_env import Scenario
from d2d_env.jit.cache import awaits_compiling
from d2d_env.jit.selection import find_strongest
from d2d_env.jit.threads import get_threads


@contextlib.contextmanager
def compiling_ahead() -> Iterator[None]:
    if get_threads() == 1 or not awaits_compiling(try_kicks):
        yield
        return
    quiet = subprocess.DEVNULL
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__], stdout=quiet, stderr=quiet
    ) as helper:
        try:
            yield
        finally:
            helper.kill()


if __name__ == "__main__":
    scenario = Scenario()
    gains = np.ones((2, *scenario.gains_shape))
    reports = (*gains.shape[1:-1], 1)
    find_strongest(
        True, gains[0], gains[0, :, 0].copy(), np.empty(reports, np.uint16), np.empty(reports)
    )
    start = Equilibrium(np.full(gains.shape[:-1], 0.01), *np.zeros((3, 2)))
    solve_optimum(scenario, gains, n_starts=2, equilibrium=start)
    solve_wmmse(scenario, gains, iterations=1)

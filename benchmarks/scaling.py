"""`make speed`: how a step grows with the pairs, many drops' memory, and start-up."""

import math
import os
import subprocess
import sys
import tempfile
import time
import timeit
import tracemalloc

import d2d_baselines
import d2d_env

D2D = [sys.executable, "-m", "d2d_cli"]


def step_cost(n_pairs: int, n_channels: int) -> None:
    tracemalloc.start()
    scenario = d2d_env.Scenario(n_pairs=n_pairs, n_cellular=n_channels)
    env = d2d_env.parallel_env(scenario, max_cycles=10**9)
    actions = {agent: env.action_space(agent).sample() for agent in env.possible_agents}
    env.reset(seed=0)
    env.step(actions)
    peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    step_s = min(timeit.repeat(lambda: env.step(actions), number=10, repeat=10)) / 10
    size = n_channels * n_pairs**2
    print(
        f"{n_pairs:>5} pairs {n_channels:>3} channels: K N^2 = {size:>10,}, "
        f"step {1e6 * step_s:>8,.0f} us, peak {peak_mb:8.2f} MB"
    )


def preset_cost(name: str, factor: int) -> tuple[float, float, float]:
    """K L^2, and the seconds and peak bytes of one drop's episode and equilibrium."""
    preset = d2d_env.load_scenario(name)
    scenario = preset.replace(
        n_pairs=factor * preset.n_pairs,
        n_cells=factor * preset.n_cells if preset.n_cells > 1 else preset.n_cells,
    )
    if scenario.n_cells == 1:
        scenario = scenario.replace(n_pairs=factor * preset.n_links - 1)

    def play() -> None:
        env, policy = (
            d2d_env.batch_env(1, scenario, autoreset=False),
            d2d_baselines.make_policy("dinkelbach", scenario),
        )
        observations = env.reset(seed=0)
        for _ in range(20):
            observations = env.step(policy(observations))[0]
        d2d_baselines.solve_equilibrium(scenario, env.gains)

    seconds = min(timeit.repeat(play, number=1, repeat=2))
    tracemalloc.start()
    play()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return math.prod(scenario.gains_shape), seconds, peak


def command_cost(label: str, *arguments: str, **variables: str) -> None:
    started_s = time.perf_counter()
    quiet = subprocess.DEVNULL
    process = subprocess.Popen(
        [*D2D, *arguments], stdout=quiet, stderr=quiet, env=os.environ | variables
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"d2d {' '.join(arguments)} failed.")
    peak_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    print(f"{label:<44}{time.perf_counter() - started_s:6.1f} s, peak {peak_mb:,.0f} MB")


if __name__ == "__main__":
    # Commands first: a child's peak memory counts this process's at the fork.
    command_cost("d2d --help", "--help")
    with tempfile.TemporaryDirectory() as cache:
        command_cost("d2d bench, first run", "bench", NUMBA_CACHE_DIR=cache)
        command_cost("d2d bench, later runs", "bench", NUMBA_CACHE_DIR=cache)
    command_cost(
        "d2d bench, dinkelbach, 200,000 drops",
        "bench",
        "--policy",
        "dinkelbach",
        "--drops",
        "200000",
    )
    warm = d2d_env.parallel_env()
    warm.step({agent: warm.action_space(agent).sample() for agent in warm.reset()[0]})
    for size in ((5, 3), (50, 3), (500, 3), (1000, 50)):
        step_cost(*size)
    for name in d2d_env.PRESETS:
        growth = [
            large / small
            for small, large in zip(preset_cost(name, 1), preset_cost(name, 10), strict=True)
        ]
        print(
            "{:<15} ten times the links: K L^2 x{:.0f}, time x{:.1f}, memory x{:.0f}".format(
                name, *growth
            )
        )

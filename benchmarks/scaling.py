"""`make speed`: how a step grows with the pairs, and start-up."""

import math
import tempfile
import timeit
import tracemalloc

import d2d_baselines
import d2d_env
from timing import command_cost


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


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache:
        for word, start in (("--help", "any"), ("bench", "first"), ("bench", "later")):
            seconds, _ = command_cost(word, NUMBA_CACHE_DIR=cache)
            print(f"d2d {word}, {start} start: {seconds:.1f} s")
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

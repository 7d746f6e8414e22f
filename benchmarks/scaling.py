"""`make speed`: how time and memory grow with the network.

python scaling.py steps | episodes
"""

import sys
import timeit
import tracemalloc

import numpy as np

import d2d_baselines
import d2d_env
from timing import show_row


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
    show_row(
        f"{n_pairs:,}", str(n_channels), f"{size:,}", f"{1e6 * step_s:,.0f} µs", f"{peak_mb:.2f} MB"
    )


def scale_steps() -> None:
    warm = d2d_env.parallel_env()
    warm.step({agent: warm.action_space(agent).sample() for agent in warm.reset()[0]})
    show_row("Pairs", "Channels", "K N²", "Step", "Peak memory")
    for n_pairs, n_channels in ((5, 3), (50, 3), (500, 3), (1000, 50)):
        step_cost(n_pairs, n_channels)


def scale_episodes() -> None:
    """The peak of scoring one drop of 500 moving pairs, at the usual length and at ten times it."""
    moving = d2d_env.load_scenario("urban-mobile")

    def own(observations: dict) -> dict:
        return {agent: np.zeros(len(seen) // 3) for agent, seen in observations.items()}

    own.make_env = d2d_env.parallel_env

    def cost(policy: object, n_pairs: int, n_steps: int) -> float:
        tracemalloc.start()
        d2d_baselines.evaluate(policy, moving.replace(n_pairs=n_pairs, max_cycles=n_steps), 1)
        peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        return peak_mb

    show_row("Policy", "Peak MB, 20 steps", "200 steps")
    for name, policy in (
        ("`dinkelbach`", "dinkelbach"),
        ('Your own, with the check of "knows"', own),
    ):
        cost(policy, 2, 2)  # Compiles.
        show_row(name, *(f"{cost(policy, 500, n_steps):.0f}" for n_steps in (20, 200)))


if __name__ == "__main__":
    {"steps": scale_steps, "episodes": scale_episodes}[sys.argv[1]]()

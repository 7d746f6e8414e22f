"""Print two tables of `make speed`: how time and memory grow with the network and the episode.

python scaling.py steps | episodes
"""

import sys
import timeit
import tracemalloc

import numpy as np

import d2d_baselines
import d2d_env
from timing import show_row

ENDLESS_EPISODE_STEPS = 10**9
STEPS_PER_TIMING = 10
FIELDS_PER_CHANNEL = 3  # An observation has 3 numbers per channel, then 2 more for the UE.


def stop_tracing() -> float:
    """Stop tracing memory, and return the peak in MB since `tracemalloc.start()`."""
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak_bytes / 1e6


def show_step_cost(n_pairs: int, n_channels: int) -> None:
    """Print the time of one PettingZoo step, and the peak memory up to the first step's end."""
    tracemalloc.start()
    scenario = d2d_env.Scenario(n_pairs=n_pairs, n_cellular=n_channels)
    env = d2d_env.parallel_env(scenario, max_cycles=ENDLESS_EPISODE_STEPS)
    actions = {agent: env.action_space(agent).sample() for agent in env.possible_agents}
    env.reset(seed=0)
    env.step(actions)
    peak_mb = stop_tracing()

    timings_s = timeit.repeat(lambda: env.step(actions), number=STEPS_PER_TIMING, repeat=10)
    step_s = min(timings_s) / STEPS_PER_TIMING
    n_pair_gains = n_channels * n_pairs**2
    show_row(
        f"{n_pairs:,}",
        str(n_channels),
        f"{n_pair_gains:,}",
        f"{1e6 * step_s:,.0f} µs",
        f"{peak_mb:.2f} MB",
    )


def scale_steps() -> None:
    """Print the table of a step's cost, for networks of growing size."""
    # One step beforehand keeps compile time out of the measurements.
    env = d2d_env.parallel_env()
    observations, _ = env.reset()
    env.step({agent: env.action_space(agent).sample() for agent in observations})

    show_row("Pairs", "Channels", "K N²", "Step", "Peak memory")
    for n_pairs, n_channels in ((5, 3), (50, 3), (500, 3), (1000, 50)):
        show_step_cost(n_pairs, n_channels)


def user_policy(observations: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return the action 0 on every channel. This function imitates a user's own policy."""
    return {
        agent: np.zeros(len(observation) // FIELDS_PER_CHANNEL)
        for agent, observation in observations.items()
    }


user_policy.make_env = d2d_env.parallel_env


def scoring_peak_mb(
    policy: object, scenario: d2d_env.Scenario, n_pairs: int, n_steps: int
) -> float:
    """Return the peak memory of scoring one drop, with this many pairs and steps."""
    tracemalloc.start()
    resized = scenario.replace(n_pairs=n_pairs, max_cycles=n_steps)
    d2d_baselines.evaluate(policy, resized, n_drops=1)
    return stop_tracing()


def scale_episodes() -> None:
    """Print the table of the memory that scoring 500 moving pairs needs, by episode length."""
    scenario = d2d_env.load_scenario("urban-mobile")
    policies = {"`dinkelbach`": "dinkelbach", 'Your own, with the check of "knows"': user_policy}

    show_row("Policy", "Peak MB, 20 steps", "200 steps")
    for label, policy in policies.items():
        scoring_peak_mb(policy, scenario, n_pairs=2, n_steps=2)  # This run compiles the kernels.
        usual_mb = scoring_peak_mb(policy, scenario, n_pairs=500, n_steps=20)
        long_mb = scoring_peak_mb(policy, scenario, n_pairs=500, n_steps=200)
        show_row(label, f"{usual_mb:.0f}", f"{long_mb:.0f}")


if __name__ == "__main__":
    tables = {"steps": scale_steps, "episodes": scale_episodes}
    print_table = tables[sys.argv[1]]
    print_table()

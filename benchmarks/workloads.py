"""The work that the speed scripts time.

against_release.py runs this file on released code too, so it uses only names that every release
since 0.2 exports. As a script, it reads a workload's name from each line of standard input, and
prints that workload's rate per second.
"""

import functools
import sys
import time
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np

import d2d_baselines
import d2d_env

# A meter does its work once at each call, and returns the rate: steps or drops per second.
RateMeter = Callable[[], float]

EPISODE_STEPS = 20
# An observation has three numbers for each channel, the gain first, and then two for the UE.
_GAIN_COLUMNS = slice(None, -2, 3)


def per_second(count: int, work: Callable[[], object]) -> RateMeter:
    """Return a meter of `work`, which does `count` steps or drops at each call."""

    def measure_rate() -> float:
        started_s = time.perf_counter()
        work()
        return count / (time.perf_counter() - started_s)

    return measure_rate


def pettingzoo_steps(
    scenario: d2d_env.Scenario | str, n_episodes: int, **options: Any
) -> RateMeter:
    """Return a meter of the steps of a `parallel_env`, with random actions and including resets."""
    env = d2d_env.parallel_env(scenario, **options)
    for seed, agent in enumerate(env.possible_agents):
        env.action_space(agent).seed(seed)

    def sample_actions() -> dict[str, np.ndarray]:
        return {agent: env.action_space(agent).sample() for agent in env.possible_agents}

    actions_by_step = [sample_actions() for _ in range(EPISODE_STEPS)]

    def play() -> None:
        for _ in range(n_episodes):
            env.reset()
            for actions in actions_by_step:
                env.step(actions)

    return per_second(EPISODE_STEPS * n_episodes, play)


def random_actions(env: d2d_env.BatchEnv) -> dict[str, np.ndarray]:
    """Reset a batch, and return uniformly random actions for each of its roles."""
    random = np.random.default_rng(0)
    actions = {}
    for role, observations in env.reset(seed=0).items():
        n_envs, n_ues = observations.shape[:2]
        shape = (n_envs, n_ues, *env.action_space(role).shape)
        actions[role] = random.uniform(-1, 1, shape).astype(np.float32)
    return actions


def batch_steps(env: Any, actions: dict[str, np.ndarray], n_steps: int = 60) -> RateMeter:
    """Return a meter of a batch that repeats these actions. A batch step counts as `n_envs`."""

    def play() -> None:
        for _ in range(n_steps):
            env.step(actions)

    env.reset()
    return per_second(n_steps * env.n_envs, play)


def preset_batch_steps(preset: str, n_envs: int, n_steps: int = 20, **options: Any) -> RateMeter:
    """Return a meter of the steps of a preset's `batch_env`, with random actions."""
    env = d2d_env.batch_env(n_envs, preset, **options)
    return batch_steps(env, random_actions(env), n_steps)


def _gymnasium_steps(others: str, n_envs: int, n_steps: int = 210) -> RateMeter:
    """Return a meter of one pair's steps, while the policy `others` plays the other UEs."""
    envs = gymnasium.make_vec("D2D/Pair-v0", n_envs, others=others)
    envs.reset(seed=0)
    n_channels = 3
    actions = np.zeros((n_envs, n_channels))
    return per_second(n_steps * n_envs, lambda: [envs.step(actions) for _ in range(n_steps)])


def _solved_drops(preset: str, n_drops: int) -> RateMeter:
    """Return a meter of the drops that `solve_equilibrium` solves."""
    gains = d2d_env.draw_gains(preset, n_drops, seed=0)
    return per_second(n_drops, lambda: d2d_baselines.solve_equilibrium(preset, gains))


def _scored_drops(policy: Any, scenario_or_env: Any = "paper", *, n_drops: int) -> RateMeter:
    """Return a meter of the drops that `evaluate` scores."""
    return per_second(n_drops, lambda: d2d_baselines.evaluate(policy, scenario_or_env, n_drops))


def _zero_actions(observations: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return the action 0 on every channel, for each agent or role."""
    return {key: 0 * observation[..., _GAIN_COLUMNS] for key, observation in observations.items()}


class _GuardedPolicy(d2d_baselines.Policy):
    """A policy that plays the action 0 on every channel, under the guard."""

    guard = True

    def act(self, role: str, observations: np.ndarray) -> np.ndarray:
        return 0 * observations[..., _GAIN_COLUMNS]


# Each value builds its meter on demand, so that a run prepares only the work that it times.
WORKLOADS: dict[str, Callable[[], RateMeter]] = {
    "PettingZoo step, `paper`": lambda: pettingzoo_steps("paper", n_episodes=200),
    "PettingZoo step, 25 pairs, 25 channels": lambda: pettingzoo_steps(
        d2d_env.Scenario(n_pairs=25, n_cellular=25), n_episodes=40
    ),
    "PettingZoo step, `delivery`": lambda: pettingzoo_steps("delivery", n_episodes=50),
    "`batch_env`, 4,096 of `paper`": lambda: preset_batch_steps("paper", n_envs=4096, n_steps=60),
    "`batch_env`, 1,024 of `dense`": lambda: preset_batch_steps("dense", n_envs=1024),
    "`batch_env`, 1,024 of `delivery`": lambda: preset_batch_steps("delivery", n_envs=1024),
    "`batch_env`, 128 of `downlink`": lambda: preset_batch_steps("downlink", n_envs=128),
    "`batch_env`, 1,024 of `paper`, difference reward": lambda: preset_batch_steps(
        "paper", n_envs=1024, n_steps=60, reward="difference"
    ),
    "`batch_env`, 256 of `dense`, difference reward": lambda: preset_batch_steps(
        "dense", n_envs=256, reward="difference"
    ),
    "PettingZoo step, 100 pairs, difference reward, 5 neighbours": lambda: pettingzoo_steps(
        d2d_env.Scenario(n_pairs=100), n_episodes=5, reward="difference", neighbours=5
    ),
    "`batch_env`, 1,024 of `paper`, 5 neighbours": lambda: preset_batch_steps(
        "paper", n_envs=1024, neighbours=5
    ),
    "`batch_env`, 256 of `dense`, 5 neighbours": lambda: preset_batch_steps(
        "dense", n_envs=256, neighbours=5
    ),
    "PettingZoo step, `paper`, guarded": lambda: pettingzoo_steps(
        "paper", n_episodes=50, guard=True
    ),
    "`batch_env`, 1,024 of `paper`, guarded": lambda: preset_batch_steps(
        "paper", n_envs=1024, guard=True
    ),
    "`D2D/Pair`, beside `dinkelbach`": lambda: _gymnasium_steps(others="dinkelbach", n_envs=1),
    "`D2D/Pair`, 64 beside `ppo-team`": lambda: _gymnasium_steps(others="ppo-team", n_envs=64),
    "`solve_equilibrium`, 20,000 of `paper`": lambda: _solved_drops("paper", n_drops=20_000),
    "`solve_equilibrium`, 2,000 of `dense`": lambda: _solved_drops("dense", n_drops=2000),
}

# These workloads need release 0.4 or later, in which `evaluate` takes an environment.
SCORING: dict[str, Callable[[], RateMeter]] = {
    "`dinkelbach`": lambda: _scored_drops("dinkelbach", n_drops=2000),
    "`dinkelbach`, 20 drops": lambda: _scored_drops("dinkelbach", n_drops=20),
    "`ppo-team`": lambda: _scored_drops("ppo-team", n_drops=500),
    "`optimum`": lambda: _scored_drops("optimum", n_drops=100),
    "A function in `parallel_env`": lambda: _scored_drops(
        _zero_actions, d2d_env.parallel_env(), n_drops=30
    ),
    "A function in `batch_env`": lambda: _scored_drops(
        _zero_actions, d2d_env.batch_env(250), n_drops=1000
    ),
    "A guarded `Policy`": lambda: _scored_drops(_GuardedPolicy(), n_drops=1000),
}


@functools.cache
def _meter_named(name: str) -> RateMeter:
    build_meter = (WORKLOADS | SCORING)[name]
    return build_meter()


def main() -> None:
    d2d_env.set_threads(1)
    for line in sys.stdin:
        measure_rate = _meter_named(line.strip())
        print(measure_rate(), flush=True)


if __name__ == "__main__":
    main()

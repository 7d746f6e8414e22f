"""The work that against_release.py times. It uses only what every release since 0.2 exports.

Each line of standard input names a workload, and is answered with its rate per second.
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

Rate = Callable[[], float]


def per_second(count: int, work: Callable[[], object]) -> Rate:
    def rate() -> float:
        started_s = time.perf_counter()
        work()
        return count / (time.perf_counter() - started_s)

    return rate


def pettingzoo_steps(scenario: d2d_env.Scenario | str, n_episodes: int, **options: Any) -> Rate:
    env = d2d_env.parallel_env(scenario, **options)
    for seed, agent in enumerate(env.possible_agents):
        env.action_space(agent).seed(seed)
    actions = [{a: env.action_space(a).sample() for a in env.possible_agents} for _ in range(20)]

    def play() -> None:
        for _ in range(n_episodes):
            env.reset()
            for action in actions:
                env.step(action)

    return per_second(20 * n_episodes, play)


def random_actions(env: d2d_env.BatchEnv) -> dict[str, np.ndarray]:
    random = np.random.default_rng(0)
    return {
        role: random.uniform(-1, 1, (*seen.shape[:2], *env.action_space(role).shape)).astype("f4")
        for role, seen in env.reset(seed=0).items()
    }


def batch_steps(env: Any, actions: dict[str, np.ndarray], n_steps: int = 60) -> Rate:
    def play() -> None:
        for _ in range(n_steps):
            env.step(actions)

    env.reset()
    return per_second(n_steps * env.n_envs, play)


def _batch(n_envs: int, preset: str, n_steps: int = 20, **options: Any) -> Rate:
    env = d2d_env.batch_env(n_envs, preset, **options)
    return batch_steps(env, random_actions(env), n_steps)


def _equilibria(n_drops: int, preset: str) -> Rate:
    gains = d2d_env.draw_gains(preset, n_drops, seed=0)
    return per_second(n_drops, lambda: d2d_baselines.solve_equilibrium(preset, gains))


def _scoring(n_drops: int, policy: Any, played: Any = "paper") -> Rate:
    return per_second(n_drops, lambda: d2d_baselines.evaluate(policy, played, n_drops))


def _quiet(observations: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {key: 0 * seen[..., :-2:3] for key, seen in observations.items()}


class _Guarded(d2d_baselines.Policy):
    guard = True

    def act(self, role: str, observations: np.ndarray) -> np.ndarray:
        return 0 * observations[..., :-2:3]


class _Choosing(_Guarded):
    levels = 3

    def act(self, role: str, observations: np.ndarray) -> np.ndarray:
        return np.ones(observations.shape[:-1], int)


def _beside(n_envs: int, others: str) -> Rate:
    envs = gymnasium.make_vec("D2D/Pair-v0", n_envs, others=others)
    envs.reset(seed=0)
    actions = np.zeros((n_envs, 3))
    return per_second(210 * n_envs, lambda: [envs.step(actions) for _ in range(210)])


WORKLOADS: dict[str, Callable[[], Rate]] = {
    "PettingZoo step, `paper`": lambda: pettingzoo_steps("paper", 200),
    "PettingZoo step, 25 pairs, 25 channels": lambda: pettingzoo_steps(
        d2d_env.Scenario(n_pairs=25, n_cellular=25), 40
    ),
    "PettingZoo step, `delivery`": lambda: pettingzoo_steps("delivery", 50),
    "`batch_env`, 4,096 of `paper`": lambda: _batch(4096, "paper", 60),
    "`batch_env`, 1,024 of `dense`": lambda: _batch(1024, "dense"),
    "`batch_env`, 1,024 of `delivery`": lambda: _batch(1024, "delivery"),
    "`batch_env`, 128 of `downlink`": lambda: _batch(128, "downlink"),
    "`batch_env`, 1,024 of `paper`, difference reward": lambda: _batch(
        1024, "paper", 60, reward="difference"
    ),
    "`batch_env`, 256 of `dense`, difference reward": lambda: _batch(
        256, "dense", reward="difference"
    ),
    "PettingZoo step, 100 pairs, difference reward, 5 neighbours": lambda: pettingzoo_steps(
        d2d_env.Scenario(n_pairs=100), 5, reward="difference", neighbours=5
    ),
    "`batch_env`, 1,024 of `paper`, 5 neighbours": lambda: _batch(1024, "paper", neighbours=5),
    "`batch_env`, 256 of `dense`, 5 neighbours": lambda: _batch(256, "dense", neighbours=5),
    "PettingZoo step, `paper`, guarded": lambda: pettingzoo_steps("paper", 50, guard=True),
    "`batch_env`, 1,024 of `paper`, guarded": lambda: _batch(1024, "paper", guard=True),
    "`D2D/Pair`, beside `dinkelbach`": lambda: _beside(1, "dinkelbach"),
    "`D2D/Pair`, 64 beside `ppo-team`": lambda: _beside(64, "ppo-team"),
    "`solve_equilibrium`, 20,000 of `paper`": lambda: _equilibria(20_000, "paper"),
    "`solve_equilibrium`, 2,000 of `dense`": lambda: _equilibria(2000, "dense"),
}
# Drops per second. `evaluate` takes an environment from release 0.4 on.
SCORING: dict[str, Callable[[], Rate]] = {
    "`dinkelbach`": lambda: _scoring(2000, "dinkelbach"),
    "`dinkelbach`, 20 drops": lambda: _scoring(20, "dinkelbach"),
    "`ppo-team`": lambda: _scoring(500, "ppo-team"),
    "`optimum`": lambda: _scoring(100, "optimum"),
    "A function in `parallel_env`": lambda: _scoring(30, _quiet, d2d_env.parallel_env()),
    "A function in `batch_env`": lambda: _scoring(1000, _quiet, d2d_env.batch_env(250)),
    "A guarded `Policy`": lambda: _scoring(1000, _Guarded()),
    "The same, discrete too": lambda: _scoring(1000, _Choosing()),
}

if __name__ == "__main__":
    d2d_env.set_threads(1)
    prepared = functools.cache(lambda name: (WORKLOADS | SCORING)[name]())
    for line in sys.stdin:
        print(prepared(line.strip())(), flush=True)

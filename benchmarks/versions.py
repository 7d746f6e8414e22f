"""A step of version 1 beside one of version 0, alternating in one run on one core.

python versions.py steps
"""

import numpy as np

import d2d_env
from timing import N_TURNS, describe_ratios, on_one_core, show_row
from workloads import Rate, batch_steps, per_second, random_actions


def pettingzoo_steps(version: int, scenario: d2d_env.Scenario | str, n_episodes: int) -> Rate:
    env = (d2d_env.d2d_v0, d2d_env.d2d_v1)[version].parallel_env(scenario)
    actions = [{a: env.action_space(a).sample() for a in env.possible_agents} for _ in range(20)]

    def play() -> None:
        for _ in range(n_episodes):
            env.reset()
            for action in actions:
                env.step(action)

    return per_second(20 * n_episodes, play)


def batch(version: int, preset: str, n_envs: int) -> Rate:
    env = d2d_env.batch_env(n_envs, preset, version=version)
    return batch_steps(env, random_actions(env))


WORKLOADS = {
    "PettingZoo step, `paper`": lambda version: pettingzoo_steps(version, "paper", 200),
    "PettingZoo step, `dense`": lambda version: pettingzoo_steps(version, "dense", 100),
    "PettingZoo step, `urban-mobile`": lambda version: pettingzoo_steps(
        version, "urban-mobile", 20
    ),
    "`batch_env`, 64 of `paper`": lambda version: batch(version, "paper", 64),
    "`batch_env`, 4,096 of `paper`": lambda version: batch(version, "paper", 4096),
    "`batch_env`, 1,024 of `dense`": lambda version: batch(version, "dense", 1024),
}

if __name__ == "__main__":
    d2d_env.set_threads(1)
    show_row("Work", "Time of version 1 over version 0's")
    with on_one_core():
        for name, make in WORKLOADS.items():
            old, new = make(0), make(1)
            old(), new()  # Warm both up.
            rates = np.array([(old(), new()) for _ in range(N_TURNS)])
            show_row(name, describe_ratios(rates[:, 0] / rates[:, 1], decimals=2))

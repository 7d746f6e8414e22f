"""A step of version 1 beside one of version 0, alternating in one run on one core.

python versions.py steps
"""

import numpy as np

import d2d_env
from timing import N_TURNS, describe_ratios, on_one_core, show_row
from workloads import Rate, batch_steps, pettingzoo_steps, random_actions


def batch(version: int, preset: str, n_envs: int) -> Rate:
    env = d2d_env.batch_env(n_envs, preset, version=version)
    return batch_steps(env, random_actions(env))


WORKLOADS = {
    "PettingZoo step, `paper`": lambda version: pettingzoo_steps("paper", 200, version=version),
    "PettingZoo step, `dense`": lambda version: pettingzoo_steps("dense", 100, version=version),
    "PettingZoo step, `urban-mobile`": lambda version: pettingzoo_steps(
        "urban-mobile", 20, version=version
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

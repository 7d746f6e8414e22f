"""Time a step of version 1 against a step of version 0. The two run alternately on one core.

python versions.py steps
"""

from functools import partial

import d2d_env
from timing import describe_ratios, on_one_core, show_row, take_turns
from workloads import pettingzoo_steps, preset_batch_steps

batch_meter = partial(preset_batch_steps, n_steps=60)

# Each value takes a `version`, and returns a meter of that version's steps per second.
WORKLOADS = {
    "PettingZoo step, `paper`": partial(pettingzoo_steps, "paper", n_episodes=200),
    "PettingZoo step, `dense`": partial(pettingzoo_steps, "dense", n_episodes=100),
    "PettingZoo step, `urban-mobile`": partial(pettingzoo_steps, "urban-mobile", n_episodes=20),
    "`batch_env`, 64 of `paper`": partial(batch_meter, "paper", n_envs=64),
    "`batch_env`, 4,096 of `paper`": partial(batch_meter, "paper", n_envs=4096),
    "`batch_env`, 1,024 of `dense`": partial(batch_meter, "dense", n_envs=1024),
}


def main() -> None:
    d2d_env.set_threads(1)
    show_row("Work", "Time of version 1 over version 0's")
    with on_one_core():
        for name, build_meter in WORKLOADS.items():
            v0_rates, v1_rates = take_turns(build_meter(version=0), build_meter(version=1))
            time_ratios = v0_rates / v1_rates  # A step's time is the inverse of the rate.
            show_row(name, describe_ratios(time_ratios, decimals=2))


if __name__ == "__main__":
    main()

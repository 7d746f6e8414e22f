"""Runs in gym-d2d's own environment. For each line "pairs channels steps", prints the seconds."""

import random
import sys
import time

from gym_d2d.envs import D2DEnv

for line in sys.stdin:
    n_pairs, n_channels, n_steps = map(int, line.split())
    env = D2DEnv({"num_due_pairs": n_pairs, "num_cues": n_channels, "num_rbs": n_channels})
    agents = list(env.reset())
    actions = [
        {agent: random.randrange(env.action_space[agent[:3]].n) for agent in agents}
        for _ in range(20)
    ]
    started_s = time.perf_counter()
    for step in range(n_steps):
        if step % 20 == 0:  # As often as we reset.
            env.reset()
        env.step(actions[step % 20])
    print(time.perf_counter() - started_s, flush=True)

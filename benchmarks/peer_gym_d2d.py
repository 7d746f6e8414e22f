"""Time gym-d2d's steps for speed.py, which runs this file in gym-d2d's virtual environment.

Each line of standard input holds the numbers of pairs, channels and steps. For each line, the
script prints the seconds that those steps took.
"""

import random
import sys
import time

from gym_d2d.envs import D2DEnv

EPISODE_STEPS = 20  # gym-d2d resets as often as our environment does.


def random_actions(env: D2DEnv, agents: list) -> dict:
    """Return a random discrete action for each agent."""
    actions = {}
    for agent in agents:
        kind = agent[:3]  # A name starts with "due" for a pair, and "cue" for a cellular UE.
        actions[agent] = random.randrange(env.action_space[kind].n)
    return actions


def time_steps(n_pairs: int, n_channels: int, n_steps: int) -> float:
    """Return the seconds that gym-d2d takes for these steps, with their resets."""
    env = D2DEnv({"num_due_pairs": n_pairs, "num_cues": n_channels, "num_rbs": n_channels})
    agents = list(env.reset())
    actions_by_step = [random_actions(env, agents) for _ in range(EPISODE_STEPS)]

    started_s = time.perf_counter()
    for step in range(n_steps):
        step_in_episode = step % EPISODE_STEPS
        if step_in_episode == 0:
            env.reset()
        env.step(actions_by_step[step_in_episode])
    return time.perf_counter() - started_s


def main() -> None:
    for line in sys.stdin:
        n_pairs, n_channels, n_steps = map(int, line.split())
        print(time_steps(n_pairs, n_channels, n_steps), flush=True)


if __name__ == "__main__":
    main()

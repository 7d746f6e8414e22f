"""Small helpers that several test files share."""

import sys
import time

import numpy as np

COMMAND = [sys.executable, "-m", "d2d_cli"]


def random_actions(env, seed=0):
    random = np.random.default_rng(seed)
    return {
        agent: random.uniform(-1, 1, env.action_space(agent).shape).astype(np.float32)
        for agent in env.possible_agents
    }


def wait_until(condition, process=None, timeout_s=240):
    deadline = time.monotonic() + timeout_s
    while not condition():
        assert process is None or process.poll() is None, "the process ended too early"
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(0.01)

"""Small helpers that several test files share."""

import contextlib
import multiprocessing
import re
import subprocess
import sys
import time

import numpy as np

from d2d_baselines import Policy
from d2d_baselines.policies.rules import Rule
from d2d_baselines.policies.trained.folder import policy_files
from d2d_baselines.solvers.water_filling import Goal
from d2d_env import parallel_env, power_to_action
from d2d_env.files.output import claim_folder

COMMAND = [sys.executable, "-m", "d2d_cli"]
OURS = {"axes": "drop,channel,tx,rx", "unit": "linear"}  # Declares a file of gains in our layout.
OUR_FLAGS = ("--gains-axes", OURS["axes"], "--gains-unit", OURS["unit"])


def random_actions(env, seed=0):
    random = np.random.default_rng(seed)
    return {
        agent: random.uniform(-1, 1, env.action_space(agent).shape).astype(np.float32)
        for agent in env.possible_agents
    }


@contextlib.contextmanager
def forked_command(arguments, errors):
    """Run `d2d` in a fork of this process, and yield the fork. Wait for its end after the block.

    A fork need not load torch again. Its standard error goes to the file `errors`.
    """
    from d2d_cli.main import main

    def run():
        sys.argv = ["d2d", *arguments]
        sys.stderr = errors.open("w", buffering=1)
        main()

    process = multiprocessing.get_context("fork").Process(target=run, daemon=True)
    process.start()
    try:
        yield process
        process.join(240)
    finally:
        process.kill()


def wait_until(condition, process=None, timeout_s=240):
    """Wait until `condition()` is true. Fail if the process ends or the time runs out first."""
    deadline = time.monotonic() + timeout_s
    while not condition():
        assert process is None or process.poll() is None, "the process ended too early"
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(0.01)


def run_example(command, cwd):
    """Run a script of train/examples, and check that each regret that it prints went down.

    Return each role's regret, before and after.
    """
    process = subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)
    assert process.returncode == 0, process.stderr[-3000:]

    changes = re.findall(r"^(\w+) regret: ([\d.]+) -> ([\d.]+)$", process.stdout, re.MULTILINE)
    print(changes)
    assert changes
    for _, before, after in changes:
        assert float(after) < float(before)
    return {role: (float(before), float(after)) for role, before, after in changes}


def save_policy(folder, policy):
    with claim_folder(folder, "policy") as out:
        out.write(policy_files(policy))


def by_agent(policy, **options):
    """Give the policy a `make_env` that makes a `parallel_env` with these options. Return it."""
    policy.make_env = lambda scenario: parallel_env(scenario, **options)
    return policy


class Steady(Policy):
    """A policy in which every UE gives the same action on each channel."""

    def __init__(self, scenario="paper", action=0.0):
        super().__init__(scenario)
        self.action = action

    def act(self, role, observations):
        n_channels = self.scenario.n_channels if role == "pair" or self.version else 1
        return np.full((*observations.shape[:-1], n_channels), self.action)


class Undamped(Rule):
    """Exact best responses, all at once. With high minimum rates, they are slow to settle."""

    def act(self, role, observations):
        decoded = self.decode(role, observations)
        best_w = self.best_powers_w(Goal.BEST_EE, role, decoded, decoded.min_rate)
        return power_to_action(best_w, decoded.max_power_w)

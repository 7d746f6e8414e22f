"""Print two tables of `make speed`: our speed against peers, and how long the commands take.

    python speed.py peers | times

A *peer* is another implementation: gym-d2d, or numpy_reference.py. Our code and the peer run
alternately, and the table shows the median ratio of their speeds.
"""

import contextlib
import functools
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import numpy as np

import d2d_baselines
import d2d_env
import numpy_reference as reference
from d2d_env import Scenario
from d2d_env.game.simulator import Simulator
from d2d_env.jit.threads import get_threads
from d2d_env.scenario.roles import ROLES, role_shape
from timing import command_cost, describe_rate, describe_ratios, on_one_core, show_row, take_turns
from workloads import RateMeter, batch_steps, per_second, pettingzoo_steps

ROOT = Path(__file__).parents[1]


def race(
    work: str, our_meter: RateMeter, peer_name: str, peer_meter: RateMeter, n_threads: int
) -> None:
    """Let our code and a peer take turns at one piece of work, and print the table's row."""
    our_rates, peer_rates = take_turns(our_meter, peer_meter)
    show_row(
        work,
        str(n_threads),
        describe_rate(our_rates),
        peer_name,
        describe_rate(peer_rates),
        describe_ratios(our_rates / peer_rates, decimals=1),
    )


def start_gym_d2d() -> subprocess.Popen[str]:
    """Start peer_gym_d2d.py, in the virtual environment that has gym-d2d."""
    return subprocess.Popen(
        [ROOT / ".venv-peer/bin/python", ROOT / "benchmarks/peer_gym_d2d.py"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def gym_d2d_rate(peer: subprocess.Popen[str], n_pairs: int, n_channels: int, n_steps: int) -> float:
    """Have gym-d2d's process play some steps, and return its steps per second."""
    print(n_pairs, n_channels, n_steps, file=peer.stdin, flush=True)
    printed_seconds = peer.stdout.readline()
    if not printed_seconds:
        sys.exit(peer.stderr.read())
    return n_steps / float(printed_seconds)


def race_gym_d2d(
    peer: subprocess.Popen[str], n_pairs: int, n_channels: int, n_peer_steps: int
) -> None:
    """Race our PettingZoo step against gym-d2d's step."""
    scenario = Scenario(n_pairs=n_pairs, n_cellular=n_channels)
    # Our steps are faster, so we play several times as many to keep our turn long enough to time.
    n_episodes = n_peer_steps // 3
    race(
        f"PettingZoo step, {n_pairs} pairs, {n_channels} channels",
        our_meter=pettingzoo_steps(scenario, n_episodes),
        peer_name="gym-d2d",
        peer_meter=functools.partial(gym_d2d_rate, peer, n_pairs, n_channels, n_peer_steps),
        n_threads=1,
    )


def race_numpy(preset: str, n_envs: int, n_drops: int, n_threads: int) -> None:
    """Race our batch step, and then our equilibrium solver, against numpy_reference.py."""
    scenario = d2d_env.load_scenario(preset)
    random = np.random.default_rng(0)
    actions = {}
    for role in ROLES:
        shape = (n_envs, *role_shape(scenario, role))
        actions[role] = random.uniform(-1, 1, shape).astype(np.float32)
    d2d_env.set_threads(n_threads)

    our_env = d2d_env.batch_env(n_envs, scenario)
    peer_env = reference.BatchEnv(scenario, n_envs)
    race(
        f"`batch_env` step, {n_envs:,} copies of `{preset}`",
        our_meter=batch_steps(our_env, actions),
        peer_name="NumPy",
        peer_meter=batch_steps(peer_env, actions),
        n_threads=n_threads,
    )

    gains = d2d_env.draw_gains(scenario, n_drops, seed=0)
    race(
        f"`solve_equilibrium`, {n_drops:,} `{preset}` drops",
        our_meter=per_second(n_drops, lambda: d2d_baselines.solve_equilibrium(scenario, gains)),
        peer_name="NumPy",
        peer_meter=per_second(n_drops, lambda: reference.solve_equilibrium(scenario, gains)),
        n_threads=n_threads,
    )


def race_peers() -> None:
    """Print the table that compares our speed with gym-d2d and with plain NumPy."""
    n_cores = get_threads()
    show_row("Work", "Threads", "Per second", "Peer", "Per second", "Ratio")

    with on_one_core(), start_gym_d2d() as peer:
        race_gym_d2d(peer, n_pairs=5, n_channels=3, n_peer_steps=1000)
        race_gym_d2d(peer, n_pairs=25, n_channels=25, n_peer_steps=100)

    for n_threads in sorted({1, n_cores}):
        race_numpy("paper", n_envs=4096, n_drops=20_000, n_threads=n_threads)
    race_numpy("dense", n_envs=1024, n_drops=2000, n_threads=n_cores)


@contextlib.contextmanager
def timing_simulator(method_name: str) -> Iterator[list[float]]:
    """Yield a list that collects the seconds of each call to this method of `Simulator`."""
    method = getattr(Simulator, method_name)
    durations_s = []

    def timed_method(*arguments: object) -> object:
        started_s = time.perf_counter()
        result = method(*arguments)
        durations_s.append(time.perf_counter() - started_s)
        return result

    with mock.patch.object(Simulator, method_name, timed_method):
        yield durations_s


def training_cost() -> tuple[float, float]:
    """Train with the defaults. Return the seconds taken, and the share spent in the environment."""
    import d2d_train

    with (
        tempfile.TemporaryDirectory() as folder,
        timing_simulator("step") as steps_s,
        timing_simulator("reset") as resets_s,
    ):
        started_s = time.perf_counter()
        d2d_train.train(folder, "paper")
        total_s = time.perf_counter() - started_s

    environment_s = sum(steps_s) + sum(resets_s)
    return total_s, environment_s / total_s


def time_commands() -> None:
    """Print the table of how long the main commands take."""
    show_row("Command", "Time")
    help_s = command_cost("--help").seconds
    show_row("`d2d --help`, which loads neither Numba nor torch", f"{help_s:.1f} s")

    with tempfile.TemporaryDirectory() as cache:
        for label in ("`d2d bench`, on a first start", "`d2d bench`, later"):
            bench_s = command_cost("bench", NUMBA_CACHE_DIR=cache).seconds
            show_row(label, f"{bench_s:.0f} s")

    training_s, environment_share = training_cost()
    show_row(
        "`d2d train`, on one core",
        f"{training_s:.0f} s, {environment_share:.0%} of it in the environment",
    )


if __name__ == "__main__":
    tables = {"peers": race_peers, "times": time_commands}
    print_table = tables[sys.argv[1]]
    print_table()

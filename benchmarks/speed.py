"""`make speed`: each piece of work beside its peer, alternating in one run, as median ratios.

python speed.py peers | times
"""

import subprocess
import sys
import tempfile
import time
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
from timing import N_TURNS, command_cost, describe_rate, describe_ratios, on_one_core, show_row
from workloads import Rate, batch_steps, per_second, pettingzoo_steps

ROOT = Path(__file__).parents[1]


def race(work: str, n_threads: int, ours: Rate, peer_name: str, peer: Rate) -> None:
    ours(), peer()  # Warm both up.
    our_rates, peer_rates = np.array([(ours(), peer()) for _ in range(N_TURNS)]).T
    show_row(
        work,
        str(n_threads),
        describe_rate(our_rates),
        peer_name,
        describe_rate(peer_rates),
        describe_ratios(our_rates / peer_rates, decimals=1),
    )


@on_one_core()
def race_gym_d2d() -> None:
    command = [ROOT / ".venv-peer/bin/python", ROOT / "benchmarks/peer_gym_d2d.py"]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, text=True) as peer:

        def peer_steps(n_pairs: int, n_channels: int, n_steps: int) -> Rate:
            def rate() -> float:
                print(n_pairs, n_channels, n_steps, file=peer.stdin, flush=True)
                return n_steps / float(peer.stdout.readline() or sys.exit(peer.stderr.read()))

            return rate

        for n_pairs, n_channels, n_steps in ((5, 3, 1000), (25, 25, 100)):
            ours = pettingzoo_steps(Scenario(n_pairs=n_pairs, n_cellular=n_channels), n_steps // 3)
            work = f"PettingZoo step, {n_pairs} pairs, {n_channels} channels"
            race(work, 1, ours, "gym-d2d", peer_steps(n_pairs, n_channels, n_steps))


def race_numpy(preset: str, n_envs: int, n_drops: int, n_threads: int) -> None:
    scenario, random = d2d_env.load_scenario(preset), np.random.default_rng(0)
    shapes = {role: (n_envs, *role_shape(scenario, role)) for role in ROLES}
    actions = {role: random.uniform(-1, 1, s).astype(np.float32) for role, s in shapes.items()}
    d2d_env.set_threads(n_threads)

    ours, peer = d2d_env.batch_env(n_envs, scenario), reference.BatchEnv(scenario, n_envs)
    race(
        f"`batch_env` step, {n_envs:,} copies of `{preset}`",
        n_threads,
        batch_steps(ours, actions),
        "NumPy",
        batch_steps(peer, actions),
    )
    gains = d2d_env.draw_gains(scenario, n_drops, seed=0)
    race(
        f"`solve_equilibrium`, {n_drops:,} `{preset}` drops",
        n_threads,
        per_second(n_drops, lambda: d2d_baselines.solve_equilibrium(scenario, gains)),
        "NumPy",
        per_second(n_drops, lambda: reference.solve_equilibrium(scenario, gains)),
    )


def race_peers() -> None:
    n_cores = get_threads()
    show_row("Work", "Threads", "Per second", "Peer", "Per second", "Ratio")
    race_gym_d2d()
    for n_threads in sorted({1, n_cores}):
        race_numpy("paper", 4096, 20_000, n_threads)
    race_numpy("dense", 1024, 2000, n_cores)


def training_cost() -> tuple[float, float]:
    """The seconds of a run with the defaults, and the environment's share of them."""
    import d2d_train

    spent_s = [0.0]

    def timed(name: str) -> mock._patch:
        method = getattr(Simulator, name)

        def wrapper(*arguments: object) -> object:
            started_s = time.perf_counter()
            result = method(*arguments)
            spent_s[0] += time.perf_counter() - started_s
            return result

        return mock.patch.object(Simulator, name, wrapper)

    with tempfile.TemporaryDirectory() as folder, timed("step"), timed("reset"):
        started_s = time.perf_counter()
        d2d_train.train(folder, "paper")
        total_s = time.perf_counter() - started_s
    return total_s, spent_s[0] / total_s


def time_commands() -> None:
    show_row("Command", "Time")
    seconds, _ = command_cost("--help")
    show_row("`d2d --help`, which loads neither Numba nor torch", f"{seconds:.1f} s")
    with tempfile.TemporaryDirectory() as cache:
        for label in ("`d2d bench`, on a first start", "`d2d bench`, later"):
            show_row(label, f"{command_cost('bench', NUMBA_CACHE_DIR=cache)[0]:.0f} s")
    seconds, share = training_cost()
    show_row("`d2d train`, on one core", f"{seconds:.0f} s, {share:.0%} of it in the environment")


if __name__ == "__main__":
    {"peers": race_peers, "times": time_commands}[sys.argv[1]]()

"""`make speed`: each piece of work beside its peer, alternating in one run, as median ratios."""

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
from timing import N_TURNS, on_one_core
from workloads import Rate, batch_steps, per_second, pettingzoo_steps


def race(name: str, target: int | None, ours: Rate, peer_name: str, peer: Rate) -> None:
    ours(), peer()  # Warm both up.
    turns = np.array([(ours(), peer()) for _ in range(N_TURNS)])
    our_rate, peer_rate = np.median(turns, axis=0)
    low, ratio, high = np.percentile(turns[:, 0] / turns[:, 1], [0, 50, 100])
    print(
        f"{name:<38}{our_rate:>11,.0f}/s {peer_name:>8}{peer_rate:>11,.0f}/s "
        f"{ratio:5.2f}x ({low:.2f} to {high:.2f}){f', target {target}' if target else ''}",
        flush=True,
    )


@on_one_core()
def race_gym_d2d(peer_python: str) -> None:
    command = [peer_python, str(Path(__file__).with_name("peer_gym_d2d.py"))]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, text=True) as peer:

        def peer_steps(n_pairs: int, n_channels: int, n_steps: int) -> Rate:
            def rate() -> float:
                print(n_pairs, n_channels, n_steps, file=peer.stdin, flush=True)
                return n_steps / float(peer.stdout.readline() or sys.exit(peer.stderr.read()))

            return rate

        for n_pairs, n_channels, n_steps, target in ((5, 3, 1000, 7), (25, 25, 100, 15)):
            ours = pettingzoo_steps(Scenario(n_pairs=n_pairs, n_cellular=n_channels), n_steps // 3)
            name = f"PettingZoo, {n_pairs} pairs, {n_channels} channels"
            race(name, target, ours, "gym-d2d", peer_steps(n_pairs, n_channels, n_steps))


def race_numpy(preset: str, n_envs: int, n_drops: int, targets: tuple[int | None, ...]) -> None:
    scenario, random = d2d_env.load_scenario(preset), np.random.default_rng(0)
    shapes = {role: (n_envs, *role_shape(scenario, role)) for role in ROLES}
    actions = {role: random.uniform(-1, 1, s).astype(np.float32) for role, s in shapes.items()}
    label = f"{preset}, {get_threads()} thread{'s' * (get_threads() > 1)}"

    ours, peer = d2d_env.batch_env(n_envs, scenario), reference.BatchEnv(scenario, n_envs)
    race(
        f"batch_env, {label}",
        targets[0],
        batch_steps(ours, actions),
        "NumPy",
        batch_steps(peer, actions),
    )
    gains = d2d_env.draw_gains(scenario, n_drops, seed=0)
    race(
        f"solve_equilibrium, {label}",
        targets[1],
        per_second(n_drops, lambda: d2d_baselines.solve_equilibrium(scenario, gains)),
        "NumPy",
        per_second(n_drops, lambda: reference.solve_equilibrium(scenario, gains)),
    )


def share_of_training() -> None:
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
    print(f"PPO's {total_s:.0f} s of training: {spent_s[0] / total_s:.1%} in the environment")


if __name__ == "__main__":
    n_threads = get_threads()
    race_gym_d2d(sys.argv[1])
    for count in sorted({1, n_threads}):
        d2d_env.set_threads(count)
        race_numpy("paper", 4096, 20_000, targets=(4, 10))
    race_numpy("dense", 1024, 2000, targets=(None, None))
    if "--no-training" not in sys.argv:
        share_of_training()

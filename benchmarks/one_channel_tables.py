"""The tables of the one-channel task, beside its leaderboard."""

import numpy as np

from d2d_baselines import compare, evaluate
from d2d_env import load_scenario
from run_tables import RUNS, SEEDS, percents
from score_tables import N_DROPS, Rows, mark


def uncertified(*networks: str) -> Rows:
    """Each is a preset, and perhaps some changes such as `n_pairs=100`."""
    yield "Network", "Drops", "With none found %", "Worst regret %: median", "90th centile", "Most"
    for preset, *changes in map(str.split, networks):
        fields = dict(change.split("=") for change in changes)
        scenario = load_scenario(preset).replace(task="one-channel", **fields)
        n_drops = N_DROPS if scenario.n_pairs <= 20 else N_DROPS // 10
        result = evaluate("equilibrium", scenario, n_drops)
        quantiles = np.quantile(result.unsettled_regrets, [0.5, 0.9, 1.0])
        yield (
            ", ".join(f"`{word}`" for word in (preset, *changes)),
            f"{n_drops:,}",
            *(f"{100 * value:.1f}" for value in (result.n_unsettled / n_drops, *quantiles)),
        )


def learners() -> Rows:
    yield "Learner", "Regret % of seeds 0, 1 and 2"
    for name, title in {"dqn": "Stock DQN, 9 levels", "ppo": "Our PPO, continuous"}.items():
        folders = [RUNS / "one-channel" / f"{name}-{seed}" for seed in SEEDS]
        results = compare(folders, "one-channel", N_DROPS).values()
        yield title, ", ".join(percents(result, "regret") + mark(result) for result in results)

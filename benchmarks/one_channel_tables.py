"""The tables of the one-channel task, beside its leaderboard."""

import numpy as np

from d2d_baselines import compare, evaluate
from d2d_env import load_scenario
from run_tables import RUNS, SEEDS, percents
from score_tables import N_DROPS, Rows, mark


def uncertified(*presets: str) -> Rows:
    yield "Network", "Drops with none found %", "Their worst regret %: median", "9 in 10", "All"
    for preset in presets:
        result = evaluate("equilibrium", load_scenario(preset).replace(task="one-channel"), N_DROPS)
        quantiles = np.quantile(result.unsettled_regrets, [0.5, 0.9, 1.0])
        share = result.n_unsettled / N_DROPS
        yield f"`{preset}`", *(f"{100 * value:.1f}" for value in (share, *quantiles))


def learners() -> Rows:
    yield "Learner", "Regret % of seeds 0, 1 and 2"
    for name, title in {"dqn": "Stock DQN, 9 levels", "ppo": "Our PPO, continuous"}.items():
        folders = [RUNS / "one-channel" / f"{name}-{seed}" for seed in SEEDS]
        results = compare(folders, "one-channel", N_DROPS).values()
        yield title, ", ".join(percents(result, "regret") + mark(result) for result in results)

"""The tables of the one-channel task, other than its leaderboard."""

import numpy as np

from d2d_baselines import compare, evaluate
from d2d_env import load_scenario
from run_tables import RUNS, SEEDS, regrets_cell
from score_tables import N_DROPS, Rows

_MAX_PAIRS_FOR_ALL_DROPS = 20  # A larger network is scored on a tenth of `N_DROPS`.
_LEARNER_TITLES = {"dqn": "Stock DQN, 9 levels", "ppo": "Our PPO, continuous"}


def uncertified(*networks: str) -> Rows:
    """Yield how often no equilibrium is found, and how large the worst regret then is.

    A network is a preset followed by any changes, such as "paper n_pairs=100".
    """
    yield "Network", "Drops", "With none found %", "Worst regret %: median", "90th centile", "Most"
    for network in networks:
        preset, *changes = network.split()
        fields = dict(change.split("=") for change in changes)
        scenario = load_scenario(preset).replace(task="one-channel", **fields)
        n_drops = N_DROPS if scenario.n_pairs <= _MAX_PAIRS_FOR_ALL_DROPS else N_DROPS // 10

        result = evaluate("equilibrium", scenario, n_drops)
        uncertified_share = result.n_unsettled / n_drops
        regret_quantiles = np.quantile(result.unsettled_regrets, [0.5, 0.9, 1.0])
        yield (
            ", ".join(f"`{word}`" for word in (preset, *changes)),
            f"{n_drops:,}",
            f"{100 * uncertified_share:.1f}",
            *(f"{100 * regret:.1f}" for regret in regret_quantiles),
        )


def learners() -> Rows:
    """Yield each learner's regret for each seed, from the Makefile's runs."""
    yield "Learner", "Regret % of seeds 0, 1 and 2"
    for name, title in _LEARNER_TITLES.items():
        folders = [RUNS / "one-channel" / f"{name}-{seed}" for seed in SEEDS]
        results = compare(folders, "one-channel", N_DROPS)
        yield title, regrets_cell(results.values())

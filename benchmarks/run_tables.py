"""The tables of the docs that are made from what the Makefile trains into runs/."""

import json
import re
import warnings
from pathlib import Path

import numpy as np

from d2d_baselines import Result, compare
from score_tables import N_DROPS, Rows, mark

ROOT = Path(__file__).parents[1]
RUNS = ROOT / "runs"
SEEDS = (0, 1, 2)


def percents(result: Result, metric: str) -> str:
    return " / ".join(
        f"{100 * result[f'{role}_{metric}'].mean:.2f}" for role in ("pair", "cellular")
    )


def graphs() -> Rows:
    """From what the example prints. The other two rows are their authors' figures."""

    def ratio(run: str) -> str:
        printed = (RUNS / "graphs" / f"{run}.txt").read_text()
        return f"{float(printed.rpartition('WMMSE')[2].split()[1]):.3f}"

    ours = [
        ", ".join(ratio(f"{size}-{seed}") for seed in SEEDS) for size in ("adhoc-50", "gaussian-20")
    ]
    yield "Network", "Knows", "`adhoc`, 50 links", "`gaussian`, 20 links"
    yield "Ours, seeds 0, 1 and 2", "Every gain", *ours
    yield (
        "Shen's, in yshenaw/GNN-Resource-Management",
        "Gains and distances within 300 m",
        "0.961",
        "",
    )
    yield "IGCNet, in yshenaw/Globecom2019", "Every gain", "", "1.019"


def libraries() -> Rows:
    """From what the examples printed in `make test-integrations`."""
    titles = {
        "by_hand": "None",
        "with_supersuit": "SuperSuit, PPO",
        "with_skrl": "skrl, PPO",
        "with_tianshou": "Tianshou, PPO",
        "with_rllib": "RLlib, PPO",
        "with_torchrl": "TorchRL, MAPPO",
        "with_agilerl": "AgileRL, MADDPG, on 2 pairs",
    }
    pins = dict(
        re.findall(r"^NEEDS_(\w+) .*\1\]?==([\d.]+)", (ROOT / "Makefile").read_text(), re.MULTILINE)
    )
    yield "Library", "Version tested", "Script", "Regret before", "After"
    for script, title in titles.items():
        by_role = json.loads((RUNS / "libraries" / f"{script}.json").read_text()).values()
        before, after = (
            " / ".join(f"{100 * regret:.1f}" for regret in regrets)
            for regrets in zip(*by_role, strict=True)
        )
        version = "" if script == "by_hand" else pins[script.removeprefix("with_")]
        yield title, version, f"[{script}.py](../train/examples/{script}.py)", before, after


def recipes() -> Rows:
    yield "Script", "Scenario", "Figure", "Seeds 0, 1 and 2", "The rule to beat"
    for script, scenario, score, objective, n_drops in (
        ("with_sb3.py", "paper", "Score", "ee", N_DROPS),
        ("with_sb3.py", "dense", "Score", "ee", N_DROPS),
        ("with_dqn.py", "downlink", "Sum rate over WMMSE's", "rate", 300),
    ):
        folders = [RUNS / "examples" / f"{scenario}-{seed}" for seed in SEEDS]
        bar = "water-level" if objective == "rate" else "probed-price"
        results = compare([*folders, bar], scenario, n_drops, objective=objective)
        *by_seed, rule = (f"{r[r.ranked_by].mean:.3f}{mark(r)}" for r in results.values())
        link = f"[{script}](../train/examples/{script})"
        yield link, f"`{scenario}`", score, ", ".join(by_seed), rule


def selfish() -> Rows:
    """Stock PPO on version 1. The untrained networks are those of the same seeds."""
    from stable_baselines3 import PPO

    from d2d_train import make_vec_env

    yield "Scenario", "Discount", "Regret % of seeds 0, 1 and 2", "Outage %"
    for scenario, gammas in {
        "paper": ("0.99", "0"),
        "dense": ("0",),
        "urban": ("0.99", "0"),
    }.items():
        env = make_vec_env(scenario, "all", n_envs=100, version=1)
        models = {f"seed {seed}": PPO("MlpPolicy", env, n_steps=8, seed=seed) for seed in SEEDS}
        with warnings.catch_warnings(action="ignore"):  # That they are untrained.
            by_gamma = {"Untrained": compare(models, env, N_DROPS, check_knows=False)}
        for gamma in gammas:
            folders = [RUNS / "selfish" / f"{scenario}-{gamma}-{seed}" for seed in SEEDS]
            by_gamma[gamma] = compare(folders, scenario, N_DROPS)
        for gamma, results in by_gamma.items():
            runs = [
                {name: value.mean for name, value in r.metrics.items()} for r in results.values()
            ]
            by_seed = (percents(result, "regret") + mark(result) for result in results.values())
            yield f"`{scenario}`", gamma, ", ".join(by_seed), _by_role(runs, "outage")


def _by_role(runs: list[dict[str, float]], metric: str) -> str:
    means = (np.mean([run[f"{role}_{metric}"] for run in runs]) for role in ("pair", "cellular"))
    return " / ".join(f"{100 * mean:.1f}" for mean in means)

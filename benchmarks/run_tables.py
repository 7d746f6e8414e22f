"""The tables of the docs that are made from the training runs that the Makefile writes to runs/."""

import json
import re
import warnings
from collections.abc import Collection, Iterable
from pathlib import Path

import numpy as np

from d2d_baselines import Result, compare
from d2d_env.scenario.roles import ROLES
from score_tables import N_DROPS, Rows, outage_mark

ROOT = Path(__file__).parents[1]
RUNS = ROOT / "runs"
SEEDS = (0, 1, 2)

_LIBRARY_TITLES = {
    "by_hand": "None",
    "with_supersuit": "SuperSuit, PPO",
    "with_skrl": "skrl, PPO",
    "with_tianshou": "Tianshou, PPO",
    "with_rllib": "RLlib, PPO",
    "with_torchrl": "TorchRL, MAPPO",
    "with_agilerl": "AgileRL, MADDPG, on 2 pairs",
}
# The Makefile pins a library in a line of the form `NEEDS_name := ... name==version`.
_PINNED_VERSION = re.compile(r"^NEEDS_(\w+) .*\1\]?==([\d.]+)", re.MULTILINE)
_DISCOUNTS_BY_PRESET = {"paper": ["0.99", "0"], "dense": ["0"], "urban": ["0.99", "0"]}


def regrets_cell(results: Iterable[Result]) -> str:
    """Return each result's regret in percent as "pair / cellular", with commas between results."""
    parts = []
    for result in results:
        regrets = [result[f"{role}_regret"].mean for role in ROLES]
        parts.append(_percents(regrets, decimals=2) + outage_mark(result))
    return ", ".join(parts)


def _percents(shares: Iterable[float], decimals: int) -> str:
    """Return the shares in percent, with slashes between them."""
    return " / ".join(f"{100 * share:.{decimals}f}" for share in shares)


def graphs() -> Rows:
    """Yield our graph network's sum rate relative to WMMSE, and other authors' published ratios."""
    adhoc_cell = _wmmse_ratios_cell("adhoc-50")
    gaussian_cell = _wmmse_ratios_cell("gaussian-20")
    yield "Network", "Knows", "`adhoc`, 50 links", "`gaussian`, 20 links"
    yield "Ours, seeds 0, 1 and 2", "Every gain", adhoc_cell, gaussian_cell
    yield (
        "Shen's, in yshenaw/GNN-Resource-Management",
        "Gains and distances within 300 m",
        "0.961",
        "",
    )
    yield "IGCNet, in yshenaw/Globecom2019", "Every gain", "", "1.019"


def _wmmse_ratios_cell(network: str) -> str:
    """Return the ratio to WMMSE that examples/graph_network.py printed for each seed."""
    ratios = []
    for seed in SEEDS:
        printed = (RUNS / "graphs" / f"{network}-{seed}.txt").read_text()
        # The output ends with "over WMMSE's", the ratio, and its interval.
        _, _, ending = printed.rpartition("WMMSE")
        ratio_text = ending.split()[1]
        ratios.append(float(ratio_text))
    return ", ".join(f"{ratio:.3f}" for ratio in ratios)


def libraries() -> Rows:
    """Yield the regrets that each library's example printed in `make test-integrations`."""
    versions = dict(_PINNED_VERSION.findall((ROOT / "Makefile").read_text()))
    yield "Library", "Version tested", "Script", "Regret before", "After"
    for script, title in _LIBRARY_TITLES.items():
        # The file holds, for each role, the regret before training and the regret after it.
        regrets_by_role = json.loads((RUNS / "libraries" / f"{script}.json").read_text())
        before, after = zip(*regrets_by_role.values(), strict=True)

        version = "" if script == "by_hand" else versions[script.removeprefix("with_")]
        link = _example_link(f"{script}.py")
        yield title, version, link, _percents(before, decimals=1), _percents(after, decimals=1)


def _example_link(file_name: str) -> str:
    return f"[{file_name}](../train/examples/{file_name})"


def recipes() -> Rows:
    """Yield the scores of the agents that the example scripts train, beside the rule to beat."""
    yield "Script", "Scenario", "Figure", "Seeds 0, 1 and 2", "The rule to beat"
    yield _recipe_row("with_sb3.py", "paper", "Score", objective="ee", n_drops=N_DROPS)
    yield _recipe_row("with_sb3.py", "dense", "Score", objective="ee", n_drops=N_DROPS)
    yield _recipe_row(
        "with_dqn.py", "downlink", "Sum rate over WMMSE's", objective="rate", n_drops=300
    )


def _recipe_row(
    script: str, preset: str, score_title: str, objective: str, n_drops: int
) -> tuple[str, ...]:
    folders = [RUNS / "examples" / f"{preset}-{seed}" for seed in SEEDS]
    rule_to_beat = "water-level" if objective == "rate" else "probed-price"
    results = compare([*folders, rule_to_beat], preset, n_drops, objective=objective)

    *seed_results, rule_result = results.values()
    seeds_cell = ", ".join(_score_cell(result) for result in seed_results)
    return _example_link(script), f"`{preset}`", score_title, seeds_cell, _score_cell(rule_result)


def _score_cell(result: Result) -> str:
    score = result[result.ranked_by].mean
    return f"{score:.3f}{outage_mark(result)}"


def selfish() -> Rows:
    """Yield stock PPO's regret and outage on version 1, untrained and then for each discount."""
    yield "Scenario", "Discount", "Regret % of seeds 0, 1 and 2", "Outage %"
    for preset, discounts in _DISCOUNTS_BY_PRESET.items():
        yield _selfish_row(preset, "Untrained", _score_untrained(preset).values())
        for discount in discounts:
            folders = [RUNS / "selfish" / f"{preset}-{discount}-{seed}" for seed in SEEDS]
            yield _selfish_row(preset, discount, compare(folders, preset, N_DROPS).values())


def _score_untrained(preset: str) -> dict[str, Result]:
    """Return the result of stock PPO's initial network, for each seed of the trained runs."""
    from stable_baselines3 import PPO

    from d2d_train import make_vec_env

    env = make_vec_env(preset, "all", n_envs=100, version=1)
    models = {f"seed {seed}": PPO("MlpPolicy", env, n_steps=8, seed=seed) for seed in SEEDS}
    with warnings.catch_warnings(action="ignore"):  # Scoring warns that the models are untrained.
        return compare(models, env, N_DROPS, check_knows=False)


def _selfish_row(preset: str, discount: str, results: Collection[Result]) -> tuple[str, ...]:
    """Return the row with each seed's regret, and with the mean outage over the seeds."""
    mean_outages = []
    for role in ROLES:
        outages = [result[f"{role}_outage"].mean for result in results]
        mean_outages.append(np.mean(outages))
    return f"`{preset}`", discount, regrets_cell(results), _percents(mean_outages, decimals=1)

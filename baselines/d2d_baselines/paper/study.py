"""Everything that `d2d paper` measures, as tidy rows."""

from typing import Any

import numpy as np

from d2d_baselines.paper.claims import check_claims
from d2d_baselines.paper.game import PAPER_POLICIES, GameHistory, play_game, run_algorithm_1
from d2d_baselines.paper.limiting_cases import CASES, check_case
from d2d_baselines.scoring.estimates import mean_of
from d2d_baselines.scoring.metrics import step_values, summarise
from d2d_baselines.solvers.equilibrium import solve_equilibrium
from d2d_env import InputError, Scenario, draw_gains, measure
from d2d_env.errors import check_count
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.radio import links_of_role
from d2d_env.scenario.roles import ROLES, role_shape, role_slice

Rows = list[dict[str, Any]]
_MIN_RATES_PER_CHANNEL = {"pair": np.arange(0, 8.1, 1.0), "cellular": np.arange(0, 2.1, 0.25)}


def _figure_rows(games: dict[str, GameHistory]) -> dict[str, Rows]:
    """Fig. 2 and 3. Both are divided by the highest point of the mean D2D curves."""
    peak_ee = max(game.pair_ee.mean(axis=(1, 2)).max() for game in games.values())
    figures: dict[str, Rows] = {"fig2": [], "fig3": []}
    for policy, game in games.items():
        for rows, history in zip(figures.values(), (game.pair_ee, game.cellular_ee), strict=True):
            for number, ee in enumerate(history.mean(axis=-1), start=1):
                normalised, low, high = mean_of(ee / peak_ee)
                row = {"policy": policy, "round": number, "ee": float(ee.mean())}
                rows.append(row | {"normalised_ee": normalised, "low": low, "high": high})
    return figures


def _convergence_rows(scenario: Scenario, gains: Array, powers_w: Array) -> Rows:
    rows = []
    floors_w = measure(scenario, gains, powers_w).floor_w.reshape(len(gains), -1)
    for role in ROLES:
        floor_w = floors_w[:, links_of_role(scenario, role)]
        result = run_algorithm_1(scenario, floor_w, role_slice(scenario, role))
        shares = result.q_trace / result.ee[..., None]
        for iteration in range(shares.shape[-1]):
            low, high = np.percentile(shares[..., iteration], [5, 95]).tolist()
            rows.append(
                {
                    "role": role,
                    "iteration": iteration,
                    "q_over_final": float(shares[..., iteration].mean()),
                    "percentile_5": low,
                    "percentile_95": high,
                    "stopped": float((result.converged & (result.iterations <= iteration)).mean()),
                }
            )
    return rows


def _trade_off_rows(scenario: Scenario, gains: Array) -> Rows:
    rows = []
    for role in ROLES:
        n_channels = role_shape(scenario, role)[1]
        for min_rate in (n_channels * _MIN_RATES_PER_CHANNEL[role]).tolist():
            demanding = scenario.replace(**{f"{role}_min_rate": min_rate})
            found = solve_equilibrium(demanding, gains)
            metrics = summarise(demanding, step_values(measure(demanding, gains, found.powers_w)))
            row = {"role": role, "min_rate": min_rate}
            row |= {n: float(metrics[f"{role}_{n}"].mean()) for n in ("rate", "ee", "outage")}
            rows.append(row | {"unsettled_drops": int((~found.converged).sum())})
    return rows


def study_paper(scenario: Scenario, n_drops: int, seed: int) -> dict[str, Rows]:
    if not (scenario.n_pairs and scenario.n_cells):
        raise InputError(
            "The paper's figures need pairs and a cell. Set n_pairs and n_cells to at least 1."
        )
    if scenario.task != "game":
        raise InputError('The paper\'s figures are of its own game. Set task = "game".')
    gains = draw_gains(
        scenario, check_count("The number of drops", n_drops, 2), seed, stream="evaluation"
    )
    games = {policy: play_game(scenario, gains, policy, seed=seed) for policy in PAPER_POLICIES}
    return {
        **_figure_rows(games),
        "dinkelbach": _convergence_rows(scenario, gains, games["dinkelbach"].powers_w[-1]),
        "trade_off": _trade_off_rows(scenario, gains),
        "claims": [claim._asdict() for claim in check_claims(games)],
        "limiting_cases": [check_case(case, scenario, gains) for case in CASES],
    }

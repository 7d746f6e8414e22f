"""The measurements behind `d2d paper`, as one table of rows for each figure or check."""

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

TableRows = list[dict[str, Any]]  # Each row maps the columns' names to its values.

# The minimum rates at which the trade-off between EE and rate is measured, in bit/s/Hz per channel.
_MIN_RATES_PER_CHANNEL = {"pair": np.arange(0, 8.1, 1.0), "cellular": np.arange(0, 2.1, 0.25)}


def study_paper(scenario: Scenario, n_drops: int, seed: int) -> dict[str, TableRows]:
    """Play the paper's game on drops of the evaluation stream, and return each table by name."""
    if not (scenario.n_pairs and scenario.n_cells):
        raise InputError(
            "The paper's figures need pairs and a cell. Set n_pairs and n_cells to at least 1."
        )
    if scenario.task != "game":
        raise InputError('The paper\'s figures are of its own game. Set task = "game".')
    n_drops = check_count("The number of drops", n_drops, minimum=2)

    gains = draw_gains(scenario, n_drops, seed, stream="evaluation")
    games = {policy: play_game(scenario, gains, policy, seed=seed) for policy in PAPER_POLICIES}
    final_powers_w = games["dinkelbach"].powers_w[-1]
    return {
        **_figure_tables(games),
        "dinkelbach": _convergence_rows(scenario, gains, final_powers_w),
        "trade_off": _trade_off_rows(scenario, gains),
        "claims": [claim._asdict() for claim in check_claims(games)],
        "limiting_cases": [check_case(case, scenario, gains) for case in CASES],
    }


def _figure_tables(games: dict[str, GameHistory]) -> dict[str, TableRows]:
    """Return the pairs' EE by round for Fig. 2, and the cellular UEs' EE for Fig. 3."""
    # Both figures are divided by the highest point of the pairs' mean curves.
    peak_ee = max(game.pair_ee.mean(axis=(1, 2)).max() for game in games.values())
    pair_rows = []
    cellular_rows = []
    for policy, game in games.items():
        pair_rows += _curve_rows(policy, game.pair_ee, peak_ee)
        cellular_rows += _curve_rows(policy, game.cellular_ee, peak_ee)
    return {"fig2": pair_rows, "fig3": cellular_rows}


def _curve_rows(policy: str, ee: Array, peak_ee: float) -> TableRows:
    """Return one row for each round, with the mean of one role's `ee`, (rounds, drops, UEs)."""
    rows = []
    for round_number, ee_by_drop in enumerate(ee.mean(axis=-1), start=1):
        normalised = mean_of(ee_by_drop / peak_ee)
        rows.append(
            {
                "policy": policy,
                "round": round_number,
                "ee": float(ee_by_drop.mean()),
                "normalised_ee": normalised.mean,
                "low": normalised.low,
                "high": normalised.high,
            }
        )
    return rows


def _convergence_rows(scenario: Scenario, gains: Array, powers_w: Array) -> TableRows:
    """Return how q converges in Algorithm 1, under the interference that `powers_w` causes."""
    all_floors_w = measure(scenario, gains, powers_w).floor_w.reshape(len(gains), -1)
    rows = []
    for role in ROLES:
        floor_w = all_floors_w[:, links_of_role(scenario, role)]
        result = run_algorithm_1(scenario, floor_w, ues=role_slice(scenario, role))
        q_over_final = result.q_trace / result.ee[..., None]

        for iteration in range(q_over_final.shape[-1]):
            shares = q_over_final[..., iteration]
            has_stopped = result.converged & (result.iterations <= iteration)
            percentile_5, percentile_95 = np.percentile(shares, [5, 95]).tolist()
            rows.append(
                {
                    "role": role,
                    "iteration": iteration,
                    "q_over_final": float(shares.mean()),
                    "percentile_5": percentile_5,
                    "percentile_95": percentile_95,
                    "stopped": float(has_stopped.mean()),
                }
            )
    return rows


def _trade_off_rows(scenario: Scenario, gains: Array) -> TableRows:
    """Return how each role trades EE for rate as its minimum rate rises."""
    rows = []
    for role in ROLES:
        _, n_channels = role_shape(scenario, role)
        min_rates = n_channels * _MIN_RATES_PER_CHANNEL[role]
        for min_rate in min_rates.tolist():
            rows.append(_trade_off_row(scenario, gains, role, min_rate))
    return rows


def _trade_off_row(base: Scenario, gains: Array, role: str, min_rate: float) -> dict[str, Any]:
    """Return a role's mean rate, EE and outage at the equilibrium with this minimum rate."""
    scenario = base.replace(**{f"{role}_min_rate": min_rate})
    equilibrium = solve_equilibrium(scenario, gains)
    links = measure(scenario, gains, equilibrium.powers_w)
    metrics = summarise(scenario, step_values(links))
    return {
        "role": role,
        "min_rate": min_rate,
        "rate": float(metrics[f"{role}_rate"].mean()),
        "ee": float(metrics[f"{role}_ee"].mean()),
        "outage": float(metrics[f"{role}_outage"].mean()),
        "unsettled_drops": int((~equilibrium.converged).sum()),
    }

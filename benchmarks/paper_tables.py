"""The tables of docs/paper.md: what `d2d paper` finds."""

import functools
from typing import Any

from d2d_baselines.paper.study import study_paper
from d2d_env import Scenario
from score_tables import Rows

_STRATEGY_TITLES = {
    "maximise sum rate": "Maximise the sum rate, by WMMSE",
    "use least power": "Least power",
    "ignore the others": "Each UE ignores the others",
    "let the strongest send": "Only the strongest link sends",
    "silence the pairs": "Pairs stay silent",
    "silence the cellular ues": "Cellular UEs stay silent, pairs use bisection",
}


@functools.cache
def _study() -> dict[str, list[dict[str, Any]]]:
    return study_paper(Scenario(), n_drops=1000, seed=0)


def claims() -> Rows:
    """Yield each claim of the paper, with our verdict and its evidence."""
    yield "Claim", "Verdict", "Evidence, with EE in bit/J/Hz"
    for row in _study()["claims"]:
        yield row["claim"], row["verdict"].capitalize(), row["evidence"]


def limiting_cases() -> Rows:
    """Yield each limiting case of the paper. The last cell is bold unless the strategy holds."""
    yield "Dominated by", "Scenario", "Error", "Strategy", "Of the best found"
    for case in _study()["limiting_cases"]:
        term = case["dominated_by"]
        capitalised_term = term[0].upper() + term[1:]
        # Keep only the scenario's first change. The remaining ones set the minimum rates to 0.
        scenario = case["scenario"].split()[0]
        share = f"{case['share_of_best_found']:.1%}"
        strategy_holds = case["strategy_verdict"] == "holds"
        yield (
            f"{capitalised_term} [{case['equation']}]",
            f"`{scenario}`",
            f"{case['approximation_error']:.2%}",
            _STRATEGY_TITLES[case["strategy"]],
            share if strategy_holds else f"**{share}**",
        )

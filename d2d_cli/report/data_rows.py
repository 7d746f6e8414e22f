"""A result as data: one dict for each metric, as in `results.csv` and `sweep.csv`."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from d2d_baselines import Estimate, Result

DataRow = Mapping[str, Any]

LEAD_METRIC = "lead_over_rule_to_beat"  # A policy's score minus that rule's, paired by drop.
_UNIT_BY_ENDING = {
    "_ee": "bit/J/Hz",
    "_rate": "bit/s/Hz",
    "_w": "W",
    "_bit_per_j": "bit/J",
    "_bit_per_s": "bit/s",
}


def unit_of(metric: str) -> str:
    """Return a metric's unit in data files, which does not depend on the bandwidth.

    A share or a ratio has no unit, so the result is "".
    """
    return next((unit for ending, unit in _UNIT_BY_ENDING.items() if metric.endswith(ending)), "")


def unsettled_summary(result: Result) -> dict[str, float | None]:
    """Return how many drops have no certified equilibrium, and the regrets on those drops."""
    regrets = result.unsettled_regrets
    return {
        "unsettled_drops": result.n_unsettled,
        "unsettled_median_regret": float(np.median(regrets)) if regrets else None,
        "unsettled_largest_regret": max(regrets, default=None),
    }


def data_rows_of(
    result: Result, lead: Estimate | None = None, is_rule_to_beat: bool = False
) -> list[dict[str, Any]]:
    """Return a data row for each metric of a result, and for its `lead` over the rule to beat."""
    estimates = result.metrics if lead is None else result.metrics | {LEAD_METRIC: lead}
    is_marked = bool(result.marked)
    is_marked_on_own_ues = bool(result.own_marked)
    unsettled = unsettled_summary(result)
    return [
        {
            "policy": result.name,
            "centralised": result.centralised,
            "runs": result.n_runs,
            "metric": metric,
            **estimate._asdict(),
            "drops": result.n_drops,
            "unsettled_drops": result.n_unsettled,
            "knows": result.knows,
            "marked": is_marked,
            "unit": unit_of(metric),
            "knows_check": result.knows_check,
            "clipped_share": result.clipped_share,
            "over_cap_share": result.over_cap_share,
            "guard": result.guard,
            "caution": result.caution,
            "is_rule_to_beat": is_rule_to_beat,
            "learners_note": result.learners_note,
            "feasible_guard": result.feasible_guard,
            "constants": json.dumps(result.constants) if result.constants else "",
            "settling_note": result.settling_note,
            **unsettled,
            "own_marked": is_marked_on_own_ues,
            "used_model_gradients": result.used_model_gradients,
            "drift": result.drift._asdict() if result.drift else None,
        }
        for metric, estimate in estimates.items()
    ]


def rows_without_drift(data: Iterable[DataRow]) -> list[dict[str, Any]]:
    """Return the data rows without `drift`, for output. `settling_note` describes the drift."""
    return [{key: value for key, value in row.items() if key != "drift"} for row in data]

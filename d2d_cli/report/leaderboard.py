"""Results side by side: their order, the rule to beat, and each result's lead over that rule."""

from collections.abc import Sequence
from typing import Any

from d2d_baselines import Estimate, Result
from d2d_baselines.policies.tuning import TunedRule
from d2d_baselines.scoring.benchmark import BENCHMARKS
from d2d_baselines.scoring.estimates import estimate_of
from d2d_baselines.scoring.result import lead_over
from d2d_cli.report.data_rows import data_rows_of
from d2d_cli.report.rows import row_of


def ranked(results: Sequence[Result]) -> list[Result]:
    """Return the results in the order of their rows in a leaderboard, the best first."""
    return sorted(results, key=lambda each: row_of(each).standing(each.ranked_by, each.objective))


def price_of_anarchy(results: Sequence[Result]) -> Estimate | None:
    """Return the optimum's network EE over the equilibrium's, if the optimum was scored."""
    first = results[0]
    if first.optimum_ee is None:
        return None
    return estimate_of(first.optimum_ee[None], first.n_independent, first.equilibrium_ee)


def tuned_rules(task: str) -> list[str]:
    return [name for name, rule in BENCHMARKS[task].rules.items() if issubclass(rule, TunedRule)]


def strongest_rules(task: str) -> Sequence[str]:
    """Return the names of the rules that are the usual candidates for the rule to beat."""
    return BENCHMARKS[task].strongest_rules or tuned_rules(task)


def rule_to_beat(results: Sequence[Result]) -> str | None:
    """Return the name of our best own-link rule among the results, or None if none qualifies."""
    task = results[0].task
    tuned = tuned_rules(task)
    if tuned and not any(result.name in tuned for result in results):
        return None  # The untuned rules are too weak to be the rule to beat.

    rules = [
        result
        for result in results
        if result.name in BENCHMARKS[task].rules and result.is_rule and result.knows == "own link"
    ]
    unmarked = [rule for rule in rules if not rule.marked]
    return ranked(unmarked)[0].name if unmarked else None


def leads(results: Sequence[Result], rule_name: str | None) -> dict[str, Estimate]:
    """Return each result's lead over the rule to beat, by name. The rule itself is left out."""
    if rule_name is None:
        return {}
    rule = next(result for result in results if result.name == rule_name)
    return {result.name: lead_over(result, rule) for result in results if result is not rule}


def leaderboard_data(results: Sequence[Result]) -> list[dict[str, Any]]:
    """Return the data rows of all the results, with the rule to beat and the leads over it."""
    rule_name = rule_to_beat(results)
    lead_by_name = leads(results, rule_name)
    data = []
    for result in results:
        lead = lead_by_name.get(result.name)
        data += data_rows_of(result, lead, is_rule_to_beat=result.name == rule_name)
    return data

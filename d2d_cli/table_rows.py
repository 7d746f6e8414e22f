"""Choosing the built-in policies that a benchmark scores alongside the user's policies.

The *short tables* are the tables that are printed without `--all`.
"""

from d2d_baselines.scoring.benchmark import BENCHMARKS
from d2d_cli.methods import RunsByLabel
from d2d_cli.report.leaderboard import strongest_rules
from d2d_cli.report.rows import built_ins_among
from d2d_env import Scenario

# The paper's policy, and a simple policy that any learner should beat.
_BASELINES = ("dinkelbach", "constant")


def requested_labels(methods: RunsByLabel, scenario: Scenario, objective: str) -> list[str]:
    """Return the rows' labels, leaving out the solvers that are always scored."""
    required_solvers = BENCHMARKS[scenario.task].required_solvers(objective)
    return [label for label in methods if label not in required_solvers]


def only_printed_rows(methods: RunsByLabel, scenario: Scenario, objective: str) -> RunsByLabel:
    """Return the rows, leaving out the built-in policies that the short tables do not need."""
    built_in = built_ins_among(methods)
    required_solvers = BENCHMARKS[scenario.task].required_solvers(objective)
    always_needed = {*required_solvers, *strongest_rules(scenario.task)}

    def is_needed(label: str) -> bool:
        if label not in built_in or label in always_needed:
            return True
        return _is_in_a_short_table(label, scenario, objective)

    return {label: runs for label, runs in methods.items() if is_needed(label)}


def with_baselines(methods: RunsByLabel, scenario: Scenario, objective: str) -> RunsByLabel:
    """Return the rows. If any of them is a user's policy, add built-in rows for comparison.

    The added rows are the baselines, and each rule that may turn out to be the rule to beat.
    """
    built_in = built_ins_among(methods)
    has_users_policy = len(built_in) < len(methods)
    if not has_users_policy:
        return methods

    candidates = []
    for name in _BASELINES:
        if name not in built_in.values() and _is_in_a_short_table(name, scenario, objective):
            candidates.append(name)
    candidates += strongest_rules(scenario.task)

    rules = BENCHMARKS[scenario.task].rules
    added = {name: [name] for name in candidates if name in rules and name not in methods}
    return methods | added


def _is_in_a_short_table(policy: str, scenario: Scenario, objective: str) -> bool:
    """Return whether any of the task's questions lists this built-in policy by default."""
    questions = BENCHMARKS[scenario.task].table.questions_for(objective)
    return any(question.lists(policy) for question in questions)

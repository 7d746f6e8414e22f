"""The sentences on how near a policy is to the equilibrium, and on its lead over the rules."""

import math
from collections.abc import Sequence

from d2d_baselines import Estimate
from d2d_baselines.scoring.benchmark import BENCHMARKS
from d2d_baselines.scoring.printing import FOR_ROLE
from d2d_baselines.scoring.table import Column
from d2d_cli.report.answers import Answer, Comparison
from d2d_cli.report.data_rows import LEAD_METRIC
from d2d_cli.report.leaderboard import strongest_rules
from d2d_cli.report.rows import Row
from d2d_env.errors import counted


def state_regrets(answer: Answer) -> list[str]:
    """State the regrets of the user's first policy. For a sweep, state the maxima over points."""
    if answer.question.is_ranked:
        return []
    policy = next((row.policy for row in answer.rows if not row.built_in), None)
    rows = [row for row in answer.rows if row.policy == policy]
    regrets = _worst_regrets(rows, answer.question.columns)
    if not regrets:
        return []

    regrets_text = " and ".join(regrets)
    if len(rows) > 1:
        regrets_text = f"at most {regrets_text}"
    text = f"{policy} has a regret of {regrets_text}. An equilibrium has none."
    if any(row.is_marked for row in rows):
        text += " But it is marked for outage."
    return [text]


def _worst_regrets(rows: Sequence[Row], columns: Sequence[Column]) -> list[str]:
    """Return the largest regret of each role that was played, as in "0.8% for pairs"."""
    regrets = []
    for column in columns:
        means = [row.estimate_in(column).mean for row in rows]
        played = [mean for mean in means if not math.isnan(mean)]
        if column.metric.endswith("_regret") and played:
            regrets.append(f"{column.number(max(played))}%{FOR_ROLE[column.role]}")
    return regrets


def explain_missing_rules(comparison: Comparison, gives_advice: bool = True) -> list[str]:
    """Return a note if there is no rule to beat, or if a possibly stronger rule was not scored."""
    rows = comparison.rows
    strongest = strongest_rules(comparison.task)
    scored = {row.policy for row in rows}
    absent = [name for name in strongest if name not in scored]
    if any(row.is_rule_to_beat for row in rows):
        names = ", ".join(absent)
        return [f"Not scored, and sometimes a better rule: {names}."] if absent else []

    if all(row.built_in for row in rows) or not gives_advice:
        return []
    if strongest and scored.isdisjoint(strongest):
        return [f"No rule to beat was scored. For one, add --policy {absent[0]}."]
    return ["There is no rule to beat, since none of our own-link rules here is ranked."]


def state_leads(comparison: Comparison, answer: Answer) -> list[str]:
    """State the lead over the rule to beat, for the policies from `_rivals_of_the_rule`."""
    rivals = _rivals_of_the_rule(comparison, answer)
    if not rivals:
        return []
    better_rule = _better_marked_rule(comparison, point="")
    if not better_rule:
        return [_describe_lead(comparison, row, "the rule to beat") for row in rivals]

    rule = next(row.policy for row in comparison.rows if row.is_rule_to_beat)
    sentences = [_describe_lead(comparison, row, rule) for row in rivals]
    sentences.append(
        f"That is a low bar: {better_rule} does better, and is left out only for its *."
    )
    return sentences


def _rivals_of_the_rule(comparison: Comparison, answer: Answer) -> list[Row]:
    """Return the user's best policy, and the user's best policy that knows only its own link.

    If the user has no policy in the table, return our best agent that knows only its own link.
    """
    rules = BENCHMARKS[comparison.task].rules
    rows_with_lead = [row for row in answer.rows if LEAD_METRIC in row.estimates]
    user_rows = [row for row in rows_with_lead if not row.built_in]
    candidates = user_rows or rows_with_lead
    own_link_rows = [
        row for row in candidates if row.knows == "own link" and row.built_in not in rules
    ]
    rivals = user_rows[:1]
    if own_link_rows and own_link_rows[0] not in rivals:
        rivals.append(own_link_rows[0])
    return rivals


def _describe_lead(comparison: Comparison, row: Row, rule: str) -> str:
    lead = row.estimates[LEAD_METRIC]
    if row.is_marked:
        return f"{row.policy} is not ranked, so it does not lead {rule}."
    if not math.isfinite(lead.low):
        return f"With no interval, it is open whether {row.policy} leads {rule}."

    score = comparison.score_column
    if lead.high < 0:
        deficit = Estimate(-lead.mean, -lead.high, -lead.low)
        return f"{row.policy} is behind {rule} by {_describe_difference(deficit, score)}"
    if lead.low <= 0:
        return f"{row.policy} has no clear lead over {rule}: {_describe_difference(lead, score)}"

    caveat = _knowledge_caveat([row])
    if not caveat and row.n_runs == 1:
        caveat = " If it was trained, other seeds may differ."
    return f"{row.policy} leads {rule} by {_describe_difference(lead, score)}{caveat}"


def _describe_difference(difference: Estimate, score: Column) -> str:
    """Format a difference of two scores, with one more decimal than the scores have."""
    column = score._replace(decimals=(score.decimals or 0) + 1)
    unit = " points" if column.scale == 100 else ""
    return f"{column.number(difference.mean)} {column.interval(difference)}{unit}, paired by drop."


def _knowledge_caveat(rows: Sequence[Row]) -> str:
    """Return a caveat if any of these policies may know more than its own link, or "".

    The rule to beat knows only its own link, so such a policy has an advantage.
    """
    knows = {row.knows for row in rows}
    if knows - {"own link", "unchecked"}:
        return " But it knows more."
    return " But it may know more." if "unchecked" in knows else ""


def _better_marked_rule(comparison: Comparison, point: str) -> str:
    """Return the label of a `strongest_rules` rule that is marked but outscores the rule to beat.

    Return "" if there is no such rule at this point.
    """
    rows = [row for row in comparison.rows if row.point == point]
    rule_row = next((row for row in rows if row.is_rule_to_beat), None)
    if rule_row is None:
        return ""
    score_to_beat = rule_row.plain_score(comparison.objective)
    for row in rows:
        is_strong = row.built_in in strongest_rules(comparison.task)
        if is_strong and row.is_marked and row.plain_score(comparison.objective) > score_to_beat:
            return row.policy
    return ""


def state_leads_in_sweep(comparison: Comparison) -> list[str]:
    """Say at how many points each of the user's policies leads the rule to beat."""
    rows_with_lead = [
        row for row in comparison.rows if not row.built_in and LEAD_METRIC in row.estimates
    ]
    policies = dict.fromkeys(row.policy for row in rows_with_lead)
    return [_describe_leads(comparison, policy) for policy in policies]


def _describe_leads(comparison: Comparison, policy: str) -> str:
    rows = [row for row in comparison.rows if row.policy == policy]
    judged = [row for row in rows if LEAD_METRIC in row.estimates]
    ahead = [row for row in judged if row.estimates[LEAD_METRIC].low > 0 and not row.is_marked]
    text = (
        f"{policy} leads the rule to beat at {len(ahead)} of {counted(len(judged), 'point')}, "
        f"paired by drop.{_knowledge_caveat(ahead)}"
    )

    better_rule_by_point = [_better_marked_rule(comparison, row.point) for row in ahead]
    better_rules = [rule for rule in better_rule_by_point if rule]
    if better_rules:
        text += (
            f" At {len(better_rules)} of those the bar is low: {better_rules[0]} does better than "
            "that rule, and is left out only for its *."
        )

    n_unjudged = len(rows) - len(judged)
    if n_unjudged:
        text += f" At {n_unjudged} more, no lead over a ranked rule was recorded."
    return text

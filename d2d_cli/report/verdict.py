"""The sentences on how near a policy is to the equilibrium, and on its lead over the rules."""

import math

from d2d_baselines import Estimate
from d2d_baselines.scoring.benchmark import BENCHMARKS
from d2d_baselines.scoring.printing import WHOM
from d2d_cli.report.answers import Answer, Comparison, Row
from d2d_cli.report.leaderboard import LEAD, strongest_rules
from d2d_env.errors import counted


def on_the_equilibrium(answer: Answer) -> list[str]:
    """Return the regrets of the user's first policy in the table, at its worst points."""
    policy = next((row.policy for row in answer.rows if not row.built_in), None)
    rows = [row for row in answer.rows if row.policy == policy]
    regrets = []
    for column in answer.question.columns:
        means = [mean for row in rows if not math.isnan(mean := row.estimate_in(column).mean)]
        if column.metric.endswith("_regret") and means:
            regrets.append(f"{column.number(max(means))}%{WHOM[column.role]}")
    if answer.question.is_ranked or not regrets:
        return []
    size = "at most " * (len(rows) > 1) + " and ".join(regrets)
    caveat = " But it is marked for outage." * any(row.is_marked for row in rows)
    return [f"{policy} has a regret of {size}. An equilibrium has none.{caveat}"]


def _on_knowing_more(rows: list[Row]) -> str:
    """Return the caveat for rows that lead the rule, which knows only its own link."""
    knows = {row.knows for row in rows}
    if knows - {"own link", "unchecked"}:
        return " But it knows more."
    return " But it may know more." if "unchecked" in knows else ""


def _better_but_marked(comparison: Comparison, point: str) -> str:
    """A strong rule that only its mark keeps from being the rule to beat, or ""."""
    rows = [row for row in comparison.rows if row.point == point]
    bar = next((comparison.plain_score(row) for row in rows if row.is_rule_to_beat), math.inf)
    strong = [row for row in rows if row.built_in in strongest_rules(comparison.task)]
    return next((r.policy for r in strong if r.is_marked and comparison.plain_score(r) > bar), "")


def on_missing_rules(comparison: Comparison, gives_advice: bool = True) -> list[str]:
    """Where the user's policy has no bar to clear, or perhaps too low a one."""
    rows, strongest = comparison.rows, strongest_rules(comparison.task)
    absent = [name for name in strongest if name not in {row.policy for row in rows}]
    if any(row.is_rule_to_beat for row in rows):
        return [f"Not scored, and sometimes a better rule: {', '.join(absent)}."] if absent else []
    if all(row.built_in for row in rows) or not gives_advice:
        return []
    if len(absent) < len(strongest) or not strongest:
        return ["There is no rule to beat, since none of our own-link rules here is ranked."]
    return [f"No rule to beat was scored. For one, add --policy {absent[0]}."]


def _lead_of(comparison: Comparison, row: Row, rule: str) -> str:
    score = comparison.score_column
    lead, column = row.estimates[LEAD], score._replace(decimals=(score.decimals or 0) + 1)
    if row.is_marked:
        return f"{row.policy} is not ranked, so it does not lead {rule}."
    if not math.isfinite(lead.low):
        return f"With no interval, it is open whether {row.policy} leads {rule}."
    unit = " points" if column.scale == 100 else ""
    shown = Estimate(-lead.mean, -lead.high, -lead.low) if lead.high < 0 else lead
    size = f"{column.number(shown.mean)} {column.interval(shown)}{unit}, paired by drop."
    if lead.high < 0:
        return f"{row.policy} is behind {rule} by {size}"
    if lead.low <= 0:
        return f"{row.policy} has no clear lead over {rule}: {size}"
    caveat = " If it was trained, other seeds may differ." if row.n_runs == 1 else ""
    caveat = _on_knowing_more([row]) or caveat
    return f"{row.policy} leads {rule} by {size}{caveat}"


def on_the_lead(comparison: Comparison, answer: Answer) -> list[str]:
    """Of the user's best policy, and their best that knows as much as the rule. Else of ours."""
    rows, rules = [r for r in answer.rows if LEAD in r.estimates], BENCHMARKS[comparison.task].rules
    own = [row for row in rows if not row.built_in]
    fair = [row for row in own or rows if row.knows == "own link" and row.built_in not in rules]
    if not (rivals := {row.policy: row for row in (*own[:1], *fair[:1])}):
        return []
    if not (better := _better_but_marked(comparison, "")):
        return [_lead_of(comparison, row, "the rule to beat") for row in rivals.values()]
    rule = next(row.policy for row in comparison.rows if row.is_rule_to_beat)
    return [
        *(_lead_of(comparison, row, rule) for row in rivals.values()),
        f"That is a low bar: {better} does better, and is left out only for its *.",
    ]


def on_the_leads_in_a_sweep(comparison: Comparison) -> list[str]:
    """Of each of the user's policies. A marked row leads nowhere."""
    own, lines = [row for row in comparison.rows if not row.built_in], []
    for policy in dict.fromkeys(row.policy for row in own if LEAD in row.estimates):
        rows = [row for row in own if row.policy == policy]
        judged = [row for row in rows if LEAD in row.estimates]
        ahead = [row for row in judged if row.estimates[LEAD].low > 0 and not row.is_marked]
        line = f"{policy} leads the rule to beat at {len(ahead)} of {counted(len(judged), 'point')}"
        line += ", paired by drop." + _on_knowing_more(ahead)
        if better := [name for r in ahead if (name := _better_but_marked(comparison, r.point))]:
            line += (
                f" At {len(better)} of those the bar is low: {better[0]} does better than that "
                "rule, and is left out only for its *."
            )
        if n_others := len(rows) - len(judged):
            line += f" At {n_others} more, no lead over a ranked rule was recorded."
        lines.append(line)
    return lines

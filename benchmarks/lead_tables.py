"""The tables that compare our agents with the best rules: the best scores, and who leads."""

from pathlib import Path
from typing import NamedTuple

from d2d_baselines import Estimate, Result, compare
from d2d_baselines.policies.trained.shipped import full_name
from d2d_baselines.scoring.benchmark import BENCHMARKS
from d2d_baselines.scoring.result import lead_over
from d2d_baselines.scoring.table import Column
from d2d_cli.report.leaderboard import ranked
from d2d_env import PRESETS, Scenario
from run_tables import RUNS
from score_tables import Rows, outage_mark, with_interval

_PERCENT = Column("", "", scale=100, decimals=1)
_SEEDS_FOR_A_VERDICT = 3

# Variants of `paper`, each as (title, scenario). The keys match `CHANGES` in the Makefile.
_CHANGES = {
    "n_pairs-100": ("`paper`, 100 pairs", Scenario(n_pairs=100)),
    "measurement_noise_db-1": ("`paper`, 1 dB of noise", Scenario(measurement_noise_db=1)),
}


class _TitledScenario(NamedTuple):
    """A *setting* that the tables report on: a preset, or one of the `_CHANGES`."""

    name: str
    title: str
    scenario: Scenario


def _find_setting(name: str) -> _TitledScenario:
    if name in PRESETS:
        return _TitledScenario(name, f"`{name}`", PRESETS[name])
    title, scenario = _CHANGES[name]
    return _TitledScenario(name, title, scenario)


def _runs_of(agent: str, setting: _TitledScenario, n_seeds: int) -> list[str | Path]:
    """Return an agent's run for each seed, trained in this setting or on the nearest preset."""
    if setting.name in _CHANGES and agent == "apg-team":
        return [RUNS / "changed" / str(seed) / setting.name for seed in range(n_seeds)]

    # Seed 0 is the agent that ships with the package.
    shipped = full_name(agent, setting.scenario)
    bare_name, _, preset = shipped.partition("@")
    later_seeds = [RUNS / "leads" / str(seed) / preset / bare_name for seed in range(1, n_seeds)]
    return [shipped, *later_seeds]


def leads(*contests: str) -> Rows:
    """Yield an agent's lead over each rival. A contest is `setting:drops:agent:seeds:rival,...`."""
    yield "Setting", "Drops", "Agent", "Rival", "The agent's lead, by seed", "Ahead"
    for contest in contests:
        setting_name, n_drops, agent, n_seeds, rivals = contest.split(":")
        setting = _find_setting(setting_name)
        yield from _contest_rows(setting, int(n_drops), agent, int(n_seeds), rivals.split(","))


def _contest_rows(
    setting: _TitledScenario, n_drops: int, agent: str, n_seeds: int, rivals: list[str]
) -> Rows:
    """Score the agent's seeds and its rivals on the same drops, and yield a row for each rival."""
    policies = [*_runs_of(agent, setting, n_seeds), *rivals]
    policies_by_label = {str(policy): policy for policy in policies}
    results = list(compare(policies_by_label, setting.scenario, n_drops).values())
    seed_results = results[:n_seeds]
    rival_results = results[n_seeds:]

    for rival in rival_results:
        seed_leads = [lead_over(result, rival) for result in seed_results]
        lead_texts = [
            _describe_lead(lead) + outage_mark(result)
            for lead, result in zip(seed_leads, seed_results, strict=True)
        ]
        yield (
            setting.title,
            f"{n_drops:,}",
            f"`{agent}`",
            f"`{rival.name}`{outage_mark(rival)}",
            ", ".join(lead_texts),
            _who_is_ahead(seed_leads, seed_results, rival),
        )


def _describe_lead(lead: Estimate) -> str:
    """Return the signed lead, plus or minus the longer side of its interval."""
    margin = max(lead.high - lead.mean, lead.mean - lead.low)
    return f"{lead.mean:+.4f} ± {margin:.4f}"


def _who_is_ahead(seed_leads: list[Estimate], seed_results: list[Result], rival: Result) -> str:
    """Return the side that leads significantly on every seed and is not marked for outage."""
    if len(seed_results) < _SEEDS_FOR_A_VERDICT:
        return "Too few seeds"

    agent_is_marked = any(result.marked for result in seed_results)
    if all(lead.low > 0 for lead in seed_leads) and not agent_is_marked:
        return "The agent"
    if all(lead.high < 0 for lead in seed_leads) and not rival.marked:
        return "The rival"
    return "Neither"


def best_so_far(*entries: str) -> Rows:
    """Yield the best own-link rule beside the best agent. An entry is `setting:drops:agent`."""
    yield "Setting", "Drops", "Best rule", "Its score %", "Best agent", "Its score %"
    for entry in entries:
        setting_name, n_drops, agent = entry.split(":")
        yield _best_row(_find_setting(setting_name), int(n_drops), agent)


def _best_row(setting: _TitledScenario, n_drops: int, agent: str) -> list[str]:
    """Return the row of one setting, with the better of the rule and the agent in bold."""
    task = setting.scenario.task
    if task == "game":
        yardstick = "optimum"
        metric = "gap_closed"
    else:
        yardstick = "ceiling"
        metric = "ceiling_share"

    # The yardstick is not shown, but must be scored because the metric is relative to it.
    policies = [yardstick, *_runs_of(agent, setting, n_seeds=1), *BENCHMARKS[task].strongest_rules]
    _, agent_result, *rule_results = compare(policies, setting.scenario, n_drops).values()
    best_rule = ranked(rule_results)[0]
    winner = ranked([best_rule, agent_result])[0]

    cells = [setting.title, f"{n_drops:,}"]
    for label, result in ((best_rule.name, best_rule), (agent, agent_result)):
        name = f"`{label}`"
        score = with_interval(result[metric], _PERCENT)
        if result is winner:
            name = f"**{name}**"
            score = f"**{score}**"
        cells += [name + outage_mark(result), score]
    return cells

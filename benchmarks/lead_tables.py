"""The tables that set our agents against the best rules: who leads, and what is still open."""

from pathlib import Path

from d2d_baselines import Result, compare, make_policy
from d2d_baselines.policies.trained.shipped import full_name
from d2d_baselines.scoring.benchmark import BENCHMARKS
from d2d_baselines.scoring.result import lead_over
from d2d_baselines.scoring.table import Column
from d2d_cli.report.leaderboard import ranked
from d2d_env import PRESETS, Scenario
from run_tables import RUNS
from score_tables import N_DROPS, Rows, mark, with_interval

_SOLVED_FROM = 0.85  # Of the gap, or of the ceiling.
_PERCENT = Column("", "", scale=100, decimals=1)


def _row(preset: str, agent: str, rule: str, runs: list[Result], bar: Result) -> list[str]:
    by_seed, verdict = [lead_over(run, bar) for run in runs], "Neither"
    if len(runs) < 3:
        verdict = "Too few seeds"
    elif all(lead.low > 0 for lead in by_seed) and not any(run.marked for run in runs):
        verdict = "The agent"
    elif all(lead.high < 0 for lead in by_seed) and not bar.marked:
        verdict = "The rule"
    cells = (
        f"{lead.mean:+.4f} ± {max(lead.high - lead.mean, lead.mean - lead.low):.4f}{mark(run)}"
        for lead, run in zip(by_seed, runs, strict=True)
    )
    return [f"`{preset}`", f"`{agent}`", f"`{rule}`{mark(bar)}", ", ".join(cells), verdict]


def leads(*contests: str) -> Rows:
    """Each is `preset:agent:seeds:rule,...`."""
    yield "Preset", "Agent", "Rule", "The agent's lead, by seed", "Ahead"
    for preset, agent, n_seeds, names in (contest.split(":") for contest in contests):
        seeds = [RUNS / "leads" / str(seed) / preset / agent for seed in range(1, int(n_seeds))]
        rules = {name: make_policy(name, preset) for name in names.split(",")}
        results = compare({str(run): run for run in (agent, *seeds)} | rules, preset, N_DROPS)
        runs = [result for name, result in results.items() if name not in rules]
        yield from (_row(preset, agent, name, runs, results[name]) for name in rules)


def settings(*entries: str) -> Rows:
    """The best own-link rule and agent. Each is `preset:drops`, or `pairs:drops` on `paper`."""
    yield "Setting", "Drops", "Best rule", "Its score %", "`ppo-team` %", "State"
    for name, n_drops in (entry.split(":") for entry in entries):
        if name in PRESETS:
            title, scenario = f"`{name}`", PRESETS[name]
            agent: str | Path = full_name("ppo-team", scenario)
        else:
            title, scenario = f"`paper`, {name} pairs", Scenario(n_pairs=int(name))
            agent = RUNS / "sizes" / name
        is_game = scenario.task == "game"
        best, metric = ("optimum", "gap_closed") if is_game else ("ceiling", "ceiling_share")
        policies = [best, agent, *BENCHMARKS[scenario.task].strongest_rules]
        _, learnt, *rules = compare(policies, scenario, int(n_drops)).values()
        rule = ranked(rules)[0]
        is_solved = any(r[metric].mean >= _SOLVED_FROM and not r.marked for r in (rule, learnt))
        scores = (with_interval(r[metric], _PERCENT) + mark(r) for r in (rule, learnt))
        yield (
            title,
            f"{int(n_drops):,}",
            f"`{rule.name}`",
            *scores,
            "Solved" if is_solved else "Open",
        )

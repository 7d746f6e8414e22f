"""The tables that set our agents against the best rules: the best scores, and who leads."""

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
from score_tables import Rows, mark, with_interval

_PERCENT = Column("", "", scale=100, decimals=1)
_SEEDS_FOR_A_VERDICT = 3
_CHANGES = {
    "n_pairs-100": ("`paper`, 100 pairs", Scenario(n_pairs=100)),
    "measurement_noise_db-1": ("`paper`, 1 dB of noise", Scenario(measurement_noise_db=1)),
}


class _Setting(NamedTuple):
    """A preset, or one of the Makefile's `CHANGES` to `paper`."""

    name: str
    title: str
    scenario: Scenario

    @classmethod
    def named(cls, name: str) -> "_Setting":
        if name in PRESETS:
            return cls(name, f"`{name}`", PRESETS[name])
        return cls(name, *_CHANGES[name])

    def runs_of(self, agent: str, n_seeds: int) -> list[str | Path]:
        """Return a run for each seed: of those trained in this setting, or else of the nearest."""
        if self.name in _CHANGES and agent == "apg-team":
            return [RUNS / "changed" / str(seed) / self.name for seed in range(n_seeds)]
        shipped = full_name(agent, self.scenario)
        agent, _, preset = shipped.partition("@")
        return [shipped, *(RUNS / "leads" / str(s) / preset / agent for s in range(1, n_seeds))]


def _signed(lead: Estimate) -> str:
    return f"{lead.mean:+.4f} ± {max(lead.high - lead.mean, lead.mean - lead.low):.4f}"


def _who_is_ahead(runs: list[Result], rival: Result) -> str:
    if len(runs) < _SEEDS_FOR_A_VERDICT:
        return "Too few seeds"
    by_seed = [lead_over(run, rival) for run in runs]
    if all(lead.low > 0 for lead in by_seed) and not any(run.marked for run in runs):
        return "The agent"
    is_behind = all(lead.high < 0 for lead in by_seed)
    return "The rival" if is_behind and not rival.marked else "Neither"


def leads(*contests: str) -> Rows:
    """Give the agent's lead over each rival. A contest is `setting:drops:agent:seeds:rival,...`."""
    yield "Setting", "Drops", "Agent", "Rival", "The agent's lead, by seed", "Ahead"
    for name, n_drops, agent, n_seeds, rivals in (contest.split(":") for contest in contests):
        setting = _Setting.named(name)
        policies = [*setting.runs_of(agent, int(n_seeds)), *rivals.split(",")]
        by_label = {str(policy): policy for policy in policies}
        results = list(compare(by_label, setting.scenario, int(n_drops)).values())
        runs = results[: int(n_seeds)]
        for rival in results[int(n_seeds) :]:
            yield (
                setting.title,
                f"{int(n_drops):,}",
                f"`{agent}`",
                f"`{rival.name}`{mark(rival)}",
                ", ".join(_signed(lead_over(run, rival)) + mark(run) for run in runs),
                _who_is_ahead(runs, rival),
            )


def best_so_far(*entries: str) -> Rows:
    """Give the best own-link rule and agent. An entry is `setting:drops:agent`."""
    yield "Setting", "Drops", "Best rule", "Its score %", "Best agent", "Its score %"
    for name, n_drops, agent in (entry.split(":") for entry in entries):
        setting = _Setting.named(name)
        task = setting.scenario.task
        best, metric = ("optimum", "gap_closed") if task == "game" else ("ceiling", "ceiling_share")
        policies = [best, *setting.runs_of(agent, 1), *BENCHMARKS[task].strongest_rules]
        _, learnt, *rules = compare(policies, setting.scenario, int(n_drops)).values()
        rule = ranked(rules)[0]
        holder = ranked([rule, learnt])[0]
        cells = [setting.title, f"{int(n_drops):,}"]
        for label, result in ((rule.name, rule), (agent, learnt)):
            bold = "**" if result is holder else ""
            score = with_interval(result[metric], _PERCENT)
            cells += [f"{bold}`{label}`{bold}{mark(result)}", f"{bold}{score}{bold}"]
        yield cells

"""The tables that set our agents against the best rules: who leads, and what is still open."""

import warnings
from pathlib import Path

from d2d_baselines import Result, compare, make_policy, policy_names
from d2d_baselines.policies.trained.shipped import full_name
from d2d_baselines.scoring.benchmark import BENCHMARKS
from d2d_baselines.scoring.estimates import Estimate, ratio_of
from d2d_cli.report.leaderboard import ranked
from d2d_env import PRESETS, Scenario
from run_tables import RUNS
from score_tables import N_DROPS, Rows, mark

_SOLVED_FROM = 0.85  # Of the gap, or of the ceiling.


def _lead(agent: Result, rule: Result) -> Estimate:
    """In the score that ranks them, paired by drop."""
    ratios = BENCHMARKS[agent.task].ratios
    (ours, reference), (theirs, _) = (
        ratios(each.per_drop, each.references, each.objective)[each.ranked_by]
        for each in (agent, rule)
    )
    return ratio_of((ours - theirs)[0], reference)


def _seeds_of(preset: str, agent: str) -> list[str | Path]:
    if agent == "sb3-ppo":
        return [agent, *(RUNS / "examples" / f"{preset}-{seed}" for seed in (1, 2))]
    return [agent, *(RUNS / "leads" / str(seed) / preset / agent for seed in (1, 2))]


def leads(*contests: str) -> Rows:
    """Each contest is `preset:agent:rule`. `local-pricing` gets the agents' guard."""
    yield "Preset", "Agent", "Rule", "The agent's lead, for seeds 0, 1 and 2", "Ahead"
    for preset, agent, name in (contest.split(":") for contest in contests):
        rule = make_policy(name, preset)
        if name == "local-pricing":
            rule.guard = "feasible"
        *runs, bar = compare([*_seeds_of(preset, agent), rule], preset, N_DROPS).values()
        by_seed = [_lead(run, bar) for run in runs]
        verdict = "Neither"
        if all(lead.low > 0 for lead in by_seed) and not any(run.marked for run in runs):
            verdict = "Agent"
        elif all(lead.high < 0 for lead in by_seed) and not bar.marked:
            verdict = "Rule"
        cells = (
            f"{lead.mean:+.4f} ± {(lead.high - lead.low) / 2:.4f}{mark(run)}"
            for lead, run in zip(by_seed, runs, strict=True)
        )
        yield f"`{preset}`", f"`{agent}`", f"`{name}`{mark(bar)}", ", ".join(cells), verdict


def settings(*names: str) -> Rows:
    """The best own-link rule and agent of each preset, or of `paper` with a number of pairs."""
    yield "Setting", "Best rule", "Best agent", "State"
    for name in names:
        scenario = Scenario(n_pairs=int(name)) if name.isdigit() else PRESETS[name]
        is_game, rules = scenario.task == "game", BENCHMARKS[scenario.task].rules
        policies: list[str | Path] = [
            policy
            for policy in policy_names(scenario)
            if policy.endswith(("-price", "paced", "-ppo"))
        ]
        agent = full_name("ppo-team", scenario).removesuffix(f"@{name}")
        policies.append(RUNS / "sizes" / name if name.isdigit() else agent)
        n_drops = min(N_DROPS, 20_000 // scenario.n_ues)
        with warnings.catch_warnings(action="ignore"):  # That an agent learnt on another preset.
            results = compare([*policies, "optimum" if is_game else "ceiling"], scenario, n_drops)
        own_link = ranked([r for r in results.values() if r.knows == "own link" and not r.marked])
        best = [
            next(r for r in own_link if (r.name in rules) == is_rule) for is_rule in (True, False)
        ]
        shares = [result["gap_closed" if is_game else "ceiling_share"].mean for result in best]
        yield (
            f"`paper`, {name} pairs" if name.isdigit() else f"`{name}`",
            *(
                f"{share:.0%}" + ("" if "/" in r.name else f" `{r.name}`")
                for share, r in zip(shares, best, strict=True)
            ),
            "Solved" if max(shares) >= _SOLVED_FROM else "Open",
        )

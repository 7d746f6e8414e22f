"""`evaluate` and `compare`: every policy plays the same drops."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from d2d_baselines.scoring.benchmark import Benchmark, benchmark_on
from d2d_baselines.scoring.drop_set import Chunk, DropSet
from d2d_baselines.scoring.entrants import built_in_method, enter
from d2d_baselines.scoring.result import Result
from d2d_baselines.scoring.source import PolicyLike, locate
from d2d_env import InputError, Positions, load_scenario
from d2d_env.channels.source import DropSource
from d2d_env.errors import warn
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.presets import ScenarioLike
from d2d_env.scenario.radio import roles_with_minimum

_DROPS_KEPT_PER_UE = 5000


class _Contestant:
    """One policy, and its scores so far."""

    def __init__(self, policy: PolicyLike, benchmark: Benchmark, n_drops: int) -> None:
        self.method, self.entrant = built_in_method(policy), enter(policy, benchmark)
        self.per_drop: dict[str, Array] = defaultdict(lambda: np.zeros((1, n_drops)))
        self.step_sums: dict[str, Array] = defaultdict(
            lambda: np.zeros(benchmark.scenario.max_cycles)
        )
        self.per_ue: dict[str, list[Array]] = {name: [] for name in ("ee", benchmark.objective)}
        self.n_clipped = self.n_over_cap = 0.0

    def play(self, chunk: Chunk) -> None:
        scores, played = self.entrant.score(chunk)
        self.n_clipped += played.clipped
        self.n_over_cap += played.over_cap
        for name, values in scores.per_drop.items():
            self.per_drop[name][0, chunk.first_drop :][: len(chunk)] = values
        for name, sums in scores.step_sums.items():
            self.step_sums[name] += sums
        if (n_more := _DROPS_KEPT_PER_UE - chunk.first_drop) > 0:
            for name, kept in self.per_ue.items():
                kept.append(scores.per_ue[name][:n_more])


def score(
    policies: Mapping[str, PolicyLike],
    benchmark: Benchmark,
    n_drops: int,
    on_progress: Callable[[float, str, bool], None] | None = None,
    check_knows: bool = True,
) -> dict[str, Result]:
    """`on_progress` gets the share that is done, what is next, and whether a chunk begins."""
    listed = {name: _Contestant(policy, benchmark, n_drops) for name, policy in policies.items()}
    methods = {c.method: c for c in listed.values() if c.method}
    unlisted = {
        m: _Contestant(m, benchmark, n_drops)
        for m in benchmark.required_solvers(benchmark.objective)
        if m not in methods
    }
    everyone, n_unsettled = [*listed.items(), *unlisted.items()], 0
    # The planners go last, so that on a first start their code is compiled by then.
    everyone.sort(key=lambda entry: entry[1].method is not None)
    try:
        for chunk in benchmark.drop_set.chunks(n_drops):
            for place, (name, contestant) in enumerate(everyone):
                if on_progress:
                    n_done = chunk.first_drop + len(chunk) * place / len(everyone)
                    on_progress(n_done / n_drops, name, place == 0)
                contestant.play(chunk)
            n_unsettled += benchmark.n_unsettled(chunk)
    except MemoryError:
        raise InputError(
            f"Scoring {n_drops:,} drops ran out of memory. Lower n_drops, n_pairs or n_channels."
        ) from None
    references = {
        m: {k: v[0] for k, v in c.per_drop.items()} for m, c in (methods | unlisted).items()
    }
    ee_of: dict[str, Any] = {
        method: metrics["network_ee"] for method, metrics in references.items()
    }
    scenario, results = benchmark.scenario, {}
    for name, contestant in listed.items():
        entrant, per_ue = contestant.entrant, contestant.per_ue
        knows_check = entrant.check_knows(check_knows)
        results[name] = Result(
            name=name,
            centralised=entrant.centralised or knows_check == "pools",
            n_unsettled=n_unsettled,
            per_drop=dict(contestant.per_drop),
            by_step={metric: sums / n_drops for metric, sums in contestant.step_sums.items()},
            ue_ee=np.concatenate(per_ue["ee"]),
            equilibrium_ee=ee_of.get("equilibrium"),
            optimum_ee=ee_of.get("optimum") if benchmark.objective == "ee" else None,
            references=references,
            objective=benchmark.objective,
            neighbours=entrant.asked.neighbours,
            clipped_share=contestant.n_clipped / n_drops,
            bandwidth_hz=scenario.bandwidth_hz,
            task=scenario.task,
            uses_observe=entrant.asked.observe is not None,
            knows_check=knows_check,
            is_rule=entrant.is_rule,
            guard=entrant.is_guarded,
            caution=entrant.caution,
            over_cap_share=contestant.n_over_cap / n_drops,
            roles_with_minimum=roles_with_minimum(scenario),
            ue_rate=np.concatenate(per_ue["rate"]) if "rate" in per_ue else None,
        )
    return results


def compare(
    policies: Mapping[str, PolicyLike] | Iterable[PolicyLike],
    scenario: ScenarioLike = "paper",
    n_drops: int | None = None,
    seed: int = 0,
    *,
    gains: ArrayLike | None = None,
    positions: Positions | None = None,
    stream: str = "evaluation",
    objective: str = "ee",
    max_cycles: int | None = None,
    check_knows: bool = True,
) -> dict[str, Result]:
    """Score several policies on the same drops.

    Args:
        policies: What `evaluate` takes: in a list, or in a dict by label.
        scenario: A preset's name, the path of a scenario file, or a `Scenario`.
        n_drops: How many drops: by default 1,000, or all of `gains`.
        seed: Of the drops.
        gains: Your own drops: linear, (drops, K, tx, rx), or traces (drops, slots, K, tx, rx).
        positions: Your own layouts.
        stream: Tune on "validation", and keep the default for the numbers that you report.
        objective: "ee" or "rate": what results are ranked by, and what the optimum and the rules
            that follow one aim at.
        max_cycles: The steps in an episode, in place of the scenario's. They are a delivery's
            deadline.
        check_knows: False spares the replay that tests what a policy knows, and leaves it
            unchecked.

    Returns:
        Each policy's `Result`, by its name or label. With "optimum" among them, each has
        `gap_closed`.

    Examples:
        >>> results = d2d_baselines.compare(["ppo-team", "dinkelbach"], "paper", n_drops=100)
        >>> results["ppo-team"].minus(results["dinkelbach"], "network_ee").low > 0
        True
    """
    if not isinstance(policies, Mapping):
        listed = [policies] if isinstance(policies, str | os.PathLike) else list(policies)
        policies = {locate(policy).name: policy for policy in listed}
        if len(policies) < len(listed):
            raise InputError("Two policies have the same name. Pass a dict of name to policy.")
    if max_cycles is not None:
        scenario = load_scenario(scenario).replace(max_cycles=max_cycles)
    drop_set = DropSet(DropSource(scenario, gains, positions), seed, stream)
    benchmark, n_drops = benchmark_on(drop_set, objective), drop_set.count_drops(n_drops)
    results = score(policies, benchmark, n_drops, check_knows=check_knows)
    for result in results.values():
        for note in result.notes:
            warn(note)
    return results


def evaluate(
    policy: PolicyLike,
    scenario: ScenarioLike = "paper",
    n_drops: int | None = None,
    seed: int = 0,
    *,
    gains: ArrayLike | None = None,
    positions: Positions | None = None,
    stream: str = "evaluation",
    objective: str = "ee",
    max_cycles: int | None = None,
    check_knows: bool = True,
) -> Result:
    """Score a policy on drops that training never draws.

    Args:
        policy: What `make_policy` takes, a centralised method's name, an `allocator`, or a file of
            powers for `gains`.
        scenario: A preset's name, the path of a scenario file, or a `Scenario`.
        n_drops: How many drops: by default 1,000, or all of `gains`.
        seed: Of the drops.
        gains: Your own drops: linear, (drops, K, tx, rx), or traces (drops, slots, K, tx, rx).
        positions: Your own layouts.
        stream: Tune on "validation", and keep the default for the numbers that you report.
        objective: "ee" or "rate": what results are ranked by, and what the optimum and the rules
            that follow one aim at.
        max_cycles: The steps in an episode, in place of the scenario's. They are a delivery's
            deadline.
        check_knows: False spares the replay that tests what a policy knows, and leaves it
            unchecked.

    Returns:
        The `Result`, with each metric and its 95% interval.

    Examples:
        >>> result = d2d_baselines.evaluate("dinkelbach", "paper", n_drops=100)
        >>> result.ranked_by, round(result["qualified_ratio"].mean, 2)
        ('qualified_ratio', 1.0)
    """
    results = compare(
        [policy],
        scenario,
        n_drops,
        seed,
        gains=gains,
        positions=positions,
        stream=stream,
        objective=objective,
        max_cycles=max_cycles,
        check_knows=check_knows,
    )
    return results[locate(policy).name]

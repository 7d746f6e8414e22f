"""`evaluate` and `compare`: every policy plays the same drops."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from d2d_baselines.policies.catalogue import PolicyLike, check_method, make_policy
from d2d_baselines.registry import method_names
from d2d_baselines.scoring.drop_set import Chunk, DropSet
from d2d_baselines.scoring.judge import Judge, judge_of
from d2d_baselines.scoring.result import Result
from d2d_env import InputError, Positions, load_scenario
from d2d_env.channels.source import DropSource
from d2d_env.errors import warn
from d2d_env.game.observation_options import ObservationOptions
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.presets import ScenarioLike

_DROPS_KEPT_PER_UE = 5000


class _Contestant:
    """One policy, and its scores so far."""

    def __init__(self, policy: PolicyLike, judge: Judge, n_drops: int) -> None:
        self._judge, drop_set = judge, judge.drop_set
        self.method = policy if isinstance(policy, str) and policy in method_names() else None
        self.centralised, self.asked = True, ObservationOptions()
        if self.method is None:
            made = make_policy(policy, judge.scenario, drop_set.seed, objective=judge.objective)
            self._player = drop_set.prepare(made)
            self.asked = self._player.asked
            self.centralised = bool(getattr(made, "centralised", False))
        else:
            check_method(self.method, judge.scenario)
        self.per_drop: dict[str, Array] = defaultdict(lambda: np.zeros((1, n_drops)))
        self.step_sums: dict[str, Array] = defaultdict(lambda: np.zeros(judge.scenario.max_cycles))
        self.ue_ee: list[Array] = []
        self.n_clipped = 0.0

    def play(self, chunk: Chunk) -> None:
        if self.method:
            scores = self._judge.score_method(self.method, chunk)
        else:
            played = self._judge.drop_set.play(self._player, chunk)
            scores = self._judge.score(chunk, played.powers_w)
            self.n_clipped += played.clipped.sum()
        for name, values in scores.per_drop.items():
            self.per_drop[name][0, chunk.first_drop :][: len(chunk)] = values
        for name, sums in scores.step_sums.items():
            self.step_sums[name] += sums
        if chunk.first_drop < _DROPS_KEPT_PER_UE:
            self.ue_ee.append(scores.per_ue["ee"][: _DROPS_KEPT_PER_UE - chunk.first_drop])


def name_of(policy: PolicyLike) -> str:
    if isinstance(policy, str | os.PathLike):
        return os.fspath(policy)
    return getattr(policy, "__name__", type(policy).__name__)


def score(
    policies: Mapping[str, PolicyLike],
    judge: Judge,
    n_drops: int,
    on_progress: Callable[[float, str], None] | None = None,
) -> dict[str, Result]:
    """`on_progress` gets the share that is done, and the name of what is next."""
    listed = {name: _Contestant(policy, judge, n_drops) for name, policy in policies.items()}
    methods = {c.method: c for c in listed.values() if c.method}
    unlisted = {
        m: _Contestant(m, judge, n_drops)
        for m in judge.references(judge.objective)
        if m not in methods
    }
    everyone, n_unsettled = [*listed.items(), *unlisted.items()], 0
    # The planners go last, so that on a first start their code is compiled by then.
    everyone.sort(key=lambda entry: entry[1].method is not None)
    try:
        for chunk in judge.drop_set.chunks(n_drops):
            for place, (name, contestant) in enumerate(everyone):
                if on_progress:
                    on_progress(
                        (chunk.first_drop + len(chunk) * place / len(everyone)) / n_drops, name
                    )
                contestant.play(chunk)
            n_unsettled += judge.n_unsettled(chunk)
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
    results = {
        name: Result(
            name=name,
            centralised=contestant.centralised,
            n_unsettled=n_unsettled,
            per_drop=dict(contestant.per_drop),
            by_step={metric: sums / n_drops for metric, sums in contestant.step_sums.items()},
            ue_ee=np.concatenate(contestant.ue_ee),
            equilibrium_ee=ee_of.get("equilibrium"),
            optimum_ee=ee_of.get("optimum") if judge.objective == "ee" else None,
            references=references,
            objective=judge.objective,
            neighbours=contestant.asked.neighbours,
            clipped_share=contestant.n_clipped / n_drops,
            bandwidth_hz=judge.scenario.bandwidth_hz,
            task=judge.scenario.task,
            uses_observe=contestant.asked.observe is not None,
        )
        for name, contestant in listed.items()
    }
    for result in results.values():
        if result.clipped_share:
            warn(result.clipping_note)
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
) -> dict[str, Result]:
    """`evaluate` for several policies. With "optimum" among them, each has `gap_closed`."""
    if not isinstance(policies, Mapping):
        listed = [policies] if isinstance(policies, str) else list(policies)
        policies = {name_of(policy): policy for policy in listed}
        if len(policies) < len(listed):
            raise InputError("Two policies have the same name. Pass a dict of name to policy.")
    if max_cycles is not None:
        scenario = load_scenario(scenario).replace(max_cycles=max_cycles)
    drop_set = DropSet(DropSource(scenario, gains, positions), seed, stream)
    return score(policies, judge_of(drop_set, objective), drop_set.count_drops(n_drops))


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
) -> Result:
    """Score a policy on `n_drops` drops (1,000, or all of `gains`) that training never draws.

    `policy` is what `make_policy` takes, or a centralised method's name. Tune with
    `stream="validation"`, and leave the default stream for the numbers you report. `objective`
    is "ee" or "rate": what the optimum maximises, and what `qualified_ratio` counts.
    `max_cycles` replaces the scenario's steps in an episode, which are a delivery's deadline.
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
    )
    return results[name_of(policy)]

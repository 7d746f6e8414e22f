"""`evaluate` and `compare`: play 20 steps on each drop and score the last 10."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from d2d_baselines.policies.catalogue import CENTRALISED, PolicyLike, make_policy
from d2d_baselines.scoring.drop_set import Chunk, DropSet
from d2d_baselines.scoring.metrics import step_metrics
from d2d_baselines.scoring.result import Result
from d2d_env import InputError, Positions, measure
from d2d_env.toolkit import Array, ScenarioLike

_DROPS_KEPT_PER_UE = 5000


class _Contestant:
    """One policy, and its scores so far."""

    def __init__(self, policy: PolicyLike, drop_set: DropSet, n_drops: int) -> None:
        self._drop_set = drop_set
        self.method = policy if isinstance(policy, str) and policy in CENTRALISED else None
        if self.method is None:
            self._policy = drop_set.prepare(make_policy(policy, drop_set.scenario, drop_set.seed))
        self.centralised = bool(self.method or getattr(policy, "centralised", False))
        self.per_drop: dict[str, Array] = defaultdict(lambda: np.zeros((1, n_drops)))
        self.step_sums: dict[str, Array] = defaultdict(lambda: np.zeros(drop_set.steps))
        self.ue_ee: list[Array] = []

    def play(self, chunk: Chunk) -> None:
        drop_set = self._drop_set
        played = (
            drop_set.solve(self.method, chunk)
            if self.method
            else drop_set.play(self._policy, chunk)
        )
        drops = slice(chunk.first_drop, chunk.first_drop + len(chunk))
        n_skipped = drop_set.steps - len(played)
        mean_ee = np.zeros((len(chunk), drop_set.scenario.n_ues))
        last_powers_w = None
        for step, powers_w in enumerate(played, start=n_skipped):
            if powers_w is not last_powers_w:
                metrics, ee = step_metrics(drop_set.scenario, chunk.gains[step], powers_w)
                last_powers_w = powers_w
            is_scored = step >= drop_set.steps - drop_set.scored_steps
            for name, values in metrics.items():
                self.step_sums[name][step] += values.sum()
                if is_scored:
                    self.per_drop[name][0, drops] += values
            if is_scored:
                mean_ee += ee / drop_set.scored_steps
        for name in metrics:
            self.per_drop[name][0, drops] /= drop_set.scored_steps
            self.step_sums[name][:n_skipped] = np.nan
        if chunk.first_drop < _DROPS_KEPT_PER_UE:
            self.ue_ee.append(mean_ee[: _DROPS_KEPT_PER_UE - chunk.first_drop])


def name_of(policy: PolicyLike) -> str:
    if isinstance(policy, str | os.PathLike):
        return os.fspath(policy)
    return getattr(policy, "__name__", type(policy).__name__)


def score(
    policies: Mapping[str, PolicyLike],
    drop_set: DropSet,
    n_drops: int,
    on_progress: Callable[[int], None] | None = None,
) -> dict[str, Result]:
    contestants = {
        name: _Contestant(policy, drop_set, n_drops) for name, policy in policies.items()
    }
    equilibrium_ee = np.zeros(n_drops)
    n_unsettled = 0
    for chunk in drop_set.chunks(n_drops):
        for gains, found in zip(
            chunk.gains[-drop_set.scored_steps :], chunk.equilibria, strict=True
        ):
            network_ee = measure(drop_set.scenario, gains, found.powers_w).network_ee
            equilibrium_ee[chunk.first_drop :][: len(chunk)] += network_ee
        n_unsettled += int(np.any([~found.converged for found in chunk.equilibria], axis=0).sum())
        for contestant in contestants.values():
            contestant.play(chunk)
            if on_progress:
                on_progress(len(chunk))
    equilibrium_ee /= drop_set.scored_steps
    optima = (c.per_drop["network_ee"][0] for c in contestants.values() if c.method == "optimum")
    optimum_ee = next(optima, None)
    return {
        name: Result(
            name=name,
            centralised=contestant.centralised,
            n_unsettled=n_unsettled,
            per_drop=dict(contestant.per_drop),
            by_step={metric: sums / n_drops for metric, sums in contestant.step_sums.items()},
            ue_ee=np.concatenate(contestant.ue_ee),
            equilibrium_ee=equilibrium_ee,
            optimum_ee=optimum_ee,
        )
        for name, contestant in contestants.items()
    }


def compare(
    policies: Mapping[str, PolicyLike] | Iterable[PolicyLike],
    scenario: ScenarioLike = "paper",
    n_drops: int | None = None,
    seed: int = 0,
    *,
    gains: ArrayLike | None = None,
    positions: Positions | None = None,
    stream: str = "evaluation",
) -> dict[str, Result]:
    """`evaluate` for several policies. With "optimum" among them, each has `gap_closed`."""
    if not isinstance(policies, Mapping):
        listed = [policies] if isinstance(policies, str) else list(policies)
        policies = {name_of(policy): policy for policy in listed}
        if len(policies) < len(listed):
            raise InputError("Two policies have the same name. Pass a dict of name to policy.")
    drop_set = DropSet(scenario, seed, gains, positions, stream)
    return score(policies, drop_set, drop_set.count_drops(n_drops))


def evaluate(
    policy: PolicyLike,
    scenario: ScenarioLike = "paper",
    n_drops: int | None = None,
    seed: int = 0,
    *,
    gains: ArrayLike | None = None,
    positions: Positions | None = None,
    stream: str = "evaluation",
) -> Result:
    """Score a policy on `n_drops` drops (1,000, or all of `gains`) that training never draws.

    `policy` is what `make_policy` takes, or a centralised method's name. Tune with
    `stream="validation"`, and leave the default stream for the numbers you report.
    """
    options: dict[str, Any] = {"gains": gains, "positions": positions, "stream": stream}
    return compare([policy], scenario, n_drops, seed, **options)[name_of(policy)]

"""`Tally`: one method's scores, gathered chunk by chunk and then turned into a `Result`."""

from collections import defaultdict

import numpy as np

from d2d_baselines.scoring.benchmark import Benchmark, References, Scores
from d2d_baselines.scoring.cautions import join_cautions
from d2d_baselines.scoring.drop_set import Chunk
from d2d_baselines.scoring.method import Method
from d2d_baselines.scoring.metrics import summarise_learners, summarise_played_ues
from d2d_baselines.scoring.result import KnowsCheck, Result
from d2d_baselines.scoring.settling import Drift, largest_drift
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.radio import roles_with_minimum
from d2d_env.scenario.roles import ROLES, agent_names, role_of

# To limit memory use, per-UE values and drifts are kept for only this many drops.
_DROPS_KEPT_IN_DETAIL = 5000


class Tally:
    """One method's scores on the chunks so far.

    Attributes:
        per_drop: Each metric's values, (drops,). They are 0 on drops that are still to come.
        learners: The UEs that the method's `learner_` metrics cover.
        cautions: Warnings about the score, each worded to follow the method's name.
    """

    def __init__(self, label: str, method: Method, benchmark: Benchmark, n_drops: int) -> None:
        self.label = label
        self.method = method
        self.is_solver = method.source.kind == "solver"
        self.per_drop: dict[str, Array] = {}
        self.learners: tuple[str, ...] = ()
        self.cautions = [method.caution]

        self._benchmark = benchmark
        self._scenario = benchmark.scenario
        self._n_drops = n_drops
        self._step_sums: dict[str, Array] = defaultdict(lambda: np.zeros(self._scenario.max_cycles))
        self._per_ue: dict[str, list[Array]] = {name: [] for name in ("ee", benchmark.objective)}
        self._drifts: dict[str, list[Array]] = defaultdict(list)
        self._clipped_share_sum = 0.0
        self._over_cap_share_sum = 0.0

    def add(self, chunk: Chunk, learners: tuple[str, ...]) -> None:
        """Score the method on a chunk.

        If the method has fixed players, the UEs that it played replace `learners`.
        """
        self.learners = learners
        scores = self._play(chunk)
        self._add_per_drop(chunk, scores)
        for name, sums in scores.step_sums.items():
            self._step_sums[name] += sums

        n_to_keep = _DROPS_KEPT_IN_DETAIL - chunk.first_drop
        if n_to_keep > 0:
            for name, parts in self._per_ue.items():
                parts.append(scores.per_ue[name][:n_to_keep])
            for name, drift in scores.drifts.items():
                self._drifts[name].append(drift[:n_to_keep])

    def _play(self, chunk: Chunk) -> Scores:
        if self.method.run is None:
            return self._benchmark.score_bound(chunk)
        rollout = self.method.run(chunk)
        self._clipped_share_sum += rollout.clipped_share_sum
        self._over_cap_share_sum += rollout.over_cap_share_sum
        self.cautions.append(rollout.caution)
        if self.method.others:
            self.learners = rollout.learners
        return self._benchmark.score(chunk, rollout.powers_w)

    def _add_per_drop(self, chunk: Chunk, scores: Scores) -> None:
        metrics = scores.per_drop | summarise_learners(self._scenario, scores.per_ue, self.learners)
        if self._roles_of_others():
            metrics |= summarise_played_ues(
                self._scenario, scores.per_drop, scores.per_ue, self.learners
            )
        for name, values in metrics.items():
            if name not in self.per_drop:
                self.per_drop[name] = np.zeros(self._n_drops)
            self.per_drop[name][chunk.drop_slice] = values

    def _roles_of_others(self) -> tuple[str, ...]:
        """Return the roles in which a fixed player is known to have played any UE."""
        if not (self.method.others and self.learners):
            return ()
        fixed_agents = set(agent_names(self._scenario)) - set(self.learners)
        fixed_roles = {role_of(agent) for agent in fixed_agents}
        return tuple(role for role in ROLES if role in fixed_roles)

    def _check_knows(self, may_replay: bool) -> KnowsCheck:
        if self.method.check_knows is None:
            return "not needed"
        return self.method.check_knows() if may_replay else "unchecked"

    def _drift(self) -> Drift | None:
        if not self.method.may_drift:
            return None
        drifts = {name: np.concatenate(parts) for name, parts in self._drifts.items()}
        return largest_drift(drifts, self._scenario.max_cycles)

    def result(
        self, references: References, unsettled_regrets: list[float], may_replay: bool
    ) -> Result:
        """Return the method's `Result`, once every chunk has been added.

        Args:
            references: The metrics of each solver that was scored on the same drops.
            unsettled_regrets: The worst UE's regret on each drop with no certified equilibrium.
            may_replay: Whether the policy may play more episodes, to check what it knows.
        """
        method = self.method
        scenario = self._scenario
        objective = self._benchmark.objective
        roles_of_others = self._roles_of_others()
        knows_check = self._check_knows(may_replay)
        per_ue = {name: np.concatenate(parts) for name, parts in self._per_ue.items()}
        solvers_ee = {solver: metrics["network_ee"] for solver, metrics in references.items()}
        return Result(
            name=self.label,
            # What was measured.
            per_drop={name: values[None] for name, values in self.per_drop.items()},
            by_step={name: sums / self._n_drops for name, sums in self._step_sums.items()},
            ue_ee=per_ue["ee"],
            ue_rate=per_ue.get("rate"),
            clipped_share=self._clipped_share_sum / self._n_drops,
            over_cap_share=self._over_cap_share_sum / self._n_drops,
            drift=self._drift(),
            caution=join_cautions(*self.cautions),
            # What it was measured on, and against.
            task=scenario.task,
            objective=objective,
            bandwidth_hz=scenario.bandwidth_hz,
            roles_with_minimum=roles_with_minimum(scenario),
            n_independent=self._benchmark.drop_set.source.n_independent(self._n_drops),
            references=references,
            equilibrium_ee=solvers_ee.get("equilibrium"),
            optimum_ee=solvers_ee.get("optimum") if objective == "ee" else None,
            n_unsettled=len(unsettled_regrets),
            unsettled_regrets=tuple(unsettled_regrets),
            # What kind of method it is.
            centralised=method.centralised or knows_check == "pools",
            knows_check=knows_check,
            neighbours=method.neighbours,
            uses_observe=method.uses_observe,
            guard=bool(method.guard),
            feasible_guard=method.guard == "feasible",
            is_rule=method.is_rule,
            is_equilibrium=self.is_solver and method.source.name == "equilibrium",
            used_model_gradients=method.used_model_gradients,
            constants=dict(method.constants),
            # Which UEs it played.
            learners=self.learners,
            learners_note=method.describe_learners(scenario, self.learners),
            others=method.others if roles_of_others else "",
            roles_of_others=roles_of_others,
        )

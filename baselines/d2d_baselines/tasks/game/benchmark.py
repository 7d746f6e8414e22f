"""How the paper's game is scored: its last steps, each against the equilibrium of its own gains."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from d2d_baselines.policies.dinkelbach import Dinkelbach
from d2d_baselines.policies.rules import (
    FractionalPowerControl,
    FullPower,
    LeastPower,
    RandomPower,
    SpectralEfficient,
)
from d2d_baselines.scoring.benchmark import (
    Benchmark,
    Export,
    Metrics,
    Ranking,
    Ratios,
    References,
    Scores,
    TrainingDefaults,
    register_benchmark,
)
from d2d_baselines.scoring.drop_set import Chunk, DropSet
from d2d_baselines.scoring.metrics import (
    MOST_SCORED_STEPS,
    SCORE_OF_OBJECTIVE,
    jain_index,
    outage_limit,
    power_errors,
    qualified_score,
    step_values,
    summarise,
)
from d2d_baselines.scoring.settling import against_equilibrium, drifts_over
from d2d_baselines.solvers.equilibrium import Equilibrium, solve_equilibrium
from d2d_baselines.solvers.optimum import solve_optimum
from d2d_baselines.tasks.game.fixed_price import FixedPrice
from d2d_baselines.tasks.game.local_pricing import LocalPricing
from d2d_baselines.tasks.game.probed_price import ProbedPrice
from d2d_baselines.tasks.game.solvers import SOLVERS
from d2d_baselines.tasks.game.table import TABLE
from d2d_baselines.tasks.game.tuned_rules import GameConstantPower, GameWaterLevel, TunedDinkelbach
from d2d_env import InputError, Links, measure
from d2d_env.channels.episodes import KeptSlot, Slot
from d2d_env.inputs.arrays import Array
from d2d_env.physics.links import measure_batch
from d2d_env.scenario.arrays import check_batch_size
from d2d_env.scenario.roles import ROLES, role_slice, roles_of

_LEAST_GAP = 1e-6  # An optimum nearer to the equilibrium than this share leaves no gap to close.

_FRONTIER_WEIGHTS = (0.25, 1.0, 2.0, 4.0, 8.0, 16.0, 64.0)
# The policies are drawn on the same drops as the frontier, so few are enough to compare them.
_MOST_FRONTIER_DROPS = 250
_MOST_FRONTIER_GAINS = 120_000

# No action changes a later channel, so nothing is gained by a discount.
_PPO = TrainingDefaults(
    steps=4_000_000,
    agents=2048,
    passes=1,
    batch_size=1024,
    learning_rate=3e-3,
    episode_steps=10,
    discount=0.0,
)
_APG = TrainingDefaults(
    steps=12_500_000, agents=512, learning_rate=0.015, episode_steps=20, width=64, reward="team"
)
_SAC = TrainingDefaults(
    steps=800_000,
    agents=512,
    passes=4,
    batch_size=512,
    learning_rate=1e-3,
    episode_steps=20,
    discount=0.0,
)


class _Solved(NamedTuple):
    equilibrium: Equilibrium
    links: Links
    metrics: Metrics  # Those in which a policy's drift is looked for.
    worst_regret: Array  # Of any UE, on each drop.


@register_benchmark
class GameBenchmark(Benchmark):
    task = "game"
    rules = {
        "dinkelbach": Dinkelbach,
        "tuned-dinkelbach": TunedDinkelbach,
        "water-level": GameWaterLevel,
        "fixed-price": FixedPrice,
        "probed-price": ProbedPrice,
        "constant": GameConstantPower,
        "local-pricing": LocalPricing,
        "spectral-efficient": SpectralEfficient,
        "random": RandomPower,
        "full-power": FullPower,
        "fractional": FractionalPowerControl,
        "least-power": LeastPower,
    }
    # Each is the best somewhere.
    strongest_rules: tuple[str, ...] = ("probed-price", "fixed-price", "water-level")
    solvers, reference, certifies = SOLVERS, "equilibrium", True
    least_steps = 2 * MOST_SCORED_STEPS  # As many to settle in as are scored.
    table = TABLE
    training = {"ppo": _PPO, "apg": _APG, "sac": _SAC, "td3": replace(_SAC, steps=1_000_000)}
    # A UE's own EE spans four decades between UEs, and regret is relative.
    logarithmic_rewards = ("ee", "rate")
    own_settings: tuple[str, ...] = ("answers", "step_share")

    def __init__(self, drop_set: DropSet, objective: str = "ee") -> None:
        super().__init__(drop_set, objective)
        self.scored_steps = drop_set.scored_steps = min(MOST_SCORED_STEPS, self.scenario.max_cycles)
        self._solved_chunk: Chunk | None = None
        self._solved: dict[Slot, _Solved] = {}
        self._all_steps_ee: Array | None = None  # Of the equilibria on that chunk.

    def score(self, chunk: Chunk, powers_w: list[Array]) -> Scores:
        step_sums: dict[str, Array] = defaultdict(lambda: np.full(chunk.n_steps, np.nan))
        drop_totals: dict[str, Any] = defaultdict(float)
        ue_totals: dict[str, Any] = defaultdict(float)
        last_w, relative_steps = None, []
        summed_ee = np.zeros(len(chunk))
        played = zip(chunk.last_slots(len(powers_w)), powers_w, strict=True)
        for step, (slot, sent_w) in enumerate(played, start=chunk.n_steps - len(powers_w)):
            if sent_w is not last_w:  # A method repeats its powers while the gains hold.
                links, last_w = measure_batch(self.scenario, slot.gains, sent_w), sent_w
                per_ue = step_values(links)
                metrics = summarise(self.scenario, per_ue)
                if self.objective == "rate":
                    metrics["rate_jain_index"] = jain_index(links.rate)
            for name, values in metrics.items():
                step_sums[name][step] = values.sum()
            summed_ee += metrics["network_ee"]
            if step >= chunk.n_steps - self.scored_steps:
                _, selfish, its_metrics, _ = self._equilibria(chunk)[slot]
                relative_steps.append(against_equilibrium(metrics, its_metrics))
                errors = power_errors(self.scenario, sent_w, selfish.powers_w)
                for name, values in (metrics | errors).items():
                    drop_totals[name] += values
                drop_totals[f"qualified_{self.objective}"] += qualified_score(
                    links, selfish, self.objective
                )
                for name, values in per_ue.items():
                    ue_totals[name] += values
        per_drop = {name: total / self.scored_steps for name, total in drop_totals.items()}
        # Where gains move, an allocator was asked only about the scored steps.
        covers_episode = len(powers_w) == chunk.n_steps
        if self.objective == "ee" and covers_episode:
            per_drop["all_steps_ee"] = summed_ee / chunk.n_steps
            per_drop["all_steps_equilibrium_ee"] = self._equilibrium_ee_on_all_steps(chunk)
        return Scores(
            per_drop=per_drop,
            step_sums=dict(step_sums),
            per_ue={name: total / self.scored_steps for name, total in ue_totals.items()},
            drifts=drifts_over(relative_steps),
        )

    @classmethod
    def required_solvers(cls, objective: str) -> list[str]:
        return [cls.reference, "wmmse"] if objective == "rate" else [cls.reference]

    @classmethod
    def default_solvers(cls, objective: str) -> list[str]:
        return [name for name in cls.solvers if name != "fp" or objective == "rate"]

    @classmethod
    def ranking(cls, objective: str, has_minimum_rates: bool) -> Ranking:
        if objective == "ee":
            return Ranking("qualified_ratio", cls.reference)
        return Ranking("qualified_wmmse_ratio" if has_minimum_rates else "wmmse_ratio", "wmmse")

    @classmethod
    def ratios(cls, per_drop: Metrics, references: References, objective: str) -> Ratios:
        score = SCORE_OF_OBJECTIVE[objective]
        theirs = {name: metrics[score] for name, metrics in references.items()}
        ratios: Ratios = {}
        if "equilibrium" in theirs:
            counted, selfish = per_drop[f"qualified_{objective}"], theirs["equilibrium"]
            ratios["qualified_ratio"] = counted, selfish
            gap = theirs.get("optimum", selfish) - selfish
            if gap.sum() > _LEAST_GAP * selfish.sum():
                ratios["gap_closed"] = counted - selfish, gap
        if "all_steps_ee" in per_drop:
            selfish = per_drop["all_steps_equilibrium_ee"].mean(axis=0)
            ratios["all_steps_ratio"] = per_drop["all_steps_ee"], selfish
        if objective == "rate":
            ratios["wmmse_ratio"] = per_drop[score], theirs["wmmse"]
            ratios["qualified_wmmse_ratio"] = per_drop["qualified_rate"], theirs["wmmse"]
        return ratios

    @classmethod
    def most_outage(cls, references: References, role: str) -> float:
        selfish = references.get("equilibrium")
        return outage_limit(selfish[f"{role}_outage"].mean() if selfish else 0.0)

    def check_takes_levels(self, name: str) -> None:
        if self.objective == "ee":  # The one-channel task has no other objective.
            raise InputError(
                f"{name} has levels, so each pair sends on one channel, and cannot be measured "
                "against an equilibrium that uses them all. Train and score it in the task "
                '"one-channel": that is a preset, and task=one-channel gives it to any scenario. '
                "A saved folder plays there as it is, and so does a model's d2d_train.as_policy."
            )

    def unsettled_regrets(self, chunk: Chunk) -> Array:
        steps = self._equilibria(chunk).values()
        is_certified = np.all([solved.equilibrium.converged for solved in steps], axis=0)
        return np.max([solved.worst_regret for solved in steps], axis=0)[~is_certified]

    def frontier(self, n_drops: int) -> list[dict[str, float]]:
        if self.objective != "ee" or len(roles_of(self.scenario)) < 2:
            return []
        return _find_frontier(self.drop_set, n_drops, self.scored_steps)

    def extras_for_allocators(self, chunk: Chunk, slot: KeptSlot) -> dict[str, Callable[[], Any]]:
        extras = super().extras_for_allocators(chunk, slot)
        return extras | {"equilibrium": lambda: self._equilibria(chunk)[slot].equilibrium}

    def replay(self, chunk: Chunk, powers_w: list[Array]) -> tuple[list[Links], dict[str, Array]]:
        steps = self.measure(chunk, powers_w)
        return steps, step_values(steps[-1])

    def export(self, n_drops: int) -> Export:
        source = self.drop_set.source
        check_batch_size(self.scenario, n_drops, "--drops")
        gains = self.drop_set.start(self.drop_set.random_of(np.arange(n_drops))).gains
        found = solve_equilibrium(self.scenario, gains)
        moving = (
            "These are each drop's first gains. They change in `d2d bench`, but not with `--gains`."
        )
        return Export(
            gains,
            vars(found),
            noun="drops",
            summary=f"{found.converged.sum():,} of them certified",
            caveat="" if source.is_static else moving,
        )

    def _equilibria(self, chunk: Chunk) -> dict[Slot, _Solved]:
        if chunk is not self._solved_chunk:
            self._solved = {}
            self._all_steps_ee = None
            for slot in dict.fromkeys(chunk.slots[-self.scored_steps :]):
                found = solve_equilibrium(self.scenario, slot.gains)
                links = measure_batch(self.scenario, slot.gains, found.powers_w)
                per_ue = step_values(links)
                metrics, worst_regret = self._metrics_to_settle(per_ue), per_ue["regret"].max(1)
                self._solved[slot] = _Solved(found, links, metrics, worst_regret)
            self._solved_chunk = chunk
        return self._solved

    def _equilibrium_ee_on_all_steps(self, chunk: Chunk) -> Array:
        """Return the equilibrium's network EE on each drop, as a mean over the episode."""
        solved = self._equilibria(chunk)
        if self._all_steps_ee is None:
            summed_ee = np.zeros(len(chunk))
            for slot in chunk.last_slots(chunk.n_steps):
                if isinstance(slot, KeptSlot) and slot in solved:
                    summed_ee += solved[slot].metrics["network_ee"]
                else:
                    powers_w = solve_equilibrium(self.scenario, slot.gains).powers_w
                    summed_ee += measure_batch(self.scenario, slot.gains, powers_w).network_ee
            self._all_steps_ee = summed_ee / chunk.n_steps
        return self._all_steps_ee

    def _metrics_to_settle(self, per_ue: Metrics) -> Metrics:
        shares = ["outage", "regret"] if self.objective == "ee" else ["outage"]
        names = [f"{role}_{share}" for role in roles_of(self.scenario) for share in shares]
        metrics = summarise(self.scenario, per_ue)
        return {name: metrics[name] for name in (SCORE_OF_OBJECTIVE[self.objective], *names)}


def _find_frontier(drop_set: DropSet, n_drops: int, scored_steps: int) -> list[dict[str, float]]:
    """The best trade-off between the two roles' EE: the optimum at several cellular weights.

    On the scored steps of the first drops: as many as a few seconds allow.
    """
    scenario, n_slots = drop_set.scenario, 1 if drop_set.source.is_static else scored_steps
    affordable = max(1, _MOST_FRONTIER_GAINS // (n_slots * math.prod(scenario.gains_shape)))
    n_drops = min(n_drops, affordable, _MOST_FRONTIER_DROPS)
    gains = np.concatenate([slot.gains for slot in drop_set.chunk(0, n_drops).slots[-n_slots:]])
    found, points = solve_equilibrium(scenario, gains), []
    for weight in _FRONTIER_WEIGHTS:
        ee = measure(
            scenario,
            gains,
            solve_optimum(scenario, gains, equilibrium=found, cellular_weight=weight).powers_w,
        ).ee
        by_role = {f"{role}_ee": float(ee[:, role_slice(scenario, role)].mean()) for role in ROLES}
        points.append({"cellular_weight": weight, **by_role, "drops": n_drops})
    return points

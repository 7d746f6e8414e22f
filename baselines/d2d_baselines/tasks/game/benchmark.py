"""The benchmark of the paper's game.

It scores an episode's last steps, each against the equilibrium of that step's own gains.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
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
    register_benchmark,
)
from d2d_baselines.scoring.drop_set import Chunk, DropSet
from d2d_baselines.scoring.metrics import (
    MAX_SCORED_STEPS,
    SCORE_OF_OBJECTIVE,
    jain_index,
    outage_limit,
    power_errors,
    qualified_score,
    step_values,
    summarise,
)
from d2d_baselines.scoring.settling import against_equilibrium, drifts_over
from d2d_baselines.solvers.equilibrium import solve_equilibrium
from d2d_baselines.tasks.game.equilibria import ChunkEquilibria, SolvedSlot
from d2d_baselines.tasks.game.fixed_price import FixedPrice
from d2d_baselines.tasks.game.frontier import find_frontier
from d2d_baselines.tasks.game.local_pricing import LocalPricing
from d2d_baselines.tasks.game.probed_price import ProbedPrice
from d2d_baselines.tasks.game.solvers import SOLVERS
from d2d_baselines.tasks.game.table import TABLE
from d2d_baselines.tasks.game.training import TRAINING_DEFAULTS
from d2d_baselines.tasks.game.tuned_rules import GameConstantPower, GameWaterLevel, TunedDinkelbach
from d2d_env import InputError, Links
from d2d_env.channels.episodes import CachedSlot, Slot
from d2d_env.inputs.arrays import Array
from d2d_env.physics.links import measure_batch
from d2d_env.scenario.arrays import check_batch_size
from d2d_env.scenario.roles import roles_of

# "Gap closed" is reported only if the optimum beats the equilibrium by more than this share.
_MIN_GAP = 1e-6

# These limits keep the frontier's run time to a few seconds. A few drops are enough, because the
# policies that are compared with the frontier are plotted on the same drops.
_MAX_FRONTIER_DROPS = 250
_MAX_FRONTIER_GAINS = 120_000

_CHANGING_GAINS_CAVEAT = (
    "These are each drop's first gains. They change in `d2d bench`, but not with `--gains`."
)


class _MeasuredStep(NamedTuple):
    """The result of a method's powers in one step, on a chunk of drops."""

    number: int  # Counted from the start of the episode.
    slot: Slot
    links: Links
    per_ue: Metrics
    per_drop: Metrics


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
    # Each of these rules is the best on some scenario.
    strongest_rules: tuple[str, ...] = ("probed-price", "fixed-price", "water-level")
    solvers = SOLVERS
    reference = "equilibrium"
    certifies = True
    least_steps = 2 * MAX_SCORED_STEPS  # Half of these steps are for settling, and half are scored.
    table = TABLE
    training = TRAINING_DEFAULTS
    # Rewards are logarithmic, since EE spans four orders of magnitude and regret is relative.
    logarithmic_rewards = ("ee", "rate")
    own_settings: tuple[str, ...] = ("answers", "step_share")

    def __init__(self, drop_set: DropSet, objective: str = "ee") -> None:
        super().__init__(drop_set, objective)
        self.scored_steps = min(MAX_SCORED_STEPS, self.scenario.max_cycles)
        drop_set.scored_steps = self.scored_steps
        self._last_equilibria: ChunkEquilibria | None = None

    def score(self, chunk: Chunk, powers_w: list[Array]) -> Scores:
        step_sums: dict[str, Array] = defaultdict(lambda: np.full(chunk.n_steps, np.nan))
        summed_ee = np.zeros(len(chunk))
        # The next three variables cover only the scored steps.
        drop_totals: dict[str, Any] = defaultdict(float)
        ue_totals: dict[str, Any] = defaultdict(float)
        relative_steps = []

        for step in self._measure_steps(chunk, powers_w):
            for name, values in step.per_drop.items():
                step_sums[name][step.number] = values.sum()
            summed_ee += step.per_drop["network_ee"]

            if step.number >= chunk.n_steps - self.scored_steps:
                solved = self._equilibria(chunk).by_slot[step.slot]
                relative_steps.append(against_equilibrium(step.per_drop, solved.drift_metrics))
                for name, values in self._scored_metrics(step, solved).items():
                    drop_totals[name] += values
                for name, values in step.per_ue.items():
                    ue_totals[name] += values

        per_drop = {name: total / self.scored_steps for name, total in drop_totals.items()}
        per_ue = {name: total / self.scored_steps for name, total in ue_totals.items()}
        # The EE over all steps needs every step's powers. If the gains change over time, an
        # allocator returns powers only for the scored steps.
        covers_episode = len(powers_w) == chunk.n_steps
        if self.objective == "ee" and covers_episode:
            per_drop["all_steps_ee"] = summed_ee / chunk.n_steps
            per_drop["all_steps_equilibrium_ee"] = self._equilibria(chunk).all_steps_ee
        return Scores(per_drop, dict(step_sums), per_ue, drifts=drifts_over(relative_steps))

    def _measure_steps(self, chunk: Chunk, powers_w: list[Array]) -> Iterator[_MeasuredStep]:
        """Yield what the powers of an episode's last steps achieved, one step at a time."""
        first_step_number = chunk.n_steps - len(powers_w)
        played = zip(chunk.last_slots(len(powers_w)), powers_w, strict=True)
        measured_w = None
        for number, (slot, sent_w) in enumerate(played, start=first_step_number):
            # With static gains, a method may repeat the same array. That array is measured once.
            if sent_w is not measured_w:
                measured_w = sent_w
                links = measure_batch(self.scenario, slot.gains, sent_w)
                per_ue = step_values(links)
                per_drop = summarise(self.scenario, per_ue)
                if self.objective == "rate":
                    per_drop["rate_jain_index"] = jain_index(links.rate)
            yield _MeasuredStep(number, slot, links, per_ue, per_drop)

    def _scored_metrics(self, step: _MeasuredStep, solved: SolvedSlot) -> Metrics:
        """Return the step's metrics by drop, including its comparisons with the equilibrium."""
        errors = power_errors(self.scenario, step.links.powers_w, solved.links.powers_w)
        qualified = qualified_score(step.links, solved.links, self.objective)
        return {**step.per_drop, **errors, f"qualified_{self.objective}": qualified}

    def _equilibria(self, chunk: Chunk) -> ChunkEquilibria:
        """Return this chunk's equilibria, which are cached until another chunk is requested."""
        if self._last_equilibria is None or self._last_equilibria.chunk is not chunk:
            self._last_equilibria = None  # The old arrays are freed before the new ones are made.
            self._last_equilibria = ChunkEquilibria(
                self.scenario, self.objective, chunk, self.scored_steps
            )
        return self._last_equilibria

    @classmethod
    def required_solvers(cls, objective: str) -> list[str]:
        if objective == "rate":
            return [cls.reference, "wmmse"]
        return [cls.reference]

    @classmethod
    def default_solvers(cls, objective: str) -> list[str]:
        if objective == "rate":
            return list(cls.solvers)
        return [name for name in cls.solvers if name != "fp"]

    @classmethod
    def ranking(cls, objective: str, has_minimum_rates: bool) -> Ranking:
        if objective == "ee":
            return Ranking("qualified_ratio", against=cls.reference)
        if has_minimum_rates:
            return Ranking("qualified_wmmse_ratio", against="wmmse")
        return Ranking("wmmse_ratio", against="wmmse")

    @classmethod
    def ratios(cls, per_drop: Metrics, references: References, objective: str) -> Ratios:
        metric = SCORE_OF_OBJECTIVE[objective]
        solver_scores = {name: metrics[metric] for name, metrics in references.items()}
        ratios: Ratios = {}  # Each value is a tuple of (numerators, denominators).

        if "equilibrium" in solver_scores:
            qualified = per_drop[f"qualified_{objective}"]
            equilibrium_score = solver_scores["equilibrium"]
            ratios["qualified_ratio"] = (qualified, equilibrium_score)
            gap = solver_scores.get("optimum", equilibrium_score) - equilibrium_score
            if gap.sum() > _MIN_GAP * equilibrium_score.sum():
                ratios["gap_closed"] = (qualified - equilibrium_score, gap)

        if "all_steps_ee" in per_drop:
            equilibrium_ee = per_drop["all_steps_equilibrium_ee"].mean(axis=0)
            ratios["all_steps_ratio"] = (per_drop["all_steps_ee"], equilibrium_ee)

        if objective == "rate":
            ratios["wmmse_ratio"] = (per_drop[metric], solver_scores["wmmse"])
            ratios["qualified_wmmse_ratio"] = (per_drop["qualified_rate"], solver_scores["wmmse"])
        return ratios

    @classmethod
    def most_outage(cls, references: References, role: str) -> float:
        equilibrium = references.get("equilibrium")
        equilibrium_outage = equilibrium[f"{role}_outage"].mean() if equilibrium else 0.0
        return outage_limit(equilibrium_outage)

    def check_takes_levels(self, name: str) -> None:
        # The message recommends the one-channel task, whose only objective is the EE.
        if self.objective == "ee":
            raise InputError(
                f"{name} has levels, so each pair sends on one channel, and cannot be measured "
                "against an equilibrium that uses them all. Train and score it in the task "
                '"one-channel": that is a preset, and task=one-channel gives it to any scenario. '
                "A saved folder plays there as it is, and so does a model's d2d_train.as_policy."
            )

    def unsettled_regrets(self, chunk: Chunk) -> Array:
        return self._equilibria(chunk).uncertified_regrets()

    def frontier(self, n_drops: int) -> list[dict[str, float]]:
        if self.objective != "ee" or len(roles_of(self.scenario)) < 2:
            return []
        n_slots = 1 if self.drop_set.source.is_static else self.scored_steps
        gains_per_drop = n_slots * math.prod(self.scenario.gains_shape)
        n_affordable = max(1, _MAX_FRONTIER_GAINS // gains_per_drop)
        n_frontier_drops = min(n_drops, n_affordable, _MAX_FRONTIER_DROPS)
        return find_frontier(self.drop_set, n_frontier_drops, n_slots)

    def extras_for_allocators(self, chunk: Chunk, slot: CachedSlot) -> dict[str, Callable[[], Any]]:
        extras = super().extras_for_allocators(chunk, slot)
        return extras | {"equilibrium": lambda: self._equilibria(chunk).by_slot[slot].equilibrium}

    def replay(self, chunk: Chunk, powers_w: list[Array]) -> tuple[list[Links], dict[str, Array]]:
        steps = self.measure(chunk, powers_w)
        return steps, step_values(steps[-1])

    def export(self, n_drops: int) -> Export:
        check_batch_size(self.scenario, n_drops, "--drops")
        random = self.drop_set.random_of(np.arange(n_drops))
        gains = self.drop_set.start(random).gains
        equilibrium = solve_equilibrium(self.scenario, gains)
        return Export(
            gains,
            vars(equilibrium),
            noun="drops",
            summary=f"{equilibrium.converged.sum():,} of them certified",
            caveat="" if self.drop_set.source.is_static else _CHANGING_GAINS_CAVEAT,
        )

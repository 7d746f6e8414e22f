"""`Entrant`: each kind of method that can be scored, and how it comes by its powers."""

import abc
from typing import Any

import numpy as np

from d2d_baselines.policies.allocator import Allocator, ask_allocator, is_allocator
from d2d_baselines.policies.asking import is_guarded
from d2d_baselines.policies.given_powers import PowersFile
from d2d_baselines.policies.rules import Rule
from d2d_baselines.scoring.benchmark import Benchmark, Scores
from d2d_baselines.scoring.drop_set import Chunk, Played
from d2d_baselines.scoring.locality import check_locality, is_local_by_design
from d2d_baselines.scoring.result import KnowsCheck
from d2d_baselines.scoring.source import (
    PolicyLike,
    caution_for,
    check_solver,
    locate,
)
from d2d_env import InputError, Scenario
from d2d_env.errors import warn
from d2d_env.game.observation_options import ObservationOptions
from d2d_env.inputs.arrays import Array
from d2d_env.physics.equations import sum_by_ue
from d2d_env.scenario.radio import radio_of

# How far a sum of powers may pass its cap by rounding: in double precision, and in single.
_LEFT_AS_IT_IS, _SCALED_WITH_NO_NOTE = 1 + 1e-12, 1 + 1e-6
_MOST_W = 1e200  # So that no sum overflows.


class Entrant(abc.ABC):
    centralised = True
    asked = ObservationOptions()
    is_guarded = is_rule = False
    caution = ""  # For an agent that is far from what it learnt on.

    def __init__(self, benchmark: Benchmark) -> None:
        self.benchmark = benchmark

    @abc.abstractmethod
    def play(self, chunk: Chunk) -> Played: ...

    def score(self, chunk: Chunk) -> tuple[Scores, Played]:
        played = self.play(chunk)
        return self.benchmark.score(chunk, played.powers_w), played

    def check_knows(self, may_replay: bool) -> KnowsCheck:
        """Whether it knows no more than it says. This may play it, so score it first."""
        return "not needed"


class _Acting(Entrant):
    """A policy, which plays each episode step by step."""

    def __init__(self, benchmark: Benchmark, policy: Any) -> None:
        super().__init__(benchmark)
        self._policy, self._player = policy, benchmark.drop_set.prepare(policy)
        self.asked = self._player.asked
        self.centralised = bool(getattr(policy, "centralised", False))
        self.is_guarded, self.is_rule = is_guarded(policy), isinstance(policy, Rule)
        self.caution = caution_for(policy, benchmark.scenario, benchmark.drop_set.source)
        follows_one = isinstance(policy, Rule) and policy.follows_objective
        if follows_one and policy.objective != benchmark.objective:
            warn(
                f"This rule was made for the objective {policy.objective!r}, and is scored on "
                f"{benchmark.objective!r}. Make it with that objective, or pass its name."
            )

    def play(self, chunk: Chunk) -> Played:
        return self.benchmark.drop_set.play(self._player, chunk)

    def check_knows(self, may_replay: bool) -> KnowsCheck:
        if (
            self.centralised
            or self.benchmark.scenario.n_ues == 1
            or is_local_by_design(self._policy)
        ):
            return "not needed"
        return check_locality(self.benchmark.drop_set, self._player) if may_replay else "unchecked"


class _Allocating(Entrant):
    """An allocator, which is asked once for each slot that is scored."""

    def __init__(self, benchmark: Benchmark, method: Allocator) -> None:
        super().__init__(benchmark)
        self._method = method

    def play(self, chunk: Chunk) -> Played:
        benchmark, by_slot = self.benchmark, {}
        for slot in dict.fromkeys(chunk.slots[-benchmark.scored_steps :]):
            extras = benchmark.extras_for_allocators(chunk, slot)
            powers_w = ask_allocator(self._method, benchmark.scenario, slot.gains, extras)
            by_slot[slot] = _within_caps(benchmark.scenario, powers_w)
        return _as_played(benchmark, [by_slot[slot] for slot in chunk.slots if slot in by_slot])


class _Given(Entrant):
    """Powers from a file, for the recorded gains."""

    def __init__(self, benchmark: Benchmark, file: PowersFile) -> None:
        super().__init__(benchmark)
        self._powers_w = file.load(benchmark.drop_set.source)

    def play(self, chunk: Chunk) -> Played:
        scenario, of_chunk = (
            self.benchmark.scenario,
            self._powers_w[chunk.first_drop :][: len(chunk)],
        )
        if self.benchmark.drop_set.source.is_static:
            steps = [_within_caps(scenario, of_chunk[:, 0])] * chunk.n_steps
        else:
            first = 0 if scenario.pilots else 1  # Without pilots, the reset has a slot of its own.
            steps = [_within_caps(scenario, of_chunk[:, first + n]) for n in range(chunk.n_steps)]
        return _as_played(self.benchmark, steps)


class _Bound(Entrant):
    """A score that no policy can beat, and that no powers need reach."""

    def play(self, chunk: Chunk) -> Played:
        raise InputError(
            f"{self.benchmark.reference} has no powers to show in the "
            f"{self.benchmark.scenario.task} task. "
            "Choose a policy, such as dinkelbach."
        )

    def score(self, chunk: Chunk) -> tuple[Scores, Played]:
        return self.benchmark.score_bound(chunk), Played([])


def _within_caps(scenario: Scenario, powers_w: Array) -> tuple[Array, float]:
    """The powers scaled into each UE's cap, and the share of UEs above it, summed over drops."""
    radio, totals_w = radio_of(scenario), np.empty((len(powers_w), scenario.n_ues))
    powers_w = np.minimum(powers_w, _MOST_W, order="C")
    sum_by_ue(radio.owner, powers_w, totals_w)
    over = totals_w / radio.max_power_w
    scales = np.where(over > _LEFT_AS_IT_IS, over, 1.0).take(radio.owner, axis=1)
    return powers_w / scales, float((over > _SCALED_WITH_NO_NOTE).mean(axis=1).sum())


def _as_played(benchmark: Benchmark, steps: list[tuple[Array, float]]) -> Played:
    powers_w, over_cap = zip(*steps, strict=True)
    return Played(list(powers_w), over_cap=float(np.mean(over_cap[-benchmark.scored_steps :])))


def built_in_method(policy: PolicyLike) -> str | None:
    return str(policy) if locate(policy).kind == "solver" else None


def enter(policy: PolicyLike, benchmark: Benchmark) -> Entrant:
    """For anything that `evaluate` takes."""
    if method := built_in_method(policy):
        check_solver(method, benchmark.scenario)
        if (solver := benchmark.solvers[method]) is None:
            return _Bound(benchmark)
        policy = solver
    made: Any = load(
        locate(policy), benchmark.scenario, benchmark.drop_set.seed, benchmark.objective
    )
    if isinstance(made, PowersFile):
        return _Given(benchmark, made)
    return _Allocating(benchmark, made) if is_allocator(made) else _Acting(benchmark, made)

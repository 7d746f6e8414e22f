"""`Method`: anything that can be scored. `resolve` makes one from a `Source`."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from d2d_baselines.policies.allocator import Allocator, ask_allocator, is_allocator
from d2d_baselines.policies.given_powers import PowersFile
from d2d_baselines.policies.interface import interface_of, observation_options_of
from d2d_baselines.policies.rules import Rule
from d2d_baselines.scoring.benchmark import Benchmark
from d2d_baselines.scoring.drop_set import Chunk
from d2d_baselines.scoring.locality import check_locality, is_local_by_design
from d2d_baselines.scoring.result import KnowsCheck
from d2d_baselines.scoring.rollout import VIEW_BY_KEYS, Rollout, rollout
from d2d_baselines.scoring.source import Source, caution_for, check_solver, load
from d2d_env import Scenario
from d2d_env.errors import warn
from d2d_env.game.action_options import PLAIN_ACTIONS
from d2d_env.inputs.arrays import Array
from d2d_env.physics.equations import sum_by_ue
from d2d_env.scenario.radio import radio_of

# How far a sum of powers may pass its cap by rounding: in double precision, and in single.
_LEFT_AS_IT_IS, _SCALED_WITH_NO_NOTE = 1 + 1e-12, 1 + 1e-6
_MOST_W = 1e200  # So that no sum overflows.


@dataclass(frozen=True)
class Method:
    """The defaults are those of a method that sees every gain.

    Attributes:
        source: Where it comes from.
        run: Gives the powers that it sends on some drops. None for a bound, which has none.
        check_knows: Tests by replay that it knows no more than it says. None if that needs no test.
        centralised: Whether it sees every gain, or says that it pools the UEs' observations.
        neighbours: How many reports it reads.
        uses_observe: Whether it observes through a function of its own.
        is_guarded: Whether any of its UEs plays under the guard.
        is_rule: Whether it is one of our analytical rules.
        caution: For an agent that plays far from what it learnt on, the words that say so.
    """

    source: Source
    run: Callable[[Chunk], Rollout] | None
    check_knows: Callable[[], KnowsCheck] | None = None
    centralised: bool = True
    neighbours: int = 0
    uses_observe: bool = False
    is_guarded: bool = False
    is_rule: bool = False
    caution: str = ""


def resolve(source: Source, benchmark: Benchmark) -> Method:
    """The one place that decides how a method comes by its powers."""
    drop_set = benchmark.drop_set
    if source.kind == "solver":
        check_solver(source.name, benchmark.scenario)
        if (made := benchmark.solvers[source.name]) is None:
            return Method(source, run=None)
    else:
        made = load(source, benchmark.scenario, drop_set.seed, benchmark.objective)
    if isinstance(made, PowersFile):
        return Method(source, functools.partial(_read_off, made.load(drop_set.source), benchmark))
    if is_allocator(made):
        return Method(source, functools.partial(_allocate, made, benchmark))
    return _of_policy(source, made, benchmark)


def _of_policy(source: Source, policy: Any, benchmark: Benchmark) -> Method:
    """A policy plays each episode step by step."""
    scenario, drop_set = benchmark.scenario, benchmark.drop_set
    observing = observation_options_of(policy, scenario)
    first_observations = drop_set.environment(1, observing, PLAIN_ACTIONS).reset(drop_set.seed)
    interface = interface_of(policy, observing, first_observations)
    view = VIEW_BY_KEYS[interface.keys](drop_set, interface)
    is_rule = isinstance(policy, Rule)
    if is_rule and policy.follows_objective and policy.objective != benchmark.objective:
        warn(
            f"This rule was made for the objective {policy.objective!r}, and is scored on "
            f"{benchmark.objective!r}. Make it with that objective, or pass its name."
        )
    needs_no_check = interface.centralised or scenario.n_ues == 1 or is_local_by_design(policy)
    return Method(
        source,
        run=functools.partial(rollout, policy, view),
        check_knows=None if needs_no_check else functools.partial(check_locality, policy, view),
        centralised=interface.centralised,
        neighbours=observing.neighbours,
        uses_observe=observing.observe is not None,
        is_guarded=interface.is_guarded,
        is_rule=is_rule,
        caution=caution_for(policy, scenario, drop_set.source),
    )


def _allocate(allocator: Allocator, benchmark: Benchmark, chunk: Chunk) -> Rollout:
    """An allocator is asked once for each slot that is scored."""
    scenario, by_slot = benchmark.scenario, {}
    for slot in dict.fromkeys(chunk.slots[-benchmark.scored_steps :]):
        extras = benchmark.extras_for_allocators(chunk, slot)
        by_slot[slot] = _within_caps(
            scenario, ask_allocator(allocator, scenario, slot.gains, extras)
        )
    return _as_rollout(benchmark, [by_slot[slot] for slot in chunk.slots if slot in by_slot])


def _read_off(powers_w: Array, benchmark: Benchmark, chunk: Chunk) -> Rollout:
    """A file has the powers for all the recorded gains, (drop, slot, K, links)."""
    scenario, of_chunk = benchmark.scenario, powers_w[chunk.first_drop :][: len(chunk)]
    if benchmark.drop_set.source.is_static:
        steps = [_within_caps(scenario, of_chunk[:, 0])] * chunk.n_steps
    else:
        first = 0 if scenario.pilots else 1  # Without pilots, the reset has a slot of its own.
        steps = [_within_caps(scenario, of_chunk[:, first + n]) for n in range(chunk.n_steps)]
    return _as_rollout(benchmark, steps)


def _within_caps(scenario: Scenario, powers_w: Array) -> tuple[Array, float]:
    """The powers scaled into each UE's cap, and the share of UEs above it, summed over drops."""
    radio, totals_w = radio_of(scenario), np.empty((len(powers_w), scenario.n_ues))
    powers_w = np.minimum(powers_w, _MOST_W, order="C")
    sum_by_ue(radio.owner, powers_w, totals_w)
    over = totals_w / radio.max_power_w
    scales = np.where(over > _LEFT_AS_IT_IS, over, 1.0).take(radio.owner, axis=1)
    return powers_w / scales, float((over > _SCALED_WITH_NO_NOTE).mean(axis=1).sum())


def _as_rollout(benchmark: Benchmark, steps: list[tuple[Array, float]]) -> Rollout:
    powers_w, over_cap = zip(*steps, strict=True)
    return Rollout(list(powers_w), over_cap=float(np.mean(over_cap[-benchmark.scored_steps :])))

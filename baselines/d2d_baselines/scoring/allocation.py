"""The `Rollout` of a method that sees every gain: an allocator, or a file of powers."""

from typing import NamedTuple

import numpy as np

from d2d_baselines.policies.allocator import Allocator, ask_allocator
from d2d_baselines.scoring.benchmark import Benchmark
from d2d_baselines.scoring.drop_set import Chunk
from d2d_baselines.scoring.rollout import Rollout
from d2d_env import Scenario
from d2d_env.game.task import task_of
from d2d_env.inputs.arrays import Array
from d2d_env.physics.equations import sum_by_ue
from d2d_env.scenario.radio import radio_of

# How far a sum of powers may pass its cap by rounding: in double precision, and in single.
_LEFT_AS_IT_IS, _SCALED_WITH_NO_NOTE = 1 + 1e-12, 1 + 1e-6
_MOST_W = 1e200  # So that no sum overflows.


class _Sent(NamedTuple):
    powers_w: Array
    over_cap: float  # The share of UEs that were scaled into their cap, summed over drops.
    broke_the_rule: bool  # The task's, on a pair's channels.


def allocate(allocator: Allocator, benchmark: Benchmark, chunk: Chunk) -> Rollout:
    """An allocator is asked once for each slot that is scored."""
    scenario, by_slot = benchmark.scenario, {}
    for slot in dict.fromkeys(chunk.slots[-benchmark.scored_steps :]):
        extras = benchmark.extras_for_allocators(chunk, slot)
        by_slot[slot] = _as_sent(scenario, ask_allocator(allocator, scenario, slot.gains, extras))
    return _as_rollout(benchmark, [by_slot[slot] for slot in chunk.slots if slot in by_slot])


def read_off(powers_w: Array, benchmark: Benchmark, chunk: Chunk) -> Rollout:
    """A file has the powers for all the recorded gains, (drop, slot, K, links)."""
    scenario, of_chunk = benchmark.scenario, powers_w[chunk.first_drop :][: len(chunk)]
    if benchmark.drop_set.source.is_static:
        steps = [_as_sent(scenario, of_chunk[:, 0])] * chunk.n_steps
    else:
        first = 0 if scenario.pilots else 1  # Without pilots, the reset has a slot of its own.
        steps = [_as_sent(scenario, of_chunk[:, first + n]) for n in range(chunk.n_steps)]
    return _as_rollout(benchmark, steps)


def _as_sent(scenario: Scenario, wanted_w: Array) -> _Sent:
    """As in the environment: on the channels that the task allows, and within each UE's cap."""
    radio, totals_w = radio_of(scenario), np.empty((len(wanted_w), scenario.n_ues))
    wanted_w = np.minimum(wanted_w, _MOST_W, order="C")
    powers_w = task_of(scenario).confine_pairs(wanted_w, scenario.n_pairs, 0.0)
    sum_by_ue(radio.owner, powers_w, totals_w)
    over = totals_w / radio.max_power_w
    scales = np.where(over > _LEFT_AS_IT_IS, over, 1.0).take(radio.owner, axis=1)
    over_cap = float((over > _SCALED_WITH_NO_NOTE).mean(axis=1).sum())
    return _Sent(powers_w / scales, over_cap, bool((powers_w != wanted_w).any()))


def _as_rollout(benchmark: Benchmark, steps: list[_Sent]) -> Rollout:
    scored, caution = steps[-benchmark.scored_steps :], ""
    if any(step.broke_the_rule for step in scored):
        rule = task_of(benchmark.scenario).channel_rule
        caution = f"gave powers that break the rule that {rule}. Only the largest were sent."
    over_cap = float(np.mean([step.over_cap for step in scored]))
    return Rollout([step.powers_w for step in steps], over_cap=over_cap, caution=caution)

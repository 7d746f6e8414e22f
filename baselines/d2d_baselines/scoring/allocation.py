"""The `Rollout` of a method that sees every gain: an allocator, or a file of powers."""

from typing import NamedTuple

import numpy as np

from d2d_baselines.policies.allocator import Allocator, ask_allocator
from d2d_baselines.scoring.benchmark import Benchmark
from d2d_baselines.scoring.drop_set import Chunk
from d2d_baselines.scoring.rollout import Rollout
from d2d_env import Scenario
from d2d_env.channels.episodes import slot_of_first_step
from d2d_env.game.task import task_of
from d2d_env.inputs.arrays import Array
from d2d_env.physics.equations import sum_by_ue
from d2d_env.scenario.radio import radio_of

# A UE's load is its total power over its cap. Rounding can put the load just above 1.
_SCALE_ABOVE_LOAD = 1 + 1e-12  # Any excess beyond float64's rounding is scaled down.
_REPORT_ABOVE_LOAD = 1 + 1e-6  # Only an excess beyond float32's rounding is reported.
_MAX_W = 1e200  # Requested powers are clipped to this, so that their sum cannot overflow.


class _SentPowers(NamedTuple):
    """One step's powers, after the task's rules have been enforced."""

    powers_w: Array
    over_cap_share_sum: float  # Each drop's share of UEs over their cap, added up.
    broke_channel_rule: bool  # Whether a pair asked for more channels than the task allows.


def allocate(allocator: Allocator, benchmark: Benchmark, chunk: Chunk) -> Rollout:
    """Return an allocator's powers, calling it once for each distinct slot that is scored."""
    scored_slots = chunk.slots[-benchmark.scored_steps :]
    distinct_slots = dict.fromkeys(scored_slots)
    sent_by_slot = {}
    for slot in distinct_slots:
        extras = benchmark.extras_for_allocators(chunk, slot)
        wanted_w = ask_allocator(allocator, benchmark.scenario, slot.gains, extras)
        sent_by_slot[slot] = _limit_powers(benchmark.scenario, wanted_w)
    steps = [sent_by_slot[slot] for slot in chunk.slots if slot in sent_by_slot]
    return _make_rollout(benchmark, steps)


def rollout_from_file(powers_w: Array, benchmark: Benchmark, chunk: Chunk) -> Rollout:
    """Return one chunk's powers from a file's array, which is (all drops, slots, K, links)."""
    scenario = benchmark.scenario
    chunk_powers_w = powers_w[chunk.drop_slice]
    if benchmark.drop_set.source.is_static:
        steps = [_limit_powers(scenario, chunk_powers_w[:, 0])] * chunk.n_steps
    else:
        first_slot = slot_of_first_step(scenario.pilots)
        slots = range(first_slot, first_slot + chunk.n_steps)
        steps = [_limit_powers(scenario, chunk_powers_w[:, slot]) for slot in slots]
    return _make_rollout(benchmark, steps)


def _limit_powers(scenario: Scenario, wanted_w: Array) -> _SentPowers:
    """Limit powers as the environment would: to the allowed channels, and to each UE's cap."""
    radio = radio_of(scenario)
    wanted_w = np.minimum(wanted_w, _MAX_W, order="C")
    allowed_w = task_of(scenario).confine_pairs(wanted_w, scenario.n_pairs, 0.0)

    totals_w = np.empty((len(wanted_w), scenario.n_ues))
    sum_by_ue(radio.owner, allowed_w, totals_w)
    load = totals_w / radio.max_power_w  # A UE at its cap has a load of 1.
    ue_divisors = np.where(load > _SCALE_ABOVE_LOAD, load, 1.0)
    is_over_cap = load > _REPORT_ABOVE_LOAD
    return _SentPowers(
        powers_w=allowed_w / ue_divisors.take(radio.owner, axis=1),
        over_cap_share_sum=float(is_over_cap.mean(axis=1).sum()),
        broke_channel_rule=bool((allowed_w != wanted_w).any()),
    )


def _make_rollout(benchmark: Benchmark, steps: list[_SentPowers]) -> Rollout:
    last_steps = steps[-benchmark.scored_steps :]
    caution = ""
    if any(step.broke_channel_rule for step in last_steps):
        rule = task_of(benchmark.scenario).channel_rule
        caution = f"gave powers that break the rule that {rule}. Only the largest were sent."
    over_cap_share_sum = float(np.mean([step.over_cap_share_sum for step in last_steps]))
    return Rollout(
        [step.powers_w for step in steps], over_cap_share_sum=over_cap_share_sum, caution=caution
    )

"""The starts of `solve_optimum`, where the planner also gives each pair its channel.

Pricing tunes the powers of one assignment. A kick moves a pair to another channel, and may make its
closest rival there give way. The UEs on the channels concerned take turns at pricing, and the
result stays if it is better.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from d2d_baselines.solvers.kicks import copy_drop, find_rivals, objective_value
from d2d_baselines.solvers.optimum import SearchedDrops, Start, scale_into_caps, starts_of_search
from d2d_baselines.solvers.pricing import Planner, move, set_power
from d2d_baselines.solvers.ues import record
from d2d_baselines.tasks.one_channel.assignment import channels_of, held_to, of_pairs
from d2d_env import Links, Scenario
from d2d_env.game.rewards import check_objective
from d2d_env.game.task import Task, task_of
from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import absorbed, kernel
from d2d_env.physics.links import measure_batch
from d2d_env.scenario.radio import Radio
from d2d_env.scenario.roles import pairs_have_choice
from d2d_env.tasks.one_channel.channels import only_on

# A shift is so many channels up, and round.
_KICK = record(pair=np.int64, shift=np.int64, rival_shift=np.int64, silences_rival=np.bool_)
_MOST_KICKS = 128
_N_PASSES = 2
_N_SWEEPS = 3  # After a shake.
_MOST_SHAKEN_PAIRS = 4  # On average. In a large network, more would spoil what was found.


def _draw_kicks(random: np.random.Generator, n_pairs: int, n_channels: int) -> Array:
    """One for each pair and channel, up to a limit."""
    places = random.permutation(n_pairs * n_channels)[:_MOST_KICKS]
    kicks = np.empty(len(places), _KICK)
    kicks["pair"], kicks["shift"] = np.divmod(places, n_channels)
    kicks["rival_shift"] = random.integers(n_channels, size=len(kicks))
    kicks["silences_rival"] = random.random(len(kicks)) < 0.25
    return kicks


@absorbed
def _shift(
    noise_w: float,
    ue: Any,
    shift: int,
    power_w: float,
    gains: Array,
    powers_w: Array,
    heard_w: Array,
) -> None:
    set_power(noise_w, ue.first_channel, ue.link, 0.0, gains, powers_w, heard_w)
    ue.first_channel = (ue.first_channel + shift) % len(gains)
    set_power(noise_w, ue.first_channel, ue.link, power_w, gains, powers_w, heard_w)


@kernel
def _try_kicks(
    radio: Radio,
    all_ues: Array,
    kicks: Array,
    channel_states: Array,
    channels: Array,
    assignments: Array,
    all_gains: Array,
    wake_w: Array,
    all_ue_states: Array,
    trial_ue_states: Array,
    all_powers_w: Array,
    all_heard_w: Array,
) -> None:
    """Improve the assignments, the powers and what is heard, in place."""
    shape, noise_w, n_pairs = all_powers_w.shape[1:], radio.noise_power_w, assignments.shape[1]
    powers_w, heard_w, ties = np.empty(shape), np.empty(shape), np.empty(n_pairs)
    ues, rivals, is_stirred = all_ues.copy(), np.empty(1, np.int64), np.empty(shape[0], np.bool_)
    for drop in range(len(all_gains)):
        gains, ue_states, assignment = all_gains[drop], trial_ue_states[drop], assignments[drop]
        kept = all_powers_w[drop], all_heard_w[drop], all_ue_states[drop]
        for pair in range(n_pairs):
            ues[pair].first_channel, ues[pair].n_channels = assignment[pair], 1
        best = objective_value(ues, kept[2], gains, kept[0], kept[1])
        for kick in kicks:
            copy_drop(*kept, powers_w, heard_w, ue_states)
            ue, is_stirred[:] = ues[kick.pair], False
            is_stirred[ue.first_channel] = True
            _shift(noise_w, ue, kick.shift, wake_w[drop, 0, ue.link], gains, powers_w, heard_w)
            k, moved = ue.first_channel, kick.pair
            is_stirred[k] = True
            if find_rivals(k, kick.pair, -1, gains, powers_w, ties, rivals):
                moved = rivals[0]
                power_w = 0.0 if kick.silences_rival else powers_w[k, moved]
                _shift(noise_w, ues[moved], kick.rival_shift, power_w, gains, powers_w, heard_w)
                is_stirred[ues[moved].first_channel] = True
            for turn in range(_N_PASSES * len(ues)):
                mover = turn % len(ues)
                if is_stirred[ues[mover].first_channel]:
                    move(
                        noise_w,
                        radio.owner,
                        ues[mover],
                        ue_states[mover],
                        1.0,
                        channel_states,
                        channels,
                        gains,
                        ue_states,
                        powers_w,
                        heard_w,
                    )
            value = objective_value(ues, ue_states, gains, powers_w, heard_w)
            if value > best:
                best, assignment[kick.pair], assignment[moved] = value, k, ues[moved].first_channel
                copy_drop(powers_w, heard_w, ue_states, *kept)
            for pair in (kick.pair, moved):
                ues[pair].first_channel = assignment[pair]


def _on_channels(scenario: Scenario, assignment: Array, gains: Array, powers_w: Array) -> Links:
    """Each pair takes its power to its channel, and pricing cannot take it off there."""
    moved_w = powers_w.copy()
    own_w = of_pairs(scenario, moved_w)
    own_w[...] = only_on(assignment, own_w.sum(axis=-1, keepdims=True), scenario.n_channels, 0.0)
    return measure_batch(scenario, held_to(assignment, gains), scale_into_caps(scenario, moved_w))


def _as_they_are(planner: Planner, drops: SearchedDrops) -> tuple[Links, Array]:
    assignment = channels_of(planner.scenario, drops.best_w)
    links = _on_channels(planner.scenario, assignment, drops.gains, drops.best_w)
    return links, planner.ue_states(links, drops.kept_rate)


def _kicked(
    planner: Planner, random: np.random.Generator, shakes: bool, drops: SearchedDrops
) -> tuple[Links, Array]:
    """A shake first sends some pairs to other channels, whatever that costs."""
    scenario, (gains, best_w, wake_w, kept_rate) = planner.scenario, drops
    n_pairs, n_channels = scenario.n_pairs, scenario.n_channels
    is_shaken = shakes * (random.random(n_pairs) < _MOST_SHAKEN_PAIRS / n_pairs)
    shifts = is_shaken * random.integers(n_channels, size=n_pairs)
    assignment = (channels_of(scenario, best_w) + shifts) % n_channels
    start = _on_channels(scenario, assignment, gains, best_w)
    ue_states, played = planner.ue_states(start, kept_rate), (start.powers_w, start.interference_w)
    for _ in range(_N_SWEEPS * shakes):
        planner.sweep(1.0, start.gains, ue_states, *played)
    kicks, work = _draw_kicks(random, n_pairs, n_channels), 100 * gains[:1].size
    per_drop = (assignment, gains, wake_w, ue_states, ue_states.copy(), *played)
    planner.run(_try_kicks, kicks, work, *per_drop)
    return _on_channels(scenario, assignment, gains, start.powers_w), ue_states


def starts_on_one_channel(
    scenario: Scenario, planner: Planner, objective: str, random: np.random.Generator
) -> Iterator[Start]:
    check_objective(objective, task_of(scenario).objectives)
    if not pairs_have_choice(scenario):  # It is then the paper's game.
        return starts_of_search(scenario.replace(task=Task.name), planner, objective, random)
    kicked = [functools.partial(_kicked, planner, random, shakes) for shakes in (False, True)]
    return itertools.chain([functools.partial(_as_they_are, planner)], itertools.cycle(kicked))

"""Holding the solvers' formulas to `measure`, so that edited physics fails loudly.

A best response is worked out from floors and slopes, and a residual cannot show that those are
wrong. Here UEs try powers near their supposed best, and `measure` alone says if any does better.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from d2d_baselines.solvers.ues import ues_of
from d2d_baselines.solvers.water_filling import Goal, fill_links
from d2d_env import Links, Scenario
from d2d_env.errors import PhysicsError
from d2d_env.inputs.arrays import Array
from d2d_env.physics.equations import consumption_w, marginal_efficiency
from d2d_env.physics.links import measure_batch
from d2d_env.scenario.radio import Radio, radio_of
from d2d_env.scenario.roles import agent_names, role_slice, roles_of

_RECIPE = 'After an edit to the physics, see "Another energy model" in docs/architecture.md.'
_FACTORS = (0.7, 0.97, 0.999, 1.001, 1.03, 1.4)  # On all of a UE's powers.
_MOVED_SHARES = (0.003, 0.1)  # Of one channel's power, to the next channel or the one before.
_ROUNDING = 1e-9
_LEAST_RATE = 1e-6  # Below it, the floors dwarf the powers, which then keep too few digits.
# The physics cannot change while a process runs. So each solver is tried only on its first drops
# of each radio: this many UEs of each role, or fewer where their drops hold more gains than this.
_MOST_TRIALS, _MOST_GAINS = 256, 100_000


@dataclass
class _Tally:
    n_trials: int = 0
    radio: Radio | None = None  # Held, so that no other gets its id.


@functools.lru_cache(maxsize=256)
def _tally(solver: str, radio_id: int) -> _Tally:
    return _Tally()


def audit_best_responses(solver: str, scenario: Scenario, gains: Array, powers_w: Array) -> None:
    """Raise a `PhysicsError` if a UE can beat its best response to the powers of these drops."""
    radio = radio_of(scenario)  # Scenarios with the same physics share one.
    tally = _tally(solver, id(radio))
    tally.radio = radio
    wanted = min(_MOST_TRIALS, math.ceil(_MOST_GAINS / math.prod(gains.shape[1:])))
    n_trials = min(wanted - tally.n_trials, len(gains) * scenario.n_ues)
    if n_trials <= 0:
        return
    random = np.random.default_rng(tally.n_trials)
    for role in roles_of(scenario):
        drops, of_role = random.integers(len(gains), size=n_trials), role_slice(scenario, role)
        ues = random.integers(of_role.start, of_role.stop, n_trials)
        with np.errstate(all="ignore"):
            _try_deviations(solver, measure_batch(scenario, gains[drops], powers_w[drops]), ues)
    tally.n_trials += n_trials


def _try_deviations(solver: str, links: Links, ues: Array) -> None:
    """In each drop, one UE moves."""
    scenario, radio, trials = links.scenario, radio_of(links.scenario), np.arange(len(ues))
    is_own = radio.owner == ues[:, None, None]

    def play(own_w: Array) -> tuple[Array, Array, Array]:
        """The mover's rate and EE, and whether it meets its minimum, for powers (drop, channel)."""
        powers_w = np.where(is_own, own_w[..., None], links.powers_w)
        moved = measure_batch(scenario, links.gains, powers_w)
        return moved.rate[trials, ues], moved.ee[trials, ues], moved.qos_met[trials, ues]

    best_w = (is_own * fill_links(Goal.BEST_EE, ues_of(scenario), links.floor_w)).sum(axis=-1)
    best_rate, best_ee, best_is_met = play(best_w)
    for tried_w in _deviations(best_w, is_own.any(axis=-1), radio.max_power_w[ues]):
        rate, ee, _ = play(tried_w)
        earns_more = (rate >= radio.min_rate[ues]) & (ee > best_ee * (1 + _ROUNDING))
        comes_nearer = rate > best_rate * (1 + _ROUNDING)  # Short of its minimum, that comes first.
        is_better = np.where(best_is_met, earns_more, comes_nearer) & (rate > _LEAST_RATE)
        if is_better.any():
            at = is_better.argmax()
            raise PhysicsError(
                f"{solver} cannot be trusted: its formula for a best response disagrees with "
                f"measure. It gives {agent_names(scenario)[ues[at]]} an EE of {best_ee[at]:.9g} "
                f"at a rate of {best_rate[at]:.6g}, but other powers give {ee[at]:.9g} at "
                f"{rate[at]:.6g}. {_RECIPE}"
            )


def _deviations(best_w: Array, has_channel: Array, cap_w: Array) -> Iterator[Array]:
    """Powers near `best_w`, (drop, channel), and within the caps."""
    room = cap_w / np.maximum(best_w.sum(axis=-1), np.finfo(float).tiny)
    for factor in _FACTORS:
        yield best_w * np.minimum(factor, room)[:, None]
    if has_channel.sum(axis=-1).max() > 1:
        is_strongest = np.arange(best_w.shape[-1]) == best_w.argmax(axis=-1)[:, None]
        for share in _MOVED_SHARES:
            moved_w = share * best_w * is_strongest
            for shift in (1, -1):
                yield best_w - moved_w + np.roll(moved_w, shift, axis=-1)


def linear_consumption(radio: Radio, needed_by: str) -> tuple[float, Array]:
    """The efficiency, and what each UE draws when silent, checked against `consumption_w`."""
    efficiency = marginal_efficiency(0.0, radio.pa_efficiency)
    idle_w = consumption_w(0 * radio.circuit_w, radio.pa_efficiency, radio.circuit_w)
    powers_w = np.geomspace(1e-6, 1.0, 13)[:, None] * radio.max_power_w
    drawn_w = consumption_w(powers_w, radio.pa_efficiency, radio.circuit_w)
    if not np.allclose(
        efficiency * drawn_w, powers_w + efficiency * idle_w, rtol=_ROUNDING, atol=0
    ):
        raise PhysicsError(
            f"{needed_by} holds only where consumption_w is linear in the power, with the slope "
            f"that marginal_efficiency states. {_RECIPE}"
        )
    return efficiency, idle_w

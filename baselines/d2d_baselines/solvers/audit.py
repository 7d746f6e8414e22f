"""Checks of the solvers' formulas against `measure`, so that edited physics fails loudly.

The solvers compute a best response from their own formulas. The test in certificate.py uses the
same formulas, so it cannot reveal an error in them. The audit therefore tries powers near each UE's
supposed best response, and uses only `measure` to check whether any of those powers do better.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from d2d_baselines.solvers.ues import ues_of
from d2d_baselines.solvers.water_filling import Goal, water_fill_links
from d2d_env import Links, Scenario
from d2d_env.errors import PhysicsError
from d2d_env.inputs.arrays import Array
from d2d_env.physics.equations import consumption_w, marginal_efficiency
from d2d_env.physics.links import measure_batch
from d2d_env.scenario.radio import Radio, radio_of
from d2d_env.scenario.roles import agent_names, role_slice, roles_of

_ERROR_HINT = 'After an edit to the physics, see "Another energy model" in docs/architecture.md.'

# In one kind of deviation, a UE scales all its powers by one of these factors.
_FACTORS = (0.7, 0.97, 0.999, 1.001, 1.03, 1.4)
# In the other kind, it moves one of these shares of its largest power to an adjacent channel.
_MOVED_SHARES = (0.003, 0.1)

_RELATIVE_TOLERANCE = 1e-9
# Smaller rates are not audited: the floors dwarf the powers, which then lose too many digits.
_NEGLIGIBLE_RATE = 1e-6

# The physics cannot change while a process runs, so a solver is audited only on the first drops
# that it solves for each `Radio`. A trial tests one random UE of each role.
_MAX_TRIALS = 256
# Large networks get fewer trials, so that the trials' drops hold about this many gains in total.
_MAX_GAINS = 100_000


@dataclass
class _Tally:
    """How many trials one solver has passed on one radio."""

    n_trials: int = 0
    radio: Radio | None = None  # This reference stops Python from reusing the radio's id.


class _MoverResult(NamedTuple):
    """The result of each trial's *mover*, the UE under test. Each array is (trials,)."""

    rate: Array
    ee: Array
    qos_met: Array


@functools.lru_cache(maxsize=256)
def _tally(solver: str, radio_id: int) -> _Tally:
    """Return the tally for this solver and radio. Repeated calls return the same object."""
    return _Tally()


def audit_best_responses(solver: str, scenario: Scenario, gains: Array, powers_w: Array) -> None:
    """Raise a `PhysicsError` if `measure` shows that a UE can beat its computed best response."""
    radio = radio_of(scenario)  # Scenarios with the same physics share one radio.
    tally = _tally(solver, id(radio))
    tally.radio = radio

    gains_per_drop = math.prod(gains.shape[1:])
    max_trials = min(_MAX_TRIALS, math.ceil(_MAX_GAINS / gains_per_drop))
    n_trials = min(max_trials - tally.n_trials, len(gains) * scenario.n_ues)
    if n_trials <= 0:
        return

    random = np.random.default_rng(tally.n_trials)
    for role in roles_of(scenario):
        role_ues = role_slice(scenario, role)
        drops = random.integers(len(gains), size=n_trials)
        movers = random.integers(role_ues.start, role_ues.stop, size=n_trials)
        with np.errstate(all="ignore"):
            links = measure_batch(scenario, gains[drops], powers_w[drops])
            _try_deviations(solver, links, movers)
    tally.n_trials += n_trials


def _try_deviations(solver: str, links: Links, movers: Array) -> None:
    """Raise if a UE can beat its best response. `movers` names the UE to test in each drop."""
    scenario = links.scenario
    radio = radio_of(scenario)
    trials = np.arange(len(movers))
    is_movers_link = radio.owner == movers[:, None, None]

    def play(mover_powers_w: Array) -> _MoverResult:
        """Return what each mover achieves with these powers, (trials, K), if no other UE moves."""
        powers_w = np.where(is_movers_link, mover_powers_w[..., None], links.powers_w)
        moved = measure_batch(scenario, links.gains, powers_w)
        return _MoverResult(
            rate=moved.rate[trials, movers],
            ee=moved.ee[trials, movers],
            qos_met=moved.qos_met[trials, movers],
        )

    responses_w = water_fill_links(Goal.BEST_EE, ues_of(scenario), links.floor_w)
    best_w = (is_movers_link * responses_w).sum(axis=-1)
    best = play(best_w)

    has_channel = is_movers_link.any(axis=-1)
    for tried_w in _deviations(best_w, has_channel, radio.max_power_w[movers]):
        tried = play(tried_w)
        is_better = _is_better(tried, best, radio.min_rate[movers])
        if is_better.any():
            trial = is_better.argmax()
            agent = agent_names(scenario)[movers[trial]]
            raise PhysicsError(
                f"{solver} cannot be trusted: its formula for a best response disagrees with "
                f"measure. It gives {agent} an EE of {best.ee[trial]:.9g} "
                f"at a rate of {best.rate[trial]:.6g}, but other powers give "
                f"{tried.ee[trial]:.9g} at {tried.rate[trial]:.6g}. {_ERROR_HINT}"
            )


def _deviations(best_w: Array, has_channel: Array, cap_w: Array) -> Iterator[Array]:
    """Yield powers near `best_w`, (trials, K), that stay within the caps."""
    total_w = np.maximum(best_w.sum(axis=-1), np.finfo(float).tiny)
    largest_factor = cap_w / total_w
    for factor in _FACTORS:
        yield best_w * np.minimum(factor, largest_factor)[:, None]

    has_several_channels = has_channel.sum(axis=-1).max() > 1
    if has_several_channels:
        is_largest = np.arange(best_w.shape[-1]) == best_w.argmax(axis=-1)[:, None]
        for share in _MOVED_SHARES:
            moved_w = share * best_w * is_largest
            for shift in (1, -1):
                yield best_w - moved_w + np.roll(moved_w, shift, axis=-1)


def _is_better(tried: _MoverResult, best: _MoverResult, min_rate: Array) -> Array:
    """Return whether the deviation beats the supposed best response, in each trial."""
    has_more_ee = (tried.rate >= min_rate) & (tried.ee > best.ee * (1 + _RELATIVE_TOLERANCE))
    has_more_rate = tried.rate > best.rate * (1 + _RELATIVE_TOLERANCE)
    # A UE that misses its minimum rate prefers a higher rate to a higher EE.
    is_preferred = np.where(best.qos_met, has_more_ee, has_more_rate)
    return is_preferred & (tried.rate > _NEGLIGIBLE_RATE)


def linear_consumption(radio: Radio, needed_by: str) -> tuple[float, Array]:
    """Return the amplifier's efficiency, and the idle watts that each UE draws when silent.

    Raise a `PhysicsError` unless `consumption_w` equals power / efficiency + idle watts.
    """
    efficiency = marginal_efficiency(0.0, radio.pa_efficiency)
    idle_w = consumption_w(0 * radio.circuit_w, radio.pa_efficiency, radio.circuit_w)

    shares_of_cap = np.geomspace(1e-6, 1.0, num=13)
    powers_w = shares_of_cap[:, None] * radio.max_power_w
    drawn_w = consumption_w(powers_w, radio.pa_efficiency, radio.circuit_w)
    # Both sides of the comparison are multiplied by the efficiency.
    expected_w = powers_w + efficiency * idle_w
    if not np.allclose(efficiency * drawn_w, expected_w, rtol=_RELATIVE_TOLERANCE, atol=0):
        raise PhysicsError(
            f"{needed_by} holds only where consumption_w is linear in the power, with the slope "
            f"that marginal_efficiency states. {_ERROR_HINT}"
        )
    return efficiency, idle_w

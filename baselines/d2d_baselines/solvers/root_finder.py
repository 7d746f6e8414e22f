"""Newton's method on BR(p) - p = 0, for a drop whose equilibrium repels any damped play.

BR is every UE's best response to the powers p. It has a kink wherever a channel or a limit comes
into use, and a line search can stall there. Branin's method leads out: it follows the Newton step,
reversed wherever the Jacobian's determinant is negative. If both fail, the search starts anew.
"""

import itertools
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from d2d_baselines.solvers.certificate import SETTLED_RESIDUAL, total_by_ue_w, worst_residual
from d2d_baselines.solvers.selfish_play import SelfishPlay
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.radio import radio_of

# A step takes about as long as the square of the number of powers. So a larger network gets fewer
# steps, and a drop that is never solved costs about a second. Above 5,477 powers, none is left.
_MOST_STEPS = 4000
_STEPS_TIMES_POWERS_SQUARED = 30_000_000
_STEPS_OF_DESCENT = 30
_SHARES_OF_A_STEP = 0.5 ** np.arange(10)  # The line search tries these.
_STEPS_OF_ESCAPE = 20
_LONGEST_ESCAPE = 0.2  # In one step, as a share of a UE's total power.
_NUDGE = 1e-7  # For finite differences, as a share of the interference.


class _Point(NamedTuple):
    """Powers, and what follows from them. Each array is (1, K, links)."""

    powers_w: Array
    interference_w: Array
    responses_w: Array

    @property
    def mismatch_w(self) -> Array:
        return self.responses_w - self.powers_w


Path = Generator[_Point, None, _Point]  # It yields the point of each step, and returns the last.


class _Search:
    def __init__(self, play: SelfishPlay, gains: Array) -> None:
        self._play = play
        self._gains = gains
        self._cross_gains = gains[0] * (1 - np.eye(gains.shape[-1]))

    def points_from(self, cycle_w: Array) -> Iterator[_Point]:
        """Yield the point of each step of the search, without end."""
        random = np.random.default_rng(0)  # The same for every drop, whatever its batch.
        point = self._at(cycle_w)
        for attempt in itertools.count():
            point = yield from self._descend(point)
            point = yield from self._escape(point)
            point = yield from self._descend(point)
            if attempt % 2:
                point = self._far_start(cycle_w, random)
            else:
                point = self._near_start(point.powers_w, random)

    def _descend(self, point: _Point) -> Path:
        """Take Newton steps, each shortened until it lowers the mismatch."""
        for _ in range(_STEPS_OF_DESCENT):
            yield point
            step_w, _ = self._newton_step(point)
            scale_w = self._total_of_owner_w(point.responses_w)
            mismatch = np.linalg.norm(point.mismatch_w / scale_w)
            for share in _SHARES_OF_A_STEP:
                trial = self._at(point.powers_w + share * step_w)
                if np.linalg.norm(trial.mismatch_w / scale_w) < mismatch:
                    point = trial
                    break
            else:
                break
        return point

    def _escape(self, point: _Point) -> Path:
        """Take short steps of Branin's method, which may raise the mismatch."""
        for _ in range(_STEPS_OF_ESCAPE):
            step_w, orientation = self._newton_step(point)
            moves_w = self._total_of_owner_w(np.abs(step_w))
            length = (moves_w / self._total_of_owner_w(point.responses_w)).max()
            share = min(1.0, _LONGEST_ESCAPE / length)
            point = self._at(point.powers_w + orientation * share * step_w)
            yield point
        return point

    def _near_start(self, powers_w: Array, random: np.random.Generator) -> _Point:
        """Play on for a while. Tiny steps can land between two kinks that lie close together."""
        start_w = powers_w.copy()
        step_size = 10 ** random.uniform(-4, 0)
        self._play.take_turns(self._gains, start_w, int(random.integers(1, 30)), step_size)
        return self._at(start_w)

    def _far_start(self, cycle_w: Array, random: np.random.Generator) -> _Point:
        """Scatter the powers of the cycle widely, and play on from there."""
        scattered_w = cycle_w * random.lognormal(0, 4, cycle_w.shape)
        start_w = self._play.respond(self._gains, scattered_w)
        self._play.take_turns(self._gains, start_w, int(random.integers(1, 100)), 0.1)
        return self._at(start_w)

    def _newton_step(self, point: _Point) -> tuple[Array, float]:
        """Solve (1 - dBR/dp) step = BR(p) - p. Return the step, and the determinant's sign."""
        slopes = self._slopes(point)
        step_w = point.mismatch_w[0]
        # A link that is silent, or held at its cap, answers no change. Its step is known already.
        is_free = slopes.any(axis=0)
        channel, link = np.nonzero(is_free)
        more_heard_w = np.einsum("kt,ktr->kr", np.where(is_free, 0.0, step_w), self._cross_gains)
        target_w = step_w + np.einsum("jkl,jl->kl", slopes, more_heard_w)
        # A row is a link that answers, and a column is a link that it may hear.
        row, column = np.s_[:, None], np.s_[None, :]
        gain = self._cross_gains[channel[column], link[column], link[row]]
        slope = slopes[channel[column], channel[row], link[row]]
        matrix = np.eye(len(link)) - slope * gain
        orientation = np.linalg.slogdet(matrix).sign
        if orientation:
            step_w[is_free] = np.linalg.solve(matrix, target_w[is_free])
        return step_w[None], orientation

    def _slopes(self, point: _Point) -> Array:
        """Return d response[k, link] / d interference[j, link], as (j, k, link).

        A UE's best response depends on its own interference alone. So one nudge to a channel gives
        every UE's slopes for it.
        """
        heard_w = point.interference_w[0]
        is_nudged = np.eye(len(heard_w))[:, :, None]
        answers_w = self._play.answer(self._gains, heard_w * (1 + _NUDGE * is_nudged))
        return (answers_w - point.responses_w) / (_NUDGE * heard_w[:, None])

    def _at(self, powers_w: Array) -> _Point:
        powers_w = np.maximum(powers_w, 0.0)
        heard_w = self._play.interference_w(self._gains, powers_w)
        return _Point(powers_w, heard_w, self._play.answer(self._gains, heard_w))

    def _total_of_owner_w(self, powers_w: Array) -> Array:
        """Return for each link the sum over all the links of its UE."""
        scenario = self._play.scenario
        return total_by_ue_w(scenario, powers_w)[:, radio_of(scenario).owner]


def find_root(play: SelfishPlay, gains: Array, cycle_w: Array) -> Array:
    """Return the powers of least residual that the search finds for one drop.

    `cycle_w` is where play stopped. Arrays keep a leading axis of one.
    """
    best_w = cycle_w
    least_residual = worst_residual(play.scenario, cycle_w, play.respond(gains, cycle_w))
    n_steps = min(_MOST_STEPS, _STEPS_TIMES_POWERS_SQUARED // cycle_w.size**2)
    for point in itertools.islice(_Search(play, gains).points_from(cycle_w), n_steps):
        candidate_w = point.responses_w  # Unlike a step's own powers, these keep every cap.
        residual = worst_residual(play.scenario, candidate_w, play.respond(gains, candidate_w))
        if residual < least_residual:
            best_w = candidate_w
            least_residual = residual
        if least_residual <= SETTLED_RESIDUAL:
            break
    return best_w

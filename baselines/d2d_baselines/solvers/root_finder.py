"""Newton's method on BR(p) - p = 0, for a drop on which damped play does not converge.

BR is every UE's best response to the powers p. It has a kink wherever a UE starts to use a channel
or reaches a limit, and Newton's line search can stall at a kink. Branin's method escapes from such
a kink: it follows the Newton step, reversed wherever the Jacobian's determinant is negative. If
both methods fail, the search restarts.
"""

import itertools
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from d2d_baselines.solvers.certificate import SETTLED_RESIDUAL, total_by_ue_w, worst_residual
from d2d_baselines.solvers.selfish_play import SelfishPlay
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.radio import radio_of

# A step's time grows as the square of the number of powers. So a larger network gets fewer steps,
# and a drop that is never solved costs about a second. Above 5,477 powers, the search is skipped.
_MAX_STEPS = 4000
_STEPS_TIMES_POWERS_SQUARED = 30_000_000

_N_DESCENT_STEPS = 30
_LINE_SEARCH_SHARES = 0.5 ** np.arange(10)  # The line search tries these shares of a step.
_N_ESCAPE_STEPS = 20
_MAX_ESCAPE_MOVE = 0.2  # An escape step moves a UE by at most this share of its total power.
_NUDGE = 1e-7  # A finite difference changes the interference by this share.

# The search restarts either near its last point or far from it. Each restart plays a random number
# of rounds, below these limits.
_NEAR_START_ROUNDS = 30
_FAR_START_ROUNDS = 100
_FAR_START_STEP_SIZE = 0.1
_FAR_START_SPREAD = 4  # The standard deviation of the logarithm of each scattered power.


class _Point(NamedTuple):
    """Powers, the interference that they cause, and the best responses. Each is (1, K, links)."""

    powers_w: Array
    interference_w: Array
    responses_w: Array

    @property
    def mismatch_w(self) -> Array:
        """BR(p) - p, which is 0 at an equilibrium."""
        return self.responses_w - self.powers_w


# A stage of the search yields the point of each step, and returns the last point.
_Stage = Generator[_Point, None, _Point]


class _RootSearch:
    """The search on one drop, whose gains are (1, K, tx, rx)."""

    def __init__(self, play: SelfishPlay, gains: Array) -> None:
        self._play = play
        self._gains = gains
        self._cross_gains = gains[0] * (1 - np.eye(gains.shape[-1]))

    def points_from(self, stalled_w: Array) -> Iterator[_Point]:
        """Yield the point of each step, endlessly. `stalled_w` is where damped play stopped."""
        # The seed is fixed, so that a drop's result does not depend on its batch.
        random = np.random.default_rng(0)
        point = self._point_at(stalled_w)
        for attempt in itertools.count():
            point = yield from self._descend(point)
            point = yield from self._escape(point)
            point = yield from self._descend(point)
            if attempt % 2 == 1:
                point = self._far_start(stalled_w, random)
            else:
                point = self._near_start(point.powers_w, random)

    def _descend(self, point: _Point) -> _Stage:
        """Take Newton steps, each shortened until it lowers the mismatch."""
        for _ in range(_N_DESCENT_STEPS):
            yield point
            step_w, _ = self._newton_step(point)
            scale_w = self._ue_totals_by_link_w(point.responses_w)
            mismatch = np.linalg.norm(point.mismatch_w / scale_w)
            for share in _LINE_SEARCH_SHARES:
                trial = self._point_at(point.powers_w + share * step_w)
                if np.linalg.norm(trial.mismatch_w / scale_w) < mismatch:
                    point = trial
                    break
            else:  # No share of the step helps, so the descent has stalled.
                break
        return point

    def _escape(self, point: _Point) -> _Stage:
        """Take short steps of Branin's method, which may raise the mismatch."""
        for _ in range(_N_ESCAPE_STEPS):
            step_w, orientation = self._newton_step(point)
            moves_w = self._ue_totals_by_link_w(np.abs(step_w))
            length = (moves_w / self._ue_totals_by_link_w(point.responses_w)).max()
            share = min(1.0, _MAX_ESCAPE_MOVE / length)
            point = self._point_at(point.powers_w + orientation * share * step_w)
            yield point
        return point

    def _near_start(self, powers_w: Array, random: np.random.Generator) -> _Point:
        """Return the point that a few more rounds of play reach from `powers_w`."""
        # The step size may be tiny, so that play can land between two kinks that are close.
        step_size = 10 ** random.uniform(-4, 0)
        n_rounds = int(random.integers(1, _NEAR_START_ROUNDS))
        start_w = powers_w.copy()
        self._play.take_turns(self._gains, start_w, n_rounds, step_size)
        return self._point_at(start_w)

    def _far_start(self, stalled_w: Array, random: np.random.Generator) -> _Point:
        """Return the point that play reaches after `stalled_w` is scaled by random factors."""
        scattered_w = stalled_w * random.lognormal(sigma=_FAR_START_SPREAD, size=stalled_w.shape)
        n_rounds = int(random.integers(1, _FAR_START_ROUNDS))
        start_w = self._play.respond(self._gains, scattered_w)
        self._play.take_turns(self._gains, start_w, n_rounds, _FAR_START_STEP_SIZE)
        return self._point_at(start_w)

    def _newton_step(self, point: _Point) -> tuple[Array, float]:
        """Solve (1 - dBR/dp) step = BR(p) - p. Return the step, and the determinant's sign."""
        slopes = self._slopes(point)
        step_w = point.mismatch_w[0]

        # A link that is silent, or held at its cap, does not respond to interference, so its step
        # equals its mismatch. Only the other, *free*, links are unknowns. The known steps move to
        # the right-hand side.
        is_free = np.asarray(slopes.any(axis=0))
        known_step_w = np.where(is_free, 0.0, step_w)
        added_interference_w = np.einsum("kt,ktr->kr", known_step_w, self._cross_gains)
        right_side_w = step_w + np.einsum("jkl,jl->kl", slopes, added_interference_w)

        jacobian = self._response_jacobian(slopes, is_free)
        matrix = np.eye(len(jacobian)) - jacobian
        orientation = np.linalg.slogdet(matrix).sign
        if orientation != 0:
            step_w[is_free] = np.linalg.solve(matrix, right_side_w[is_free])
        return step_w[None], orientation

    def _response_jacobian(self, slopes: Array, is_free: Array) -> Array:
        """Return dBR/dp among the free links. Rows are responses, and columns are powers."""
        channel, link = np.nonzero(is_free)
        row = np.s_[:, None]
        column = np.s_[None, :]
        gain = self._cross_gains[channel[column], link[column], link[row]]
        slope = slopes[channel[column], channel[row], link[row]]
        return slope * gain

    def _slopes(self, point: _Point) -> Array:
        """Return d response[k, link] / d interference[j, link], as (j, k, link).

        A UE's best response depends only on its own interference. So perturbing one channel gives
        every UE's slopes with respect to that channel.
        """
        interference_w = point.interference_w[0]
        is_nudged = np.eye(len(interference_w))[:, :, None]
        nudged_w = interference_w * (1 + _NUDGE * is_nudged)
        responses_w = self._play.respond_to_interference(self._gains, nudged_w)
        return (responses_w - point.responses_w) / (_NUDGE * interference_w[:, None])

    def _point_at(self, powers_w: Array) -> _Point:
        """Return the `_Point` at these powers, with negative powers clipped to 0."""
        powers_w = np.maximum(powers_w, 0.0)
        interference_w = self._play.interference_w(self._gains, powers_w)
        responses_w = self._play.respond_to_interference(self._gains, interference_w)
        return _Point(powers_w, interference_w, responses_w)

    def _ue_totals_by_link_w(self, powers_w: Array) -> Array:
        """Return, for each link, the total of `powers_w` over all the links of its UE."""
        scenario = self._play.scenario
        return total_by_ue_w(scenario, powers_w)[:, radio_of(scenario).owner]


def find_root(play: SelfishPlay, gains: Array, stalled_w: Array) -> Array:
    """Return the powers with the smallest residual that the search finds for one drop.

    `stalled_w` holds the powers at which play stopped. Arrays keep a leading axis of one.
    """
    best_w = stalled_w
    least_residual = worst_residual(play.scenario, stalled_w, play.respond(gains, stalled_w))
    n_steps = min(_MAX_STEPS, _STEPS_TIMES_POWERS_SQUARED // stalled_w.size**2)
    points = _RootSearch(play, gains).points_from(stalled_w)

    for point in itertools.islice(points, n_steps):
        candidate_w = point.responses_w  # `point.powers_w` can exceed a cap, but responses cannot.
        residual = worst_residual(play.scenario, candidate_w, play.respond(gains, candidate_w))
        if residual < least_residual:
            best_w = candidate_w
            least_residual = residual
        if least_residual <= SETTLED_RESIDUAL:
            break
    return best_w

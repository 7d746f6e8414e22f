"""Searches that change one constant at a time, starting from the first value of each grid."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence

Constants = dict[str, float]
Grids = Mapping[str, Sequence[float]]
Score = Callable[[Constants], float]
LEAST_GAIN = 1e-6  # A smaller share of the score may be rounding, which differs by machine.
_COST_OF_OUTAGE = 20  # Each point of outage too many costs a fifth of the score.


def decades(least: float, most: float, per_decade: int) -> list[float]:
    """A geometric grid, rounded so that it is the same on every machine."""
    n_values = round(per_decade * math.log10(most / least)) + 1
    return [float(f"{least * 10 ** (step / per_decade):.2g}") for step in range(n_values)]


def penalised(score: float, excess_outage: float) -> float:
    """It falls by degrees, so a search that starts with too much outage finds its way out."""
    return score * math.exp(-_COST_OF_OUTAGE * excess_outage)


def _cached(score: Score) -> Score:
    of_items = functools.cache(lambda items: score(dict(items)))
    return lambda constants: of_items(tuple(constants.items()))


def scan(score: Score, grids: Grids, n_passes: int) -> Constants:
    """Try every value of each grid."""
    score, best = _cached(score), {name: grid[0] for name, grid in grids.items()}
    for _ in range(n_passes):
        for name, grid in grids.items():
            for candidate in [best | {name: value} for value in grid]:
                if score(candidate) - score(best) > LEAST_GAIN * abs(score(best)):
                    best = candidate
    return best


def climb(
    score: Score, grids: Grids, most_passes: int, start: Constants | None = None
) -> Constants:
    """Walk up and down each grid until the score falls. That takes far fewer trials."""
    score, best = _cached(score), start or {name: grid[0] for name, grid in grids.items()}
    for _ in range(most_passes):  # Once nothing moves, a pass finds every score in the cache.
        for name, grid in grids.items():
            above = sorted(value for value in grid if value > best[name])
            below = sorted((value for value in grid if value < best[name]), reverse=True)
            for values in (above, below):
                for candidate in [best | {name: value} for value in values]:
                    gain, least_gain = score(candidate) - score(best), LEAST_GAIN * abs(score(best))
                    if gain > least_gain:
                        best = candidate
                    elif gain < -least_gain:
                        break
    return best

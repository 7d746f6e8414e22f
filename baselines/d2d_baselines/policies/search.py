"""Search methods that maximise a score over a rule's constants, one constant at a time."""

import functools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence

Constants = dict[str, float]
Grids = Mapping[str, Sequence[float]]  # Each constant's candidates. Searches start at the first.
Score = Callable[[Constants], float]

# A smaller relative change in the score is ignored: it may be rounding, which differs by machine.
MIN_IMPROVEMENT = 1e-6
_COST_OF_OUTAGE = 20  # Each percentage point of excess outage costs about a fifth of the score.


def decades(lowest: float, highest: float, per_decade: int) -> list[float]:
    """Return a geometric grid, rounded to two digits so that it is the same on every machine."""
    n_values = round(per_decade * math.log10(highest / lowest)) + 1
    values = [lowest * 10 ** (step / per_decade) for step in range(n_values)]
    return [float(f"{value:.2g}") for value in values]


def penalised(score: float, excess_outage: float) -> float:
    """Return the score, reduced by a penalty for the outage that exceeds the limit.

    The penalty is smooth, so a search that starts with too much outage can still improve.
    """
    return score * math.exp(-_COST_OF_OUTAGE * excess_outage)


def scan(score: Score, grids: Grids, n_passes: int) -> Constants:
    """Return the best constants found by trying every value of each grid in turn."""
    score = _cached(score)
    best = _first_values(grids)
    for _ in range(n_passes):
        for name, grid in grids.items():
            for value in grid:
                candidate = best | {name: value}
                if _is_clearly_above(score(candidate), score(best)):
                    best = candidate
    return best


def climb(
    score: Score, grids: Grids, most_passes: int, start: Constants | None = None
) -> Constants:
    """Return the best constants found by walking up and down each grid until the score falls.

    Climbing takes far fewer trials than `scan`.
    """
    score = _cached(score)
    best = start or _first_values(grids)
    for _ in range(most_passes):  # No early exit is needed: repeated trials are cached.
        for name, grid in grids.items():
            upwards = sorted(value for value in grid if value > best[name])
            downwards = sorted((value for value in grid if value < best[name]), reverse=True)
            best = _walk(score, best, name, upwards)
            best = _walk(score, best, name, downwards)
    return best


def _walk(score: Score, best: Constants, name: str, values: Iterable[float]) -> Constants:
    """Try `values` for the constant `name` until the score falls, and return the best constants."""
    for value in values:
        candidate = best | {name: value}
        if _is_clearly_above(score(candidate), score(best)):
            best = candidate
        elif _is_clearly_below(score(candidate), score(best)):
            break
    return best


def _is_clearly_above(score: float, best_score: float) -> bool:
    return score - best_score > MIN_IMPROVEMENT * abs(best_score)


def _is_clearly_below(score: float, best_score: float) -> bool:
    return best_score - score > MIN_IMPROVEMENT * abs(best_score)


def _first_values(grids: Grids) -> Constants:
    return {name: grid[0] for name, grid in grids.items()}


def _cached(score: Score) -> Score:
    """Return a memoised `score`, which evaluates each set of constants only once."""

    @functools.cache
    def score_of_items(items: tuple[tuple[str, float], ...]) -> float:
        return score(dict(items))

    return lambda constants: score_of_items(tuple(constants.items()))

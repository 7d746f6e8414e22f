"""The few largest of many, without sorting them all."""

from numpy.typing import NDArray

from d2d_env.jit.compiler import subroutine


@subroutine
def find_largest(scores: NDArray, best: NDArray) -> int:
    """Put the places of the largest positive scores in `best`, in order. Returns how many."""
    n_found = 0
    for link in range(len(scores)):
        if scores[link] > (scores[best[-1]] if n_found == len(best) else 0.0):
            n_found = min(n_found + 1, len(best))
            place = n_found - 1
            while place > 0 and scores[best[place - 1]] < scores[link]:
                best[place] = best[place - 1]
                place -= 1
            best[place] = link
    return n_found

"""The few largest of many, without sorting them all."""

import numpy as np
from numpy.typing import NDArray

from d2d_env.jit.compiler import absorbed, kernel, subroutine
from d2d_env.jit.lanes import blocks_of, products_in_lanes

_LINK_BITS = 2**16 - 1  # More than a scenario can have links.
_INFINITY = int(np.float64(np.inf).view(np.int64))


@absorbed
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


@subroutine
def _largest_keys(scores: NDArray, n_ranks: int) -> NDArray:
    """[rank, lane], for scores [other, lane], which are spent. A key of 0 stands for none.

    A positive double sorts as its bits do. With the link in its lowest bits, `min` and `max` sort
    both, with no branch. Scores are so cut to about eleven digits, and the first link wins a tie.
    """
    (n_links, n_lanes), keys = scores.shape, scores.view(np.int64)
    best = np.zeros((n_ranks, n_lanes), np.int64)
    for other in range(n_links):
        for lane in range(n_lanes):
            key = (keys[other, lane] | _LINK_BITS) - other
            keys[other, lane] = key if 0 < keys[other, lane] <= _INFINITY else 0  # Nor NaN.
        for rank in range(min(other + 1, n_ranks)):
            for lane in range(n_lanes):
                kept, key = best[rank, lane], keys[other, lane]
                best[rank, lane], keys[other, lane] = max(kept, key), min(kept, key)
    return best


@kernel
def find_strongest(
    transposed: bool, gains: NDArray, weights: NDArray, chosen: NDArray, chosen_gain: NDArray
) -> None:
    """For each link, the others with the largest positive `products_in_lanes`, and their gains.

    The last two arrays are [row, link, rank]. Where the others run out, the link itself follows.
    """
    n_rows, n_links, n_ranks = chosen.shape
    for block in blocks_of(n_rows, n_links):
        scores = products_in_lanes(block, gains, weights, transposed)
        keys = _largest_keys(scores, n_ranks).reshape(n_ranks, block.n_rows, block.n_links)
        for nth_row in range(block.n_rows):
            for nth_link in range(block.n_links):
                row, link = (
                    np.uint64(block.first_row + nth_row),
                    np.uint16(block.first_link + nth_link),
                )
                for rank in range(n_ranks):
                    key = keys[rank, nth_row, nth_link]
                    other = np.uint16(~key & _LINK_BITS) if key else link
                    chosen[row, link, rank] = other
                    chosen_gain[row, link, rank] = (
                        gains[row, link, other] if transposed else gains[row, other, link]
                    )

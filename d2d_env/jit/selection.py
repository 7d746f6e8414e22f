"""The few largest of many, without sorting them all."""

import numpy as np
from numpy.typing import NDArray

from d2d_env.jit.compiler import absorbed, kernel, subroutine
from d2d_env.jit.lanes import block_at, fill_products, most_lanes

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
def _keep_largest(n_lanes: int, keys: NDArray, best: NDArray) -> None:
    """From the bits of scores [other, lane], which are spent, to `best` [rank, lane]. 0 is none.

    A positive double sorts as its bits do. With the link in its lowest bits, `min` and `max` sort
    both, with no branch. Scores are so cut to about eleven digits, and the first link wins a tie.
    """
    for rank in range(len(best)):
        for lane in range(n_lanes):
            best[rank, lane] = 0
    for other in range(len(keys)):
        for lane in range(n_lanes):
            key = (keys[other, lane] | _LINK_BITS) - other
            keys[other, lane] = key if 0 < keys[other, lane] <= _INFINITY else 0  # Nor NaN.
        for rank in range(min(other + 1, len(best))):
            for lane in range(n_lanes):
                kept, key = best[rank, lane], keys[other, lane]
                best[rank, lane], keys[other, lane] = max(kept, key), min(kept, key)


@kernel
def _fill_strongest(
    scores: NDArray,
    keys: NDArray,
    best: NDArray,
    transposed: bool,
    gains: NDArray,
    weights: NDArray,
    chosen: NDArray,
    chosen_gain: NDArray,
) -> None:
    (n_rows, n_links, n_ranks), first = chosen.shape, 0
    while first < weights.size:
        block = block_at(first, n_rows, n_links)
        fill_products(block, gains, weights, transposed, scores)
        _keep_largest(block.n_lanes, keys, best)
        for nth_row in range(block.n_rows):
            for place in range(block.n_links):
                row, link = (
                    np.uint64(block.first_row + nth_row),
                    np.uint16(block.first_link + place),
                )
                lane = np.uint64(nth_row * block.n_links + place)
                for rank in range(n_ranks):
                    key = best[rank, lane]
                    other = np.uint16(~key & _LINK_BITS) if key else link
                    chosen[row, link, rank] = other
                    chosen_gain[row, link, rank] = (
                        gains[row, link, other] if transposed else gains[row, other, link]
                    )
        first += block.n_lanes


def find_strongest(
    transposed: bool, gains: NDArray, weights: NDArray, chosen: NDArray, chosen_gain: NDArray
) -> None:
    """For each link, the others with the largest positive `fill_products`, and their gains.

    The last two arrays are [row, link, rank]. Where the others run out, the link itself follows.
    """
    _, n_links, n_ranks = chosen.shape
    scores = np.empty((n_links, most_lanes(n_links)))
    scratch = scores, scores.view(np.int64), np.empty((n_ranks, most_lanes(n_links)), np.int64)
    _fill_strongest(*scratch, transposed, gains, weights, chosen, chosen_gain)

"""Finds the few largest of many scores, without sorting them all.

`find_largest` is a plain insertion sort for one list of scores. `find_strongest` ranks the other
links for every link of a batch, in vector instructions. lanes.py defines "row" and "lane".

To sort without branches, `find_strongest` packs each score and its link into one integer *key*.
Positive doubles sort in the same order as their bit patterns. So the key is the score's bits, with
the lowest 16 bits replaced by the complement of the link's index. That truncates the score to about
eleven digits, and breaks a tie in favour of the lower index. A key of 0 means no link.
"""

import numpy as np
from numpy.typing import NDArray

from d2d_env.jit.compiler import absorbed, kernel, subroutine
from d2d_env.jit.lanes import block_at, fill_products, max_lanes

_LINK_MASK = 2**16 - 1  # No scenario can have this many links.
_INFINITY_BITS = int(np.float64(np.inf).view(np.int64))


@absorbed
def find_largest(scores: NDArray, best: NDArray) -> int:
    """Fill `best` with the indices of the largest positive scores, and return how many were found.

    The index of the largest score comes first.
    """
    n_found = 0
    for link in range(len(scores)):
        score_to_beat = scores[best[-1]] if n_found == len(best) else 0.0
        if scores[link] > score_to_beat:
            n_found = min(n_found + 1, len(best))
            rank = n_found - 1
            while rank > 0 and scores[best[rank - 1]] < scores[link]:
                best[rank] = best[rank - 1]
                rank -= 1
            best[rank] = link
    return n_found


def find_strongest(
    transposed: bool, gains: NDArray, weights: NDArray, chosen: NDArray, chosen_gain: NDArray
) -> None:
    """Find, for each link, the other links with the largest positive weight times gain.

    Args:
        transposed: Whether to use gains[row, link, other], rather than gains[row, other, link].
        gains: (row, tx, rx).
        weights: (row, other).
        chosen: Receives the other links, strongest first, (row, link, rank). If there are too
            few such links, the link's own index fills the remaining ranks.
        chosen_gain: Receives the gain of each chosen link, (row, link, rank).
    """
    _, n_links, n_ranks = chosen.shape
    n_lanes = max_lanes(n_links)
    scores = np.empty((n_links, n_lanes))
    score_bits = scores.view(np.int64)
    best_keys = np.empty((n_ranks, n_lanes), np.int64)
    _fill_strongest(scores, score_bits, best_keys, transposed, gains, weights, chosen, chosen_gain)


@subroutine
def _keep_largest(n_lanes: int, keys: NDArray, best_keys: NDArray) -> None:
    """Fill `best_keys` (rank, lane) with each lane's largest keys, in descending order.

    On entry, `keys` (other, lane) holds the bits of the scores. It is overwritten.
    """
    for rank in range(len(best_keys)):
        for lane in range(n_lanes):
            best_keys[rank, lane] = 0

    for other in range(len(keys)):
        for lane in range(n_lanes):
            score_bits = keys[other, lane]
            key = (score_bits | _LINK_MASK) - other
            # A score that is zero, negative or NaN gets the key 0.
            keys[other, lane] = key if 0 < score_bits <= _INFINITY_BITS else 0

        # Each rank keeps the larger of two keys, and hands the smaller down to the next rank.
        for rank in range(min(other + 1, len(best_keys))):
            for lane in range(n_lanes):
                rank_key = best_keys[rank, lane]
                new_key = keys[other, lane]
                best_keys[rank, lane] = max(rank_key, new_key)
                keys[other, lane] = min(rank_key, new_key)


@kernel
def _fill_strongest(
    scores: NDArray,
    score_bits: NDArray,
    best_keys: NDArray,
    transposed: bool,
    gains: NDArray,
    weights: NDArray,
    chosen: NDArray,
    chosen_gain: NDArray,
) -> None:
    """Do the work of `find_strongest`, a block at a time.

    The first three arrays are scratch space, and `score_bits` is an integer view of `scores`.
    """
    n_rows, n_links, n_ranks = chosen.shape
    start = 0
    while start < weights.size:
        block = block_at(start, n_rows, n_links)
        fill_products(block, gains, weights, transposed, scores)
        _keep_largest(block.n_lanes, score_bits, best_keys)

        for nth_row in range(block.n_rows):
            row = np.uint64(block.first_row + nth_row)
            for column in range(block.n_links):
                link = np.uint16(block.first_link + column)
                lane = np.uint64(nth_row * block.n_links + column)
                for rank in range(n_ranks):
                    key = best_keys[rank, lane]
                    other = np.uint16(~key & _LINK_MASK) if key else link
                    chosen[row, link, rank] = other
                    gain = gains[row, link, other] if transposed else gains[row, other, link]
                    chosen_gain[row, link, rank] = gain
        start += block.n_lanes

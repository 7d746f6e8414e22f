"""Lays many small gain matrices side by side, to turn short loops over links into long loops.

Only a long loop makes full use of the processor's vector instructions. This file uses four terms:

    row      One channel of one drop.
    block    The links that are worked on together, usually those of several rows.
    lane     The position of one link in its block. It indexes the last axis of the work arrays.
    other    Any link in the same row as a lane's link. It indexes the work arrays' first axis.

The subroutines allocate no arrays, since any allocation in a kernel is slow to compile. They cast
indices to unsigned, which avoids Numba's check for a negative index.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from d2d_env.jit.compiler import subroutine
from d2d_env.jit.interference import FEW_LINKS

_MAX_LANES = 192  # Enough lanes to fill vectors, but few enough to fit in the processor's cache.
# A row with more links than this is cut into several blocks, so that the work arrays grow only
# linearly with the number of links.
_MAX_LINKS = 48
assert FEW_LINKS <= _MAX_LINKS  # The loops for few links assume that a block holds whole rows.


class Block(NamedTuple):
    """The extent of one block: several whole rows, or in a large network a part of one row."""

    first_row: int
    n_rows: int
    first_link: int
    n_links: int
    n_lanes: int


def by_row(per_link: NDArray) -> NDArray:
    """Reshape (drop, channel, ...) to (row, ...). The result is a view for a C-order array."""
    return per_link.reshape(-1, *per_link.shape[2:])


def max_lanes(n_links: int) -> int:
    """Return how many lanes the work arrays need for a network with this many links."""
    return _MAX_LINKS if n_links > _MAX_LINKS else _MAX_LANES


@subroutine
def block_at(first_lane: int, n_rows: int, n_links: int) -> Block:
    """Return the block that begins at index `first_lane` of a flattened (row, link) array."""
    first_row = first_lane // n_links
    first_link = first_lane % n_links
    height = 1 if n_links > _MAX_LINKS else min(_MAX_LANES // n_links, n_rows - first_row)
    width = min(_MAX_LINKS, n_links - first_link)
    return Block(first_row, height, first_link, width, height * width)


@subroutine
def fill_products(
    block: Block, gains: NDArray, weights: NDArray, transposed: bool, products: NDArray
) -> None:
    """Set products[other, lane] to weights[row, other] * gains[row, other, link].

    Here `row` and `link` are the lane's row and link. If `transposed`, the gain is
    gains[row, link, other]. Where `other` is the lane's own link, the product is 0.
    """
    n_others = weights.shape[1]
    width = block.n_links

    # The two branches compute the same products. Each has its longest loop innermost.
    if n_others <= FEW_LINKS:
        for other in range(n_others):
            for column in range(width):
                tx = column if transposed else other
                rx = other if transposed else column
                for nth_row in range(block.n_rows):
                    row = np.uint64(block.first_row + nth_row)
                    lane = np.uint64(nth_row * width + column)
                    products[other, lane] = weights[row, other] * gains[row, tx, rx]
    else:
        for nth_row in range(block.n_rows):
            row = np.uint64(block.first_row + nth_row)
            for other in range(n_others):
                weight = weights[row, other]
                for column in range(width):
                    link = np.uint64(block.first_link + column)
                    lane = np.uint64(nth_row * width + column)
                    gain = gains[row, link, other] if transposed else gains[row, other, link]
                    products[other, lane] = weight * gain

    for column in range(width):
        own_link = block.first_link + column
        for nth_row in range(block.n_rows):
            products[own_link, nth_row * width + column] = 0.0


@subroutine
def fill_sums_without_each(start: float, n_lanes: int, values: NDArray, sums: NDArray) -> None:
    """Set sums[other, lane] to `start` plus all the lane's values except values[other, lane].

    This adds the values before `other` to the values after it, since subtracting one value from the
    total would lose precision. The first axis of `sums` needs one extra entry, as scratch space.
    """
    n_others = len(values)
    sum_after = sums[n_others]
    for lane in range(n_lanes):
        sums[0, lane] = start
        sum_after[lane] = 0.0

    for other in range(1, n_others):
        for lane in range(n_lanes):
            sums[other, lane] = sums[other - 1, lane] + values[other - 1, lane]

    for other in range(n_others - 1, -1, -1):
        for lane in range(n_lanes):
            sums[other, lane] += sum_after[lane]
            sum_after[lane] += values[other, lane]


@subroutine
def add_lanes(block: Block, values: NDArray, totals: NDArray) -> None:
    """Add each values[other, lane] to totals[row, other], in the order of the row's links."""
    n_others = totals.shape[1]
    width = block.n_links

    # The two branches do the same additions. Each has its longest loop innermost.
    if n_others <= FEW_LINKS:
        for other in range(n_others):
            for column in range(width):
                for nth_row in range(block.n_rows):
                    row = block.first_row + nth_row
                    lane = nth_row * width + column
                    totals[np.uint64(row), other] += values[other, np.uint64(lane)]
    else:
        for nth_row in range(block.n_rows):
            row = block.first_row + nth_row
            for other in range(n_others):
                total = totals[row, other]
                for column in range(width):
                    lane = nth_row * width + column
                    total += values[other, np.uint64(lane)]
                totals[row, other] = total

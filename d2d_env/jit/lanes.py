"""Blocks of small matrices side by side, so that a loop over a few links becomes a long one.

A row is one channel of one drop. Each link of each row in a block has a lane, the last axis.
These functions make no arrays, since each way to make one in a kernel is slow to compile.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from d2d_env.jit.compiler import subroutine
from d2d_env.jit.interference import FEW_LINKS

_LANES = 192  # Enough to fill vectors, and few enough to stay in the processor's cache.
_MOST_LINKS = 48  # Of one row in a block, so that its memory grows only as the links do.
assert FEW_LINKS <= _MOST_LINKS  # The loops for few links take each block to hold whole rows.


class Block(NamedTuple):
    """Some whole rows, or in a large network some links of one row."""

    first_row: int
    n_rows: int
    first_link: int
    n_links: int
    n_lanes: int


def by_row(per_link: NDArray) -> NDArray:
    """From (drop, channel, ...) to (row, ...). To write through it, give an array in C order."""
    return per_link.reshape(-1, *per_link.shape[2:])


def most_lanes(n_links: int) -> int:
    return _MOST_LINKS if n_links > _MOST_LINKS else _LANES


@subroutine
def block_at(first_lane: int, n_rows: int, n_links: int) -> Block:
    """The one that starts at this place in a flattened array [row, link]."""
    row, link = first_lane // n_links, first_lane % n_links
    height = 1 if n_links > _MOST_LINKS else min(_LANES // n_links, n_rows - row)
    width = min(_MOST_LINKS, n_links - link)
    return Block(row, height, link, width, height * width)


@subroutine
def fill_products(
    block: Block, gains: NDArray, weights: NDArray, transposed: bool, products: NDArray
) -> None:
    """[other, lane]: weights[row, other] * gains[row, other, link], and 0 for the link itself.

    If `transposed`, it takes gains[row, link, other]. Unsigned indices spare a check for each.
    """
    n_others, width = weights.shape[1], block.n_links
    if n_others <= FEW_LINKS:  # The longest loop goes inside.
        for other in range(n_others):
            for place in range(width):
                tx, rx = (place, other) if transposed else (other, place)
                for nth_row in range(block.n_rows):
                    row = np.uint64(block.first_row + nth_row)
                    lane = np.uint64(nth_row * width + place)
                    products[other, lane] = weights[row, other] * gains[row, tx, rx]
    else:
        for nth_row in range(block.n_rows):
            row = np.uint64(block.first_row + nth_row)
            for other in range(n_others):
                weight = weights[row, other]
                for place in range(width):
                    link = np.uint64(block.first_link + place)
                    lane = np.uint64(nth_row * width + place)
                    gain = gains[row, link, other] if transposed else gains[row, other, link]
                    products[other, lane] = weight * gain
    for place in range(width):
        for nth_row in range(block.n_rows):
            products[block.first_link + place, nth_row * width + place] = 0.0


@subroutine
def fill_sums_without_each(start: float, n_lanes: int, values: NDArray, sums: NDArray) -> None:
    """[other, lane]: `start` plus the lane's values, but for that of `other`.

    Sums from both ends need no subtraction, which would lose digits. `sums` has a spare last row.
    """
    n_others = len(values)
    after = sums[n_others]
    for lane in range(n_lanes):
        sums[0, lane], after[lane] = start, 0.0
    for other in range(1, n_others):
        for lane in range(n_lanes):
            sums[other, lane] = sums[other - 1, lane] + values[other - 1, lane]
    for other in range(n_others - 1, -1, -1):
        for lane in range(n_lanes):
            sums[other, lane] += after[lane]
            after[lane] += values[other, lane]


@subroutine
def add_lanes(block: Block, values: NDArray, totals: NDArray) -> None:
    """Add values [other, lane] to totals [row, other], one of the row's links after another."""
    n_others, width = totals.shape[1], block.n_links
    if n_others <= FEW_LINKS:
        for other in range(n_others):
            for place in range(width):
                for nth_row in range(block.n_rows):
                    row, lane = block.first_row + nth_row, nth_row * width + place
                    totals[np.uint64(row), other] += values[other, np.uint64(lane)]
        return
    for nth_row in range(block.n_rows):
        for other in range(n_others):
            total = totals[block.first_row + nth_row, other]
            for place in range(width):
                total += values[other, np.uint64(nth_row * width + place)]
            totals[block.first_row + nth_row, other] = total

"""Blocks of small matrices side by side, so that a loop over a few links becomes a long one.

A row is one channel of one drop. Each link of each row in a block has a lane. Lanes are the last
axis, in the order of `per_link.ravel()`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from d2d_env.jit.compiler import subroutine
from d2d_env.jit.interference import FEW_LINKS

_LANES = 192  # Enough to fill vectors, and few enough to stay in the processor's cache.
_MOST_LINKS = 48  # Of one row in a block, so that its memory grows only as the links do.


def by_row(per_link: NDArray) -> NDArray:
    """From (drop, channel, ...) to (row, ...). To write through it, give an array in C order."""
    return per_link.reshape(-1, *per_link.shape[2:])


class Block(NamedTuple):
    """Some whole rows, or in a large network some links of one row."""

    first_row: int
    n_rows: int
    first_link: int
    n_links: int


@subroutine
def blocks_of(n_rows: int, n_links: int) -> list[Block]:
    height = 1 if n_links > _MOST_LINKS else _LANES // n_links
    return [
        Block(row, min(height, n_rows - row), link, min(_MOST_LINKS, n_links - link))
        for row in range(0, n_rows, height)
        for link in range(0, n_links, _MOST_LINKS)
    ]


@subroutine
def in_lanes(block: Block, per_link: NDArray) -> NDArray:
    """A view of the block's part of an array [row, link]."""
    first = block.first_row * per_link.shape[1] + block.first_link
    return per_link.ravel()[first : first + block.n_rows * block.n_links]


@subroutine
def products_in_lanes(block: Block, gains: NDArray, weights: NDArray, transposed: bool) -> NDArray:
    """[other, lane]: weights[row, other] * gains[row, other, link], and 0 for the link itself.

    If `transposed`, it takes gains[row, link, other].
    """
    (first_row, n_rows, first_link, n_links), n_others = block, weights.shape[1]
    gains, weights = gains[first_row:], weights[first_row:]
    products = np.empty((n_others, n_rows, n_links))
    if n_others <= FEW_LINKS:  # The longest loop goes inside.
        by_other = gains.transpose(0, 2, 1) if transposed else gains
        for other in range(n_others):
            for link in range(n_links):
                for row in range(n_rows):
                    products[other, row, link] = weights[row, other] * by_other[row, other, link]
    else:
        for row in range(n_rows):
            for other in range(n_others):
                weight = weights[row, other]
                for place in range(n_links):
                    at = np.uint64(first_link + place)
                    gain = gains[row, at, other] if transposed else gains[row, other, at]
                    products[other, row, place] = weight * gain
    for place in range(n_links):
        for row in range(n_rows):
            products[first_link + place, row, place] = 0.0
    return products.reshape(n_others, n_rows * n_links)


@subroutine
def sum_lanes(block: Block, values: NDArray, totals: NDArray) -> None:
    """From values [other, lane] to totals [row, other]: the sum over each row's links."""
    (first_row, n_rows, first_link, n_links), n_others = block, len(values)
    by_link, sums = values.reshape(n_others * n_rows, n_links), np.zeros(n_others * n_rows)
    totals = totals[first_row:]
    if first_link:  # It goes on from the row's last block.
        for other in range(n_others):
            sums[other] = totals[0, other]
    for link in range(n_links):
        for place in range(len(sums)):
            sums[place] += by_link[place, link]
    for other in range(n_others):
        for row in range(n_rows):
            totals[row, other] = sums[other * n_rows + row]


@subroutine
def sums_without_each(start: float, values: NDArray) -> NDArray:
    """[other, lane]: `start` plus the lane's values, but for that of `other`.

    Sums from both ends need no subtraction, which would lose digits.
    """
    n_links, n_lanes = values.shape
    sums, after = np.empty((n_links, n_lanes)), np.zeros(n_lanes)
    for lane in range(n_lanes):
        sums[0, lane] = start
    for other in range(1, n_links):
        for lane in range(n_lanes):
            sums[other, lane] = sums[other - 1, lane] + values[other - 1, lane]
    for other in range(n_links - 1, -1, -1):
        for lane in range(n_lanes):
            sums[other, lane] += after[lane]
            after[lane] += values[other, lane]
    return sums

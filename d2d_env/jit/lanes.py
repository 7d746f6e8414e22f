"""Blocks of small matrices side by side, so that a loop over a few links becomes a long one.

A row is one channel of one drop. Each link of each row in a block has a lane. Lanes are the last
axis, in the order of `per_link.ravel()`.
"""

import numpy as np
from numpy.typing import NDArray

from d2d_env.jit.compiler import subroutine
from d2d_env.jit.interference import FEW_LINKS

_LANES = 192  # Enough to fill vectors, and few enough to stay in the processor's cache.


def by_row(per_link: NDArray) -> NDArray:
    """A view of an array (drop, channel, ...) as (row, ...)."""
    return per_link.reshape(-1, *per_link.shape[2:])


@subroutine
def rows_per_block(n_links: int) -> int:
    return max(1, _LANES // n_links)


@subroutine
def products_in_lanes(gains: NDArray, weights: NDArray, transposed: bool) -> NDArray:
    """[other, lane]: weights[row, other] * gains[row, other, link], and 0 for the link itself.

    If `transposed`, it takes gains[row, link, other].
    """
    n_rows, n_links = weights.shape
    products = np.empty((n_links, n_rows, n_links))
    by_other = gains.transpose(0, 2, 1) if transposed else gains
    if n_links <= FEW_LINKS:  # The longest loop goes inside.
        for other in range(n_links):
            for link in range(n_links):
                for row in range(n_rows):
                    products[other, row, link] = weights[row, other] * by_other[row, other, link]
    else:
        for row in range(n_rows):
            for other in range(n_links):
                weight = weights[row, other]
                for link in range(n_links):
                    gain = gains[row, link, other] if transposed else gains[row, other, link]
                    products[other, row, link] = weight * gain
    for link in range(n_links):
        for row in range(n_rows):
            products[link, row, link] = 0.0
    return products.reshape(n_links, n_rows * n_links)


@subroutine
def sum_lanes(values: NDArray, totals: NDArray) -> None:
    """From [other, lane] to [row, other]: the sum over each row's links."""
    n_rows, n_links = totals.shape
    by_link, sums = values.reshape(n_links * n_rows, n_links), np.zeros(n_links * n_rows)
    for link in range(n_links):
        for place in range(len(sums)):
            sums[place] += by_link[place, link]
    for other in range(n_links):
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

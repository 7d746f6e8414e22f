"""The interference sum in vector instructions, which is twice as fast with many links."""

from numpy.typing import NDArray

from d2d_env.jit.compiler import subroutine

FEW_LINKS = 8  # Up to this many links, the plain sum is used, since the compiler unrolls it.


@subroutine
def sum_along_rows(
    noise_w: float, gains: NDArray, powers_w: NDArray, interference_w: NDArray
) -> None:
    """Fill `interference_w` (drop, channel, rx) with each receiver's interference plus noise.

    This does the same additions as `sum_interference`, in the same order, but its inner loop reads
    the gains contiguously in memory.
    """
    n_drops, n_channels, n_links = powers_w.shape
    for drop in range(n_drops):
        for k in range(n_channels):
            for rx in range(n_links):
                interference_w[drop, k, rx] = noise_w

            for tx in range(n_links):
                power_w = powers_w[drop, k, tx]
                # A link does not interfere with itself. Rather than skip rx == tx with a branch in
                # the inner loop, save that receiver's sum and restore it afterwards.
                saved_sum_w = interference_w[drop, k, tx]
                for rx in range(n_links):
                    interference_w[drop, k, rx] += power_w * gains[drop, k, tx, rx]
                interference_w[drop, k, tx] = saved_sum_w

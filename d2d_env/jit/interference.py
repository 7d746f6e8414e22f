"""The interference sum along memory, in vector instructions: twice as fast with many links."""

from numpy.typing import NDArray

from d2d_env.jit.compiler import subroutine

FEW_LINKS = 8  # Up to this many, the compiler unrolls the plain sum.


@subroutine
def sum_along_rows(
    noise_w: float, gains: NDArray, powers_w: NDArray, interference_w: NDArray
) -> None:
    """The additions of `sum_interference`, in the same order."""
    n_drops, n_channels, n_links = powers_w.shape
    for drop in range(n_drops):
        for k in range(n_channels):
            for rx in range(n_links):
                interference_w[drop, k, rx] = noise_w
            for tx in range(n_links):
                power_w, without_own_w = powers_w[drop, k, tx], interference_w[drop, k, tx]
                for rx in range(n_links):
                    interference_w[drop, k, rx] += power_w * gains[drop, k, tx, rx]
                interference_w[drop, k, tx] = without_own_w

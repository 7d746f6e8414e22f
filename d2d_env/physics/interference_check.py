"""The check that small and large networks compute the same interference.

Above `FEW_LINKS` links, `sum_interference` calls `sum_along_rows`, a faster version of the same
loop. An edit to either loop must be made in the other too.
"""

import functools

import numpy as np

from d2d_env.errors import check_agreement
from d2d_env.inputs.arrays import Array
from d2d_env.jit.interference import FEW_LINKS
from d2d_env.physics.equations import sum_interference

_N_DROPS = 32
_N_CHANNELS = 2
_N_LINKS = 4
_NOISE_W = 1e-7


@functools.cache
def check_both_interference_sums() -> None:
    """Raise a `PhysicsError` if the two loops disagree on a made-up network."""
    random = np.random.default_rng(0)
    gains = 10 ** random.uniform(-9, -1, size=(_N_DROPS, _N_CHANNELS, _N_LINKS, _N_LINKS))
    powers_w = 10 ** random.uniform(-5, -1, size=(_N_DROPS, _N_CHANNELS, _N_LINKS))

    # Silent links add no interference, but they make the network large enough for the faster loop.
    plain_sum_w = _interference_with_silent_links(gains, powers_w, n_silent=0)
    fast_sum_w = _interference_with_silent_links(gains, powers_w, n_silent=FEW_LINKS)
    check_agreement(
        fast_sum_w, plain_sum_w, f"Above {FEW_LINKS} links, sum_along_rows repeats sum_interference"
    )


def _interference_with_silent_links(gains: Array, powers_w: Array, n_silent: int) -> Array:
    """Return the interference at the original receivers, after adding `n_silent` silent links."""
    no_padding = (0, 0)
    end_padding = (0, n_silent)
    all_powers_w = np.pad(powers_w, [no_padding, no_padding, end_padding])
    all_gains = np.pad(gains, [no_padding, no_padding, end_padding, end_padding])

    interference_w = np.empty_like(all_powers_w)
    sum_interference(_NOISE_W, all_gains, all_powers_w, interference_w)
    return interference_w[..., :_N_LINKS]

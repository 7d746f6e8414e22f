"""The Lambert W function, in the form that the water level of best EE needs."""

import math

from d2d_env.jit.compiler import subroutine

_SERIES_BELOW_Z = 0.6  # Below this z, the first guess is the series about the branch point.
_SERIES_SUFFICES_BELOW_S = 0.01  # Below this s = sqrt(2 z), the series needs no refining.
_MAX_HALLEY_STEPS = 10
# Stop after a step this small, since each Halley step triples the correct digits.
_SETTLED_STEP = 1e-5


@subroutine
def one_plus_lambert_w(z: float) -> float:
    """Return v = 1 + W0((z - 1) / e), which solves e^v (v - 1) + 1 = z.

    This form stays accurate at the branch point, z = 0.
    """
    if z < _SERIES_BELOW_Z:
        s = math.sqrt(2.0 * max(z, 0.0))
        v = s * (1 - s * (1 / 3 - s * (11 / 72 - s * (43 / 540 - s * 769 / 17280))))
        if s < _SERIES_SUFFICES_BELOW_S:
            return v
    else:
        log_term = math.log(1.0 + (z - 1.0) / math.e)
        v = 1.0 + log_term * (1.0 - math.log(1.0 + log_term) / (2.0 + log_term))

    for _ in range(_MAX_HALLEY_STEPS):
        newton_step = (v - 1.0 + (1.0 - z) * math.exp(-v)) / v
        v -= newton_step / (1.0 - newton_step * (v + 1.0) / (2.0 * v))
        if abs(newton_step) < _SETTLED_STEP * min(v, 1.0):
            break
    return v

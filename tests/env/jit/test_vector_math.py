import numpy as np
import pytest

from d2d_env.jit import vector_math

RANDOM = np.random.default_rng(0)
WIDE = np.concatenate([10 ** RANDOM.uniform(-300, 300, 20_000), RANDOM.uniform(0, 3, 20_000)])
NEAR_ONE = 1 + RANDOM.normal(0, 1e-9, 1000)
SMALL = np.concatenate([RANDOM.uniform(0, 700, 9000), 10 ** RANDOM.uniform(-20, 1.1, 30_000)])


@pytest.mark.parametrize(
    ("name", "inputs"),
    [("log", [*WIDE, *NEAR_ONE, 1.0]), ("log1p", [*WIDE, 0.0]), ("expm1", [*SMALL, 0.0])],
)
def test_within_four_units_in_the_last_place_of_numpy(name, inputs):
    function = getattr(vector_math, name)
    found = np.array([function(value) for value in inputs])
    expected = getattr(np, name)(inputs)
    np.testing.assert_array_max_ulp(found, expected, maxulp=4)


def test_cos_and_sin_are_within_rounding_of_numpy():
    turns = np.concatenate([RANDOM.random(20_000), np.arange(9) / 8, [2.0**-53, 1 - 2.0**-53]])
    found = np.array([vector_math.cos_and_sin(turn) for turn in turns])
    angles = 2 * np.pi * turns
    np.testing.assert_allclose(found.T, [np.cos(angles), np.sin(angles)], rtol=0, atol=1e-15)


def test_bits_become_a_share_exactly():
    for bits in (0, 1, 2**51, 2**52 - 1, *RANDOM.integers(2**52, size=1000).tolist()):
        assert vector_math.between_0_and_1(np.uint64(bits)) == (bits + 0.5) / 2**52

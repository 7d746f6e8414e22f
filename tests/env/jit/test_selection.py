import numpy as np
import pytest
from numpy.testing import assert_array_equal

from d2d_env.jit.selection import find_strongest


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize(("n_rows", "n_links"), [(1, 1), (70, 3), (40, 8), (25, 9), (2, 300)])
def test_the_strongest_are_those_of_a_stable_sort(transposed, n_rows, n_links):
    random = np.random.default_rng(n_links)
    n_ranks = 5
    # Few values, so that there are ties and zeros.
    gains = random.choice([0.0, 1e-30, 1e-9, 0.3, 1.0], (n_rows, n_links, n_links))
    weights = random.choice([0.0, 1.0, 1e7, np.nan], (n_rows, n_links))
    shape = (n_rows, n_links, n_ranks)
    chosen = np.empty(shape, np.uint16)
    chosen_gain = np.empty(shape)
    find_strongest(transposed, gains, weights, chosen, chosen_gain)

    by_link = gains if transposed else gains.swapaxes(1, 2)
    scores = by_link * weights[:, None] * (1 - np.eye(n_links))
    scores = np.pad(np.nan_to_num(scores), [(0, 0), (0, 0), (0, n_ranks)])
    order = np.argsort(-scores, kind="stable")[..., :n_ranks]
    has_a_score = np.take_along_axis(scores, order, axis=2) > 0
    own_link = np.arange(n_links)[:, None]
    expected = np.where(has_a_score, order, own_link)

    assert_array_equal(chosen, expected)
    assert_array_equal(chosen_gain, np.take_along_axis(by_link, expected, 2))

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from d2d_env import Scenario, batch_env

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def placed(**fields):
    """Return the positions of 400 drops, and the length of each pair's link."""
    env = batch_env(400, Scenario(**fields))
    env.reset(seed=0)
    positions = env.simulator.positions
    lengths_m = np.linalg.norm(positions.transmitters_m[:, :5] - positions.receivers_m, axis=-1)
    return positions, lengths_m


@pytest.mark.parametrize("n_cells", [0, 1, 3])
def test_receivers_are_uniform_over_the_ring(n_cells):
    ring = {"min_pair_distance_m": 15, "max_pair_distance_m": 25, "cell_radius_m": 1e5}
    positions, lengths_m = placed(n_cells=n_cells, **ring)
    area_shares = (lengths_m.ravel() ** 2 - 15**2) / (25**2 - 15**2)
    assert 0 <= area_shares.min() < area_shares.max() <= 1
    assert stats.kstest(area_shares, "uniform").pvalue > 0.01

    without_a_ring, _ = placed(n_cells=n_cells, cell_radius_m=1e5)
    assert_array_equal(positions.transmitters_m[0], without_a_ring.transmitters_m[0])


@pytest.mark.parametrize("n_cells", [1, 2])
def test_the_longest_fixed_distance_fits_in_the_cell(n_cells):
    positions, lengths_m = placed(n_cells=n_cells, min_pair_distance_m=400, max_pair_distance_m=400)
    assert_allclose(lengths_m, 400)
    if n_cells == 1:
        assert np.linalg.norm(positions.receivers_m, axis=-1).max() <= 500

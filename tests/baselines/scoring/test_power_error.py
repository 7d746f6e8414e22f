import numpy as np
import pytest
from numpy.testing import assert_allclose

import d2d_baselines
import d2d_env


@pytest.mark.parametrize("preset", ["paper", "multi-cell", "urban-mobile"])
def test_a_known_share_of_the_equilibriums_powers(preset):
    @d2d_baselines.allocator
    def quieter(scenario, gains, *, equilibrium):
        is_pair = np.arange(scenario.n_links) < scenario.n_pairs
        return equilibrium.powers_w * np.where(is_pair, 0.9, 0.6)

    results = d2d_baselines.compare([quieter, "equilibrium"], preset, n_drops=3)
    assert_allclose(results["quieter"].per_drop["pair_power_error"], 0.1)
    assert_allclose(results["quieter"].per_drop["cellular_power_error"], 0.4)
    assert results["equilibrium"]["pair_power_error"] == (0, 0, 0)


def test_power_on_the_wrong_channel_counts_though_the_total_is_right():
    scenario = d2d_env.Scenario(n_pairs=1, n_cells=0, n_channels=2)
    gains = np.array([1e-3, 1e-12]).reshape(1, 2, 1, 1)

    @d2d_baselines.allocator
    def swapped(scenario, gains, *, equilibrium):
        return equilibrium.powers_w[:, ::-1]

    result = d2d_baselines.evaluate(swapped, scenario, gains=gains)
    assert result["pair_power_error"].mean == pytest.approx(2)
    assert "cellular_power_error" not in result.metrics

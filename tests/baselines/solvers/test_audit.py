"""The audit passes our own best responses in odd networks, and no response that is a little off."""

import numpy as np
import pytest

from d2d_baselines import regret
from d2d_baselines.solvers import audit
from d2d_env import PRESETS, Scenario, draw_gains
from d2d_env.errors import PhysicsError


@pytest.fixture(autouse=True)
def nothing_audited_yet():
    audit._tally.cache_clear()


@pytest.mark.parametrize("seed", range(20))
def test_no_false_alarm(seed):
    random = np.random.default_rng(seed)
    scenario = Scenario(
        n_pairs=int(random.integers(1, 5)),
        n_channels=int(random.integers(1, 5)),
        n_cells=int(random.integers(0, 3)),
        pair_max_power_w=10 ** random.uniform(-6, 1),
        circuit_power_w=10 ** random.uniform(-9, 0.5),
        noise_power_w=10 ** random.uniform(-20, 0),
        pair_min_rate=random.choice([0, 1e-6, 0.5, 30]),
    )
    shape = (100, *scenario.gains_shape)
    gains = 10 ** random.uniform(-20, 0, shape) * (random.random(shape) > 0.2)
    powers_w = 10 ** random.uniform(-9, 0, shape[:-1])
    assert np.isfinite(regret(scenario, gains, powers_w)).all()


@pytest.mark.parametrize("error", [1.002, 0.998, [[1.01], [1], [0.99]], [1] * 5 + [1.002]], ids=str)
def test_a_response_that_is_slightly_off_is_found_every_time(monkeypatch, error):
    correct = audit.water_fill_links
    monkeypatch.setattr(audit, "water_fill_links", lambda *args: correct(*args) * np.array(error))
    gains = draw_gains("paper", 30, seed=0)
    for _ in range(3):
        with pytest.raises(PhysicsError, match="disagrees with measure"):
            regret(PRESETS["paper"], gains, np.full((3, 6), 1e-3))


@pytest.mark.parametrize(
    ("scenario", "spoil"),
    [
        (Scenario(n_cells=0, pair_min_rate=500), lambda powers_w: 0.99 * powers_w),
        (Scenario(n_cells=0, fading="none"), lambda powers_w: powers_w * [[1.05], [1], [0.95]]),
    ],
    ids=["a cap unspent though the rate is short", "the right sum on the wrong channels"],
)
def test_each_kind_of_deviation_finds_its_fault(monkeypatch, scenario, spoil):
    correct = audit.water_fill_links
    monkeypatch.setattr(audit, "water_fill_links", lambda *args: spoil(correct(*args)))
    with pytest.raises(PhysicsError):
        regret(scenario, draw_gains(scenario, 30, seed=0), np.full((3, 5), 1e-3))

import numpy as np
import pytest

from d2d_baselines import compare, evaluate
from d2d_baselines.tasks.delivery import benchmark
from d2d_env import PRESETS
from d2d_env.errors import PhysicsError

FOUR_PAIRS = PRESETS["delivery"].replace(n_pairs=4, n_cells=0, n_channels=1)
# At the cap, three pairs have an SINR of 63 and need 10 slots. The fourth has 1, and would need 60.
GAINS = np.diag([63, 63, 63, 1])[None, None] * 1e-7 / 0.2


def test_an_outage_is_a_missed_deadline():
    results = compare(["full-power", "ceiling"], FOUR_PAIRS, gains=GAINS)
    means = {name: estimate.mean for name, estimate in results["full-power"].metrics.items()}
    assert means["pair_outage"] == results["ceiling"]["pair_outage"].mean == 0.25
    assert means["pair_awake"] == pytest.approx((3 * 10 + 20) / 80)
    assert means["pair_rate"] == pytest.approx((3 * 3 + 1) / 4)
    assert means["network_ee"] == pytest.approx(3 * 6 / (0.2 / 0.35 + 0.02))
    assert results["full-power"].marked == ["pair"]


def test_a_ue_above_its_ceiling_is_an_error(monkeypatch):
    monkeypatch.setattr(benchmark, "best_ee_in_hindsight", lambda slots: np.ones((1, 4)))
    with pytest.raises(PhysicsError, match="beat the delivery's ceiling"):
        evaluate("full-power", FOUR_PAIRS, gains=GAINS)

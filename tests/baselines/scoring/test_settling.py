import numpy as np
import pytest

import d2d_baselines
import d2d_env
from support import Undamped


class BySteps(d2d_baselines.Policy):
    """Every UE plays `action_at(step)`."""

    def __init__(self, action_at):
        super().__init__("paper")
        self.action_at = action_at

    def reset(self):
        self.step = 0

    def act(self, role, observations):
        if role == "pair":
            self.step += 1
        shape = (*observations.shape[:-1], 3 if role == "pair" else 1)
        return np.full(shape, self.action_at(self.step))


def test_the_fix_that_is_named_works():
    scenario = d2d_env.Scenario(pair_min_rate=10)
    with pytest.warns(UserWarning, match="not settled: its pair outage falls.*max_cycles=100"):
        early = d2d_baselines.evaluate(Undamped, scenario, 100)
    late = d2d_baselines.evaluate(Undamped, scenario, 100, max_cycles=100)
    assert late["pair_outage"].mean < early["pair_outage"].mean / 2
    assert not late.notes

    by_step = early.by_step["pair_outage"]
    fall_in_points = 100 * (by_step[10:14].mean() - by_step[16:].mean())
    assert f" {fall_in_points:.1f} points" in early.notes[0]


@pytest.mark.filterwarnings("ignore:.*has not settled")
@pytest.mark.parametrize(
    ("action_at", "is_flagged"),
    [
        (lambda step: 1 - 0.02 * step, True),
        (lambda step: 1 - 0.02 * min(step, 11), False),
        (lambda step: 0.2 + 0.6 * (step % 2), False),
    ],
    ids=["slow", "in time", "a cycle"],
)
def test_only_a_drift_is_flagged(action_at, is_flagged):
    result = d2d_baselines.evaluate(BySteps(action_at), n_drops=50, check_knows=False)
    assert bool(result.settling_note) == is_flagged


@pytest.mark.parametrize("n_drops", [1, 2, 5, 30])
def test_chance_is_not_taken_for_a_drift(n_drops):
    for seed in range(8):
        results = d2d_baselines.compare(["random", "dinkelbach"], "urban-mobile", n_drops, seed)
        assert not any(result.settling_note for result in results.values())


def test_nor_is_a_channel_that_fades_away():
    gains = d2d_env.draw_gains("paper", 30, seed=0)[:, None]
    traces = gains * 0.99 ** np.arange(21).reshape(-1, 1, 1, 1)
    result = d2d_baselines.evaluate(
        "dinkelbach", d2d_env.Scenario(cellular_min_rate=0), gains=traces
    )
    assert result.by_step["network_ee"][-1] < 0.99 * result.by_step["network_ee"][10]
    assert not result.settling_note

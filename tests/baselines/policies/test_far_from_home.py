"""Agents on other caps, and the warning where they are far from what they learnt on."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from d2d_baselines import compare, evaluate, make_policy
from d2d_env import PRESETS, Scenario, draw_gains, parallel_env


def with_cap(dbm):
    return Scenario(pair_max_power_w=f"{dbm} dBm", cellular_max_power_w=f"{dbm} dBm")


@pytest.mark.parametrize("agent", ["ppo-team", "sb3-ppo"])
def test_an_agent_sends_the_same_watts_under_a_higher_cap(agent):
    def powers_w(scenario):
        env = parallel_env(scenario)
        policy = make_policy(agent, scenario)
        observations = env.reset(seed=1)[0]
        for _ in range(3):
            observations = env.step(policy(observations))[0]
        return env.powers_w

    usual_w = powers_w(Scenario())
    assert 0 < usual_w.max() < 0.1
    assert_allclose(powers_w(with_cap(30)), usual_w, rtol=2e-3, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("dbm", [0, 10, 30])
@pytest.mark.filterwarnings("error")
def test_the_agents_keep_up_with_the_rule_from_0_to_30_dbm(dbm):
    names = ["tuned-dinkelbach", "ppo-team", "ppo-neighbours", "sb3-ppo", "apg-team"]
    results = compare(names, with_cap(dbm), 200).values()
    rule, *agents = (result["qualified_ratio"].mean for result in results)
    assert min(agents) > rule - 0.01


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"n_pairs": 11}, "n_pairs is 11 here but 5 there"),
        ({"pair_max_power_w": "40 dBm"}, "pair_max_power_w is 10 here but 0.2"),
        ({"pair_min_rate": (0.5, 0.5, 0.5, 0.5, 4)}, "pair_min_rate"),
        ({"path_loss_exponent": 2.5}, "path_loss_exponent"),
        ({"fading": "none"}, "fading is none here but rayleigh"),
        ({"measurement_noise_db": 1}, "measurement_noise_db"),
    ],
)
def test_far_scenarios_are_warned_of(changes, said):
    with pytest.warns(UserWarning, match=said):
        make_policy("ppo-team", Scenario(**changes))
    with pytest.warns(UserWarning, match=said):
        assert said in str(evaluate(make_policy("ppo-team"), Scenario(**changes), 1))


@pytest.mark.filterwarnings("error")
def test_near_ones_are_not_and_a_mix_counts():
    make_policy(
        "ppo-team", Scenario(n_pairs=10, cell_radius_m=400, max_cycles=50, bandwidth_hz=1e6)
    )
    make_policy("ppo-rate", PRESETS["downlink"].replace(n_pairs=150))
    evaluate("ppo-team", gains=draw_gains("paper", 20, 5))


def test_own_gains_are_compared_by_their_level():
    with pytest.warns(UserWarning, match="median cross gain"):
        evaluate("ppo-team", gains=draw_gains("paper", 20, 5) * (100 - 99 * np.eye(6)))


@pytest.mark.slow
def test_a_sweep_says_so_too(d2d):
    shown = d2d(
        "sweep", "--vary", "n_pairs=5,12", "--policy", "ppo-team", "--drops", 2, "--workers", 1
    ).out
    assert "At 1 of the points, ppo-team was trained on another scenario" in " ".join(shown.split())


@pytest.mark.slow
def test_a_delivery_agent_keeps_its_deadlines_under_a_lower_cap():
    scenario = PRESETS["delivery"].replace(pair_max_power_w="10 dBm", cellular_max_power_w="10 dBm")
    result = evaluate("ppo-team", scenario, 500)
    assert result["ceiling_share"].mean > 0.8
    assert not result.marked

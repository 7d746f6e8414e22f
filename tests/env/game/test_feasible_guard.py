"""The option `guard="feasible"`, which silences a UE that cannot meet its minimum rate."""

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize

import d2d_baselines
import d2d_env
from d2d_env import PRESETS, Scenario, batch_env, parallel_env
from d2d_env.game.guard import least_level
from support import Steady

WEAK = np.array([np.diag([1e-3, 1e-8])] * 3)  # At its cap, pair_1 has an SNR of 0.02.
TWO_PAIRS = Scenario(n_pairs=2, n_cells=0)


def best_rates(floors_w, cap_w):
    """Return the highest rate that the cap allows, by bisection on the water level."""
    low = np.zeros(floors_w.shape[:-1])
    high = floors_w.min(-1) + cap_w
    for _ in range(60):
        level = (low + high) / 2
        is_over = np.maximum(0, level[..., None] - floors_w).sum(-1) > cap_w
        low = np.where(is_over, low, level)
        high = np.where(is_over, level, high)
    return np.log2(np.maximum(1, low[..., None] / floors_w)).sum(-1)


def test_the_least_level_agrees_with_a_general_solver():
    def rate_surplus(powers, floors, rate):
        return np.log2(1 + powers / floors).sum() - rate

    for floors, rate in [([1.0, 2.0, 50.0], 3.0), ([4.0, 0.5, 0.7], 0.2), ([1.0, 1.0, 1.0], 9.0)]:
        floors = np.array(floors)
        keeps_rate = {"type": "eq", "fun": rate_surplus, "args": (floors, rate)}
        found = minimize(
            np.sum, np.ones(3), bounds=[(0, None)] * 3, constraints=keeps_rate, tol=1e-12
        )
        powers = np.maximum(0, least_level(floors, np.array(rate)) - floors)
        assert_allclose(powers, found.x, atol=1e-4)


@pytest.mark.parametrize("min_rate", [4.0, 14.0])
def test_a_ue_meets_its_rate_as_measured_and_is_silent_only_if_it_cannot(min_rate):
    scenario = Scenario(n_pairs=12, n_cells=0, cell_radius_m=60.0, pair_min_rate=min_rate)
    env = batch_env(60, scenario, guard="feasible")
    random = np.random.default_rng(0)
    observations = env.reset(seed=0)

    n_silent = 0
    for _ in range(4):
        floors_w = d2d_env.decode_observation(scenario, observations["pair"]).floor_w
        observations = env.step({"pair": random.uniform(-1, 1, (60, 12, 3))})[0]
        sent_w = env.powers_w.swapaxes(1, 2)
        is_silent = ~sent_w.any(axis=-1)
        measured_rates = np.log2(1 + sent_w / floors_w).sum(-1)

        assert_array_equal(is_silent, best_rates(floors_w, 0.2) < min_rate)
        assert (measured_rates[~is_silent] > min_rate * (1 - 1e-5)).all()
        n_silent += is_silent.sum()
    assert 0 < n_silent < 4 * 60 * 12


@pytest.mark.parametrize("options", [{}, {"levels": 2}, {"version": 1}])
@pytest.mark.parametrize(("guard", "weak_w"), [(True, 0.2), ("feasible", 0.0)])
def test_only_the_feasible_guard_silences_a_hopeless_ue(guard, weak_w, options):
    env = batch_env(1, TWO_PAIRS, gains=WEAK, guard=guard, **options)
    env.reset()
    actions = np.ones((1, 2), int) if "levels" in options else np.zeros((1, 2, 3))
    env.step({"pair": actions})
    assert env.powers_w[0, :, 0].sum() > 0
    assert env.powers_w[0, :, 1].sum() == pytest.approx(weak_w)


@pytest.mark.parametrize("view", ["parallel", "D2D/Pair-v0", "D2D/Central-v0"])
def test_it_acts_in_each_view(view):
    options = {"scenario": TWO_PAIRS, "gains": WEAK, "guard": "feasible"}
    if view == "parallel":
        env = parallel_env(**options)
        env.reset()
        env.step({agent: np.ones(3) for agent in env.agents})
    else:
        if "Pair" in view:
            options["index"] = 1
        env = gymnasium.make(view, **options).unwrapped
        env.reset()
        env.step(np.ones(env.action_space.shape, np.float32))

    assert env.guard == "feasible"
    assert env.simulator.links.power_w[0].astype(bool).tolist() == [True, False]


def test_a_delivery_is_given_up_only_in_its_last_slot():
    scenario = PRESETS["delivery"].replace(pair_min_rate=40.0, max_cycles=4)
    env = batch_env(5, scenario, guard="feasible", autoreset=False)
    env.reset(seed=0)
    loud = {"pair": np.ones((5, 5, 3)), "cellular": np.ones((5, 3))}
    powers_w = [env.step(loud)[3]["pair"]["power_w"] for _ in range(4)]
    assert np.all(powers_w[:3])
    assert not powers_w[3].any()


def test_a_policy_asks_for_it_and_its_result_says_so():
    loud = Steady(TWO_PAIRS, 1.0)
    loud.guard = "feasible"
    result = d2d_baselines.evaluate(loud, TWO_PAIRS, gains=WEAK)
    assert result["pair_power_w"].mean == pytest.approx(0.1)
    assert (result.guard, result.feasible_guard) == (True, True)
    assert "with the feasible guard" in str(result)

    env = gymnasium.make("D2D/Pair-v0", scenario=TWO_PAIRS, gains=WEAK, index=0, others=loud)
    env.reset()
    env.step(np.ones(3, np.float32))
    assert env.unwrapped.simulator.links.power_w[0, 1] == 0


@pytest.mark.parametrize("guard", [True, "feasible"])
@pytest.mark.parametrize("name", ["constant", "ppo-team"])
def test_a_second_guard_over_a_tuned_one_is_warned_of(name, guard):
    with pytest.warns(UserWarning, match="guard of its own"):
        d2d_baselines.evaluate(d2d_baselines.make_policy(name), batch_env(4, guard=guard), 4)


def test_a_rule_with_the_plain_guard_can_be_given_the_feasible_one():
    rule = d2d_baselines.make_policy("water-level", "urban")
    before = d2d_baselines.evaluate(rule, "urban", 400)
    rule.guard = "feasible"
    after = d2d_baselines.evaluate(rule, "urban", 400)
    assert (before.feasible_guard, after.feasible_guard) == (False, True)
    assert after.minus(before, "cellular_power_w").high < 0


def test_a_second_guard_over_a_rules_own_is_pointed_out():
    rule = d2d_baselines.make_policy("fixed-price", "urban")
    rule.guard = True
    with pytest.warns(UserWarning, match="has a guard of its own"):
        assert not d2d_baselines.evaluate(rule, "urban", 4).feasible_guard


def test_a_delivery_is_not_given_up_for_interference_that_may_be_gone():
    scenario = PRESETS["delivery"].replace(n_pairs=2, n_cells=0, max_cycles=2, pair_min_rate=9.0)
    with pytest.warns(UserWarning, match="No means|no effect"):
        env = batch_env(1, scenario, gains=np.full((3, 2, 2), 1e-2), guard="feasible")
    env.reset()
    for _ in range(2):  # At an SINR of 1, each sends 3 of its 18 bits in a slot.
        assert env.step({"pair": np.ones((1, 2, 3))})[3]["pair"]["power_w"].all()

"""The rules `fixed-price`, `probed-price`, `paced` and `constant`, and their stored constants."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize

import d2d_env
from d2d_baselines import compare, evaluate, make_policy
from d2d_baselines.policies.rules import RULES
from d2d_baselines.policies.search import climb
from d2d_baselines.policies.stored_constants import stored_constants
from d2d_baselines.policies.tuning import TunedRule
from d2d_env import PRESETS, InputError, Scenario, batch_env, parallel_env
from d2d_env.game.task import task_of


def first_observations(scenario, n_drops):
    observations = batch_env(n_drops, scenario).reset(seed=1)["pair"]
    return d2d_env.decode_observation(scenario, observations)


@pytest.mark.parametrize("price", [0.3, 3.0, 30.0])
def test_fixed_price_maximises_its_ee_less_the_price(price):
    decoded = first_observations("paper", 2)
    powers_w = make_policy("fixed-price").priced_powers_w("pair", decoded, np.array(price))
    for floors_w, chosen_w in zip(
        decoded.floor_w.reshape(-1, 3), powers_w.reshape(-1, 3), strict=True
    ):

        def loss(mw, floors_w=floors_w):
            ee = np.log2(1 + mw / 1e3 / floors_w).sum() / (mw.sum() / 1e3 / 0.35 + 0.02)
            return price / 0.01**2 * mw.sum() / 1e3 - ee

        best = minimize(loss, np.ones(3), bounds=[(0, 200)] * 3, tol=1e-12)
        assert loss(1e3 * chosen_w) == pytest.approx(best.fun, rel=1e-3)


def test_constant_sends_one_power_unless_the_guard_steps_in():
    scenario = Scenario(n_pairs=3, n_cells=0, n_channels=2)
    policy = make_policy("constant", scenario)
    policy.constants = {"pair share": 0.01, "rate margin": 1.0}
    env = parallel_env(scenario, gains=np.array([np.diag([1e-2, 1e-5, 1e-9])] * 2))
    env.step(policy(env.reset()[0]))
    # The guard tops up one channel to a total rate of 1. The other channel's SNR is 0.1.
    topped_up_w = 0.01 * (2 / 1.1 - 1)
    assert_allclose(env.powers_w, [[1e-3, topped_up_w, 0], [1e-3, 1e-3, 0]], rtol=1e-4)


def play(policy, env, seed):
    observations = env.reset(seed=seed)[0]
    while env.agents:
        observations = env.step(policy(observations))[0]
    return env.powers_w


def test_probed_price_forgets_an_episode_even_with_no_reset():
    env = parallel_env()
    used = make_policy("probed-price")
    play(used, env, seed=0)
    assert_array_equal(play(used, env, seed=1), play(make_policy("probed-price"), env, seed=1))


def test_probed_price_is_quieter_where_its_probe_heard_more():
    def settled_w(first_cross_gain):
        scenario = Scenario(n_pairs=2, n_cells=0, n_channels=1)
        policy = make_policy("probed-price", scenario)
        policy.constants = make_policy("probed-price").constants
        trace = np.tile(1e-2 * np.eye(2), (1, 21, 1, 1, 1))
        trace[0, :2, 0, 0, 1] = first_cross_gain
        trace[0, :2, 0, 1, 0] = first_cross_gain
        return play(policy, parallel_env(scenario, gains=trace), seed=0).sum()

    assert settled_w(1e-2) < 0.8 * settled_w(1e-5)


@pytest.mark.parametrize(("preset", "holds"), [("dense", True), ("urban-mobile", False)])
def test_probed_price_holds_its_powers_only_while_its_gains_stand_still(preset, holds):
    policy = make_policy("probed-price", preset)
    policy.constants |= {"step share": 0.2}  # So that it is far from settled.
    env = batch_env(3, preset)
    observations = env.reset(seed=0)
    for _ in range(12):
        observations = env.step(policy(observations))[0]

    decoded = d2d_env.decode_observation(preset, observations["pair"])
    assert np.array_equal(policy.next_powers_w("pair", decoded), decoded.last_power_w) == holds


def test_climbing_crosses_flat_ground_to_the_best_of_the_grids():
    def score(constants):
        x, y = constants.values()
        return max(1.0, 50 - (x - 9) ** 2 - 0.1 * (x - y) ** 2 - (y - 5) ** 2)

    grids = {"x": (0, *range(-3, 15)), "y": (7, *range(12))}
    everywhere = [{"x": x, "y": y} for x in grids["x"] for y in grids["y"]]
    assert climb(score, grids, most_passes=6) == max(everywhere, key=score)


def test_probed_price_refuses_one_pair_at_a_time():
    observations = parallel_env().reset(seed=0)[0]
    with pytest.raises(InputError, match="all 5 pairs"):
        make_policy("probed-price")({"pair_0": observations["pair_0"]})


def test_probed_price_refuses_a_batch_in_parts():
    env = batch_env(3)
    policy = make_policy("probed-price")
    observations = env.step(policy(env.reset(seed=0)))[0]
    with pytest.raises(InputError, match="with all drops"):
        policy({role: of_role[:2] for role, of_role in observations.items()})


@pytest.mark.parametrize("scenario", ["paper", "urban-mobile"])
def test_probed_price_needs_no_reset_between_episodes_of_version_1(scenario):
    env = batch_env(20, scenario, version=1, autoreset=False)
    policy = make_policy("probed-price", scenario, version=1)
    last_ee = []
    for _ in range(2):
        observations = env.reset(seed=0)
        for _ in range(20):
            observations, _, _, infos = env.step(policy(observations))
        last_ee.append(infos["pair"]["ee"])
    np.testing.assert_array_equal(*last_ee)


@pytest.mark.filterwarnings("error")
def test_probed_price_plays_a_longer_episode_with_no_warning():
    assert play(make_policy("probed-price"), parallel_env(max_cycles=25), seed=0).any()


@pytest.mark.slow
def test_a_rule_tunes_for_the_steps_on_which_a_short_episode_is_scored():
    scenario = Scenario(max_cycles=10)
    for_long = make_policy("fixed-price", scenario)
    for_long.constants = make_policy("fixed-price").constants
    tuned, untuned = compare(["fixed-price", for_long], scenario, 300).values()
    assert tuned["cellular_outage"].mean < untuned["cellular_outage"].mean / 3
    assert tuned["qualified_ratio"].mean > untuned["qualified_ratio"].mean


def test_paced_splits_its_payload_as_a_brute_force_search_does():
    scenario = PRESETS["delivery"].replace(n_channels=1, max_cycles=6, pair_min_rate=2.0)
    policy = make_policy("paced", scenario)
    decoded = first_observations(scenario, 40)
    policy.constants = {"circuit share": 1.0}
    n_parts, powers_w = policy.cheapest_plan("pair", decoded, decoded.floor_w)

    parts = np.arange(1, 7)
    plans_w = decoded.floor_w * (2 ** (12 / parts) - 1)
    is_allowed = (plans_w <= 0.2) | (parts == 6)
    energy = np.where(is_allowed, parts * (plans_w / 0.35 + 0.02), np.inf)

    assert_array_equal(n_parts, 1 + energy.argmin(axis=-1))
    assert_allclose(powers_w, decoded.floor_w * (2 ** (12 / n_parts[..., None]) - 1), rtol=1e-4)
    assert len(np.unique(n_parts)) > 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "n_drops", "weakest_first"),
    [
        ("paper", 300, ["constant", "tuned-dinkelbach", "fixed-price", "probed-price"]),
        ("dense", 100, ["constant", "water-level", "fixed-price", "probed-price"]),
        ("delivery", 200, ["constant", "water-level", "paced"]),
        ("delivery-dense", 100, ["water-level", "paced"]),
    ],
)
def test_the_rules_stand_in_this_order(preset, n_drops, weakest_first):
    results = compare(weakest_first, preset, n_drops).values()
    scores = [result[result.ranked_by].mean for result in results]
    assert (np.diff(scores) > 0).all()
    assert not any(result.marked for result in results)


@pytest.mark.slow
def test_a_search_that_starts_with_too_much_outage_finds_its_way_out():
    scenario = PRESETS["urban-mobile"].replace(n_pairs=4)
    results = compare(["constant", "fixed-price"], scenario, 200, objective="rate")
    assert results["fixed-price"].minus(results["constant"], "sum_rate").low > 0
    assert not results["fixed-price"].marked


def test_every_tuned_rule_has_constants_on_every_preset():
    for scenario in PRESETS.values():
        for rule in RULES[scenario.task].values():
            for objective in task_of(scenario).objectives:
                stored = stored_constants(rule, scenario.replace(bandwidth_hz=1e6), objective)
                assert bool(stored) == issubclass(rule, TunedRule)
                assert not stored_constants(rule, scenario.replace(n_pairs=3), objective)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tuned-dinkelbach", "constant"])
def test_the_search_makes_the_stored_constants_again(name):
    rule = make_policy(name)
    assert rule.tune() == rule.constants


def test_results_record_the_constants(d2d):
    constants = make_policy("fixed-price").constants
    assert evaluate("fixed-price", n_drops=2).constants == constants
    shown = json.loads(d2d("bench", "--policy", "fixed-price", "--drops", 2, "--json").out)
    assert shown["results"]["fixed-price"]["constants"] == constants


def test_rounding_does_not_move_a_tuned_rule_off_the_presets():
    """Gains that differ in the seventh digit stand for another machine's rounding."""
    scenario = Scenario(n_pairs=50)
    policy = make_policy("water-level", scenario)
    levels = {"pair level": 0.0025, "cellular level": 0.006}
    policy.constants = {"rate margin": 4.0, "pair threshold": 0, "cellular threshold": 0} | levels
    gains = d2d_env.draw_gains(scenario, 4, seed=0)
    nudged = gains * (1 + 1e-7 * np.random.default_rng(0).normal(size=gains.shape))

    with pytest.warns(UserWarning, match="your data"):
        first = evaluate(policy, scenario, gains=gains)["network_ee"]
        second = evaluate(policy, scenario, gains=nudged)["network_ee"]
    assert first.mean == pytest.approx(second.mean, rel=1e-5)

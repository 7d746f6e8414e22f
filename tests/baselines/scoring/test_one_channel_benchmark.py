import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from d2d_baselines import (
    Policy,
    allocator,
    compare,
    evaluate,
    make_policy,
    regret,
    solve_equilibrium,
)
from d2d_env import PRESETS, InputError, Scenario, batch_env, draw_gains

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PRESET = PRESETS["one-channel"]


@pytest.mark.slow
def test_the_baselines_on_the_preset():
    results = compare(["dinkelbach", "ppo-selfish", "matching", "fixed-price", "optimum"], PRESET)
    assert results["dinkelbach"]["pair_regret"].mean <= 0.003
    assert results["ppo-selfish"]["pair_regret"].mean <= 0.02
    assert results["optimum"]["qualified_ratio"].low >= 1.05
    assert results["fixed-price"]["qualified_ratio"].mean > 1.04
    assert results["matching"]["qualified_ratio"].mean > 0.99
    assert not any(result.marked for result in results.values())


@pytest.mark.slow
def test_drops_without_an_equilibrium_are_counted_with_how_far_off_they_are():
    gains = draw_gains(PRESET, 60, seed=0, stream="evaluation")
    found = solve_equilibrium(PRESET, gains)
    result = evaluate("dinkelbach", PRESET, 60)
    worst = regret(PRESET, gains, found.powers_w).max(axis=1)[~found.converged]
    assert result.n_unsettled == len(worst) > 0
    assert_allclose(result.unsettled_regrets, worst)
    assert f"median of {np.median(worst):.1%}" in " ".join(str(result).split())


@pytest.mark.slow
def test_inertia_plays_a_drop_alike_in_any_batch_and_every_time():
    by_name = evaluate("dinkelbach", PRESET, 30)
    policy = make_policy("dinkelbach", PRESET)
    for n_envs in (1, 4):
        result = evaluate(policy, batch_env(n_envs, PRESET), 12)
        assert_array_equal(result.per_drop["network_ee"], by_name.per_drop["network_ee"][:, :12])
        assert result.knows_check == "passed"

    reseeded = evaluate(make_policy("dinkelbach", PRESET, seed=1), PRESET, 30)
    assert reseeded["network_ee"] != by_name["network_ee"]


def test_the_rules_pick_the_best_channel_or_a_random_one():
    env = batch_env(400, PRESET)
    observations = env.reset(seed=0)
    strongest = np.einsum("dkii->dik", env.gains)[:, :5].argmax(axis=-1)
    for name in ("dinkelbach", "full-power", "constant", "fixed-price", "random"):
        actions = make_policy(name, PRESET, seed=0)(observations)["pair"]
        assert_array_equal((actions > -1).sum(axis=-1), 1)
        on_the_best = (actions.argmax(axis=-1) == strongest).mean()
        if name == "random":
            assert on_the_best == pytest.approx(1 / 3, abs=0.04)
        else:
            assert on_the_best == 1
        if name == "full-power":
            assert (actions.max(axis=-1) == 1).all()


@pytest.mark.slow
def test_an_agent_under_a_lower_cap_spends_it_on_its_one_channel():
    tight = PRESET.replace(pair_max_power_w="0 dBm")
    assert evaluate("ppo-selfish", tight, 20)["pair_power_w"].mean > 9e-4


@pytest.mark.slow
def test_an_allocator_cannot_spread():
    def wanted_w(scenario, gains):
        return np.broadcast_to([[0.1], [0.15], [0.12]], gains.shape[:-1])

    with pytest.warns(UserWarning, match="one channel alone. Only the largest"):
        result = evaluate(allocator(wanted_w), PRESET, 3)
    assert result["pair_power_w"].mean == pytest.approx(0.15)
    assert result["cellular_power_w"].mean == pytest.approx(0.37 / 3)
    assert not result.over_cap_share


def first_level(observations):
    return {role: np.ones(of_role.shape[:2], int) for role, of_role in observations.items()}


@pytest.mark.slow
def test_levels_in_the_papers_game_name_this_task():
    class Declared(Policy):
        levels = 3

        def act(self, role, observations):
            return np.ones(observations.shape[:2], int)

    for policy, played in ((Declared, "paper"), (first_level, batch_env(2, levels=3))):
        with pytest.raises(InputError, match=r"uses them all.*task=one-channel"):
            evaluate(policy, played, 2)
    with pytest.warns(UserWarning, match="measured against pairs that may use them all"):
        evaluate(Declared, "delivery", 2)
    with pytest.warns(UserWarning, match="measured against pairs that may use them all"):
        evaluate(Declared, "paper", 2, objective="rate")
    for scenario in (PRESET, Scenario(n_channels=1), Scenario(n_pairs=0)):
        assert not evaluate(Declared, scenario, 2).caution
    assert not evaluate(lambda _: 1, gymnasium.make("D2D/Cellular-v0", levels=3), 2).caution

import numpy as np
import pytest
from numpy.testing import assert_allclose

import d2d_env
from d2d_env import Scenario


@pytest.mark.parametrize(("objective", "weight"), [("rate", 1), ("ee", 4), ("rate", 0.5)])
def test_team_and_difference_follow_the_objective_and_the_weight(objective, weight):
    scenario = Scenario(n_pairs=2, n_channels=2, n_cells=2, cell_radius_m=80)
    rewards = {}
    for reward in ("team", "difference"):
        env = d2d_env.parallel_env(
            scenario, reward=reward, objective=objective, cellular_weight=weight
        )
        env.reset(seed=0)
        actions = {agent: np.full(env.action_space(agent).shape, 0.3) for agent in env.agents}
        rewards[reward] = list(env.step(actions)[1].values())

    ue_of_link = np.array([[0, 1, 2, 4], [0, 1, 3, 5]])  # Each channel has a row.
    weights = [1, 1] + [weight] * 4

    def total(silent_ue=None):
        powers_w = env.powers_w * (ue_of_link != silent_ue)
        links = d2d_env.measure(scenario, env.gains, powers_w)
        return getattr(links, objective) @ weights

    assert_allclose(rewards["team"], total())
    assert_allclose(rewards["difference"], [total() - total(ue) for ue in range(6)], rtol=1e-9)


def test_the_difference_reward_of_a_network_that_takes_several_blocks():
    scenario = d2d_env.Scenario(n_pairs=140, n_cells=0, n_channels=2)
    env = d2d_env.batch_env(2, scenario, reward="difference")
    env.reset(seed=0)
    actions = np.random.default_rng(0).uniform(-1, 0, (2, 140, 2))
    rewards = env.step({"pair": actions})[1]["pair"]

    with_all = d2d_env.measure(scenario, env.gains, env.powers_w).network_ee
    for ue in (0, 47, 48, 139):
        without = d2d_env.measure(scenario, env.gains, env.powers_w * (np.arange(140) != ue))
        np.testing.assert_allclose(rewards[:, ue], with_all - without.network_ee, atol=1e-8)

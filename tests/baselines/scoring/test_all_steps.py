import numpy as np
import pytest

from d2d_baselines import compare, evaluate, make_policy, solve_equilibrium
from d2d_env import PRESETS, batch_env, measure

MOVING = PRESETS["urban-mobile"]


@pytest.mark.parametrize("scenario", [PRESETS["paper"], MOVING, MOVING.replace(max_cycles=25)])
def test_it_is_all_rewards_over_those_of_each_steps_equilibrium(scenario):
    env = batch_env(4, scenario, stream="evaluation", autoreset=False)
    observations = env.reset(seed=0)
    policy = make_policy("fractional", scenario)
    earned = 0.0
    selfish = 0.0
    for _ in range(scenario.max_cycles):
        observations, rewards, *_ = env.step(policy(observations))
        earned += np.hstack(list(rewards.values())).sum()
        powers_w = solve_equilibrium(scenario, env.gains).powers_w
        selfish += measure(scenario, env.gains, powers_w).ee.sum()

    results = compare(["fractional", "equilibrium"], scenario, 4)
    assert results["fractional"]["all_steps_ratio"].mean == pytest.approx(earned / selfish)
    if scenario.speed_m_per_s:  # A solver is then asked only about the scored steps.
        assert "all_steps_ratio" not in results["equilibrium"].metrics
    else:
        assert results["equilibrium"]["all_steps_ratio"].mean == pytest.approx(1)


def test_silence_in_the_unscored_steps_halves_it_and_leaves_the_score():
    steps = iter(range(20))

    def late(observations):
        action = -0.5 if next(steps) >= 10 else -1.0
        return {"pair": np.full((4, 5, 3), action), "cellular": np.full((4, 3, 1), action)}

    result = evaluate(late, batch_env(4), 4, check_knows=False)
    assert result["all_steps_ratio"].mean == pytest.approx(result["equilibrium_ratio"].mean / 2)

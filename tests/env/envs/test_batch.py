import numpy as np
import pytest
from numpy.testing import assert_array_equal

import d2d_env
from d2d_env import InputError

ACTIONS = {"pair": np.zeros((4, 5, 3)), "cellular": np.zeros((4, 3, 1))}


def test_the_last_step_starts_the_next_drops():
    batch = d2d_env.batch_env(4, max_cycles=2)
    batch.reset(seed=0)
    before, rewards, truncated, _ = batch.step(ACTIONS)
    assert not truncated

    observations, last_rewards, truncated, infos = batch.step(ACTIONS)
    assert truncated
    assert_array_equal(infos["pair"]["final_observation"], before["pair"])
    assert_array_equal(last_rewards["pair"], rewards["pair"])
    assert_array_equal(batch.gains, d2d_env.draw_gains("paper", 8, seed=0)[4:])
    assert (observations["cellular"][..., 2] == -1).all()


def test_bad_actions_name_the_agent_and_the_copy():
    batch = d2d_env.batch_env(4)
    batch.reset()
    bad = np.zeros((4, 5, 3))
    bad[2, 1, 0] = np.nan

    with pytest.raises(InputError, match="pair_1 in copy 2"):
        batch.step(ACTIONS | {"pair": bad})
    with pytest.raises(InputError, match=r"Give \(4, 5, 3\)"):
        batch.step(ACTIONS | {"pair": np.zeros((4, 3, 5))})
    with pytest.raises(InputError, match="cellular is missing"):
        batch.step({"pair": ACTIONS["pair"]})
    assert not batch.powers_w.any()


def test_results_are_the_callers_own_and_the_state_is_read_only():
    batch = d2d_env.batch_env(4)
    batch.reset(seed=0)
    observations, rewards, _, infos = batch.step(ACTIONS)
    expected_observations = observations["pair"].copy()
    expected_ee = rewards["pair"].copy()

    for returned in (observations["pair"], rewards["pair"], infos["pair"]["ee"]):
        returned[:] = 0

    assert_array_equal(batch.infos()["pair"]["ee"], expected_ee)
    assert_array_equal(batch.step(ACTIONS)[0]["pair"], expected_observations)
    with pytest.raises(ValueError, match="read-only"):
        batch.gains[0] = 0

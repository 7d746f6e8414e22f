"""An environment that takes its seed before its first reset, and is then sent to workers."""

import pickle

import numpy as np
import pytest

import d2d_env
import d2d_train


def first_gains(env):
    env.reset()
    return env.simulator.links.gains


@pytest.mark.parametrize(
    "make",
    [lambda: d2d_env.torchrl_env(2, seed=3), lambda: d2d_train.make_vec_env(n_envs=2, seed=3)],
)
def test_each_copy_branches_off_repeatably(make):
    def of_copies(env):
        return [first_gains(pickle.loads(pickle.dumps(env))) for _ in range(2)]

    env = make()
    first, second = of_copies(env)
    assert not np.array_equal(first, second)
    assert np.array_equal([first, second], of_copies(make()))
    assert np.array_equal(first_gains(env), d2d_env.draw_gains("paper", 2, seed=3))

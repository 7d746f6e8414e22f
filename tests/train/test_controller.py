"""A model of Central-v0 scores what it earns in that environment."""

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from d2d_baselines import evaluate
from d2d_env import PRESETS, InputError, parallel_env
from d2d_train import as_policy


def central(scenario, **options):
    return DummyVecEnv([lambda: gymnasium.make("D2D/Central-v0", scenario=scenario, **options)])


def learnt(env):
    model = PPO("MlpPolicy", env, n_steps=22, batch_size=22, n_epochs=1, seed=0).learn(22)
    model.policy.action_net.weight.data *= 30  # So that its actions depend on what it sees.
    return model


def earned(model, env):
    """Each step's reward on the first drop."""
    env.seed(0)
    observations, rewards = env.reset(), []
    for _ in range(20):
        observations, reward, *_ = env.step(model.predict(observations, deterministic=True)[0])
        rewards.append(reward[0])
    return np.array(rewards)


@pytest.mark.parametrize("preset", ["paper", "urban-mobile", "gaussian"])
@pytest.mark.filterwarnings("error")
def test_live_loaded_and_as_a_zip(tmp_path, preset):
    model, path = learnt(central(preset)), tmp_path / "model.zip"
    model.save(path)
    wanted = earned(model, central(preset, stream="evaluation"))
    for policy in (as_policy(model), as_policy(PPO.load(path), preset), path):
        result = evaluate(policy, preset, 1)
        assert_allclose(result.by_step["network_ee"], wanted, rtol=1e-3)
        assert result.knows == "everything"


def test_with_wrappers_and_observe_on_a_delivery():
    def wrapped(**options):
        return VecFrameStack(central("delivery", observe=own_rate, **options), 2)

    def own_rate(links):
        return links.rate

    model = learnt(wrapped())
    wanted = earned(model, wrapped(stream="evaluation")).sum()
    assert evaluate(as_policy(model), "delivery", 1)["network_ee"].mean == pytest.approx(
        wanted, 1e-4
    )


def test_what_does_not_fit(tmp_path):
    model, path = learnt(VecNormalize(central("paper"))), tmp_path / "model.zip"
    model.save(path)
    with pytest.raises(InputError, match="learnt under a wrapper"):
        evaluate(path, n_drops=1)
    with pytest.warns(UserWarning, match="VecNormalize"):
        as_policy(PPO.load(path), "paper")
    with pytest.raises(InputError, match="n_pairs is 6 here but 5"):
        evaluate(as_policy(model), PRESETS["paper"].replace(n_pairs=6), 1)
    with pytest.raises(InputError, match="learnt on Central-v0"):
        as_policy(PPO.load(path), "paper", role="pair")
    with pytest.raises(InputError, match="cannot act on the UEs' observations"):
        as_policy(model)(parallel_env().reset()[0])

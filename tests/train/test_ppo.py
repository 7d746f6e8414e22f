"""The learner's arithmetic, against values worked out by other means."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy import special, stats

import d2d_env
from d2d_train import TrainingSettings
from d2d_train.advantages import subtract_group_baseline
from d2d_train.ppo import PpoLearner, clipped_loss


def test_twins_are_the_same_ue_in_the_copies_of_one_drop():
    values = np.array([[[1.0, 10], [3, 30], [100, 7], [200, 7]]])  # (step, copy, UE)
    expected = [[[-1, -10], [1, 10], [-50, 0], [50, 0]]]
    twins = TrainingSettings(copies_per_drop=2)
    assert_allclose(subtract_group_baseline(values, twins.group_size), expected)
    no_twins = TrainingSettings(twins=False)
    assert_allclose(subtract_group_baseline(values, no_twins.group_size), values - 358 / 8)


def test_the_clipped_loss_by_hand():
    ratios = torch.tensor([1.5, 1.5, 0.5, 0.5, 1.1], requires_grad=True)
    loss = clipped_loss(ratios.log(), torch.tensor([2.0, -2, 1, -1, 3]))
    loss.backward()
    assert loss.item() == pytest.approx(-(1.2 * 2 - 1.5 * 2 + 0.5 - 0.8 + 1.1 * 3) / 5, rel=1e-5)
    # No push on a ratio that has already gone far enough in the right direction.
    assert_allclose(ratios.grad, np.array([0, 2, -1, 0, -3]) / 5, atol=1e-6)


@pytest.mark.parametrize("preset", ["paper", "delivery"])
def test_the_actors_loss_against_scipys_distributions(preset):
    torch.manual_seed(0)
    env = d2d_env.batch_env(8, preset)
    task = env.scenario.task
    settings = TrainingSettings(width=8).completed(task)
    agent = PpoLearner(3, settings.features_and_head(task), settings)
    fields = env.simulator.layouts["pair"].split(env.reset(seed=0)["pair"])
    samples = agent.explore(fields, np.zeros((8, 5)), torch.Generator().manual_seed(0))[1]

    def probabilities():
        """Return the probability of each sample's choices, and that of its being awake."""
        outputs = agent.actor(samples.inputs).detach().numpy().reshape(40, 3, -1)
        spread = agent.log_std.mean().exp().item()
        density = stats.norm.pdf(samples.actions, np.tanh(outputs[..., 0]), spread).prod(axis=1)
        awake = special.expit(outputs[..., 1].sum(axis=1)) if task == "delivery" else np.ones(40)
        return np.where(samples.is_awake, awake * density, 1 - awake), awake

    old = probabilities()[0]
    agent.actor.last.bias.data += 0.05
    agent.log_std.data += 0.1
    new, awake = probabilities()

    ratios = new / old
    advantages = np.random.default_rng(0).normal(size=40)
    surrogate = np.minimum(ratios * advantages, np.clip(ratios, 0.8, 1.2) * advantages)
    expected = -surrogate.mean() - 0.01 * stats.bernoulli.entropy(awake).mean()
    is_clipped = abs(ratios - 1) > 0.2
    assert 0 < is_clipped.mean() < 1
    loss = agent.actor_loss(samples, torch.tensor(advantages))
    assert loss.item() == pytest.approx(expected, rel=1e-4)

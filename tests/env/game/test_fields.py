"""Sizes, columns, padding and decoding follow from the declared fields."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import d2d_env
from d2d_baselines.policies.trained.features_and_head import FeaturesAndHead
from d2d_env import InputError, Scenario
from d2d_env.game import scales, task
from d2d_env.game.fields import LINK_FIELDS, Field
from d2d_env.game.scales import LOGARITHM, RATE
from d2d_env.scenario.fields import CHECKS_BY_TASK
from support import random_actions

SINR = Field("sinr", "channel", LOGARITHM)
MORE = (
    Field("rate", "ue", RATE),
    SINR,
    Field("ee", "victim"),
    Field("share", "interferer", read=lambda links: links.powers_w / 0.2),
)


@pytest.fixture
def scenario_with(request):
    """Yield a function that returns a scenario of the game with the given fields.

    The edited game is registered under the test's name until the test ends.
    """
    name = request.node.name.lower()

    def make(fields, **changes):
        attributes = {"name": name, "environment": name, "fields": fields}
        task.register_task(type("Edited", (task.Task,), attributes))
        return Scenario(task=name, **changes)

    yield make
    task.TASKS.pop(name, None)
    CHECKS_BY_TASK.pop(name, None)


def one_step(scenario, **options):
    """Return an environment after one random step, and that step's observations."""
    env = d2d_env.parallel_env(scenario, **options)
    env.reset(seed=0)
    return env, env.step(random_actions(env))[0]


@pytest.mark.parametrize(
    "fields", [(*LINK_FIELDS, *MORE), (*MORE, *LINK_FIELDS[::-1])], ids=["after", "before"]
)
def test_fields_of_each_kind_in_any_order(scenario_with, fields):
    scenario = scenario_with(fields, n_cells=2)
    env, observations = one_step(scenario, neighbours=2)
    plain = one_step(scenario.replace(task="game"), neighbours=2)[1]
    links = d2d_env.measure(scenario, env.gains, env.powers_w)

    assert env.observation_space("pair_0").shape == (3 * (4 + 2 * 14) + 3 + 1,)
    for agent, ue, channels, link in [
        ("pair_3", 3, slice(3), 3),
        ("cellular_4", 9, slice(1, 2), 6),
    ]:
        assert observations[agent] in env.observation_space(agent)
        decoded = d2d_env.decode_observation(scenario, observations[agent])
        usual = d2d_env.decode_observation("paper", plain[agent])
        for field in LINK_FIELDS:
            assert_array_equal(getattr(decoded, field.name), getattr(usual, field.name))
        assert_array_equal(decoded.interferers.gain, usual.interferers.gain)

        assert_allclose(decoded.sinr, links.sinr[channels, link], rtol=1e-5)
        assert_allclose(decoded.rate, links.rate[ue], rtol=1e-5)
        assert_allclose(decoded.interferers.share, decoded.interferers.power_w / 0.2, rtol=1e-5)
        min_rate = np.where(decoded.victims.is_cellular, 0.1, 0.5)
        rate = decoded.victims.rate_over_minimum * min_rate
        assert_allclose(decoded.victims.ee, rate / decoded.victims.consumption_w, rtol=1e-4)


def test_padding_keeps_each_field_and_adds_zeros(scenario_with):
    scenario = scenario_with((*LINK_FIELDS, *MORE[:2]))
    short_env, _ = one_step(scenario, pad=False)
    padded_env, _ = one_step(scenario, pad=True)
    short = short_env.reset(seed=1)[0]
    padded = padded_env.reset(seed=1)[0]
    assert_array_equal(padded["cellular_2"], np.insert(short["cellular_2"], 4, np.zeros(8)))


def test_a_measured_field_is_late_like_the_gain(scenario_with):
    late = Field("late", "channel", LOGARITHM, read=lambda links: links.sinr, is_measured=True)
    scenario = scenario_with((*LINK_FIELDS, SINR, late), measurement_delay_steps=1)
    env, observations = one_step(scenario)
    first = d2d_env.decode_observation(scenario, observations["pair_0"])
    observations = env.step(random_actions(env, seed=1))[0]
    second = d2d_env.decode_observation(scenario, observations["pair_0"])

    assert_array_equal(second.late, first.sinr)
    assert (second.sinr != first.sinr).all()


def test_a_field_with_no_feature_reaches_the_network_as_it_is(scenario_with):
    scenario = scenario_with((*LINK_FIELDS, *MORE))
    env, observations = one_step(scenario, neighbours=2)
    fields = env.simulator.layouts["pair"].split(observations["pair_0"])
    for features in (True, False):
        inputs = FeaturesAndHead(0.05, scenario.task, 2, features).with_all_fields().inputs(fields)
        assert_array_equal(inputs[:, -6], fields["sinr"])
        assert_array_equal(inputs[:, -5], fields["rate"])
        assert_array_equal(inputs[:, -4::2], fields["victims.ee"])
        assert_array_equal(inputs[:, -3::2], fields["interferers.share"])
    assert fields["victims.ee"].max() > 8  # Beyond any clipping.


@pytest.mark.parametrize(
    ("field", "message"),
    [
        (Field("colour", "ue"), "Links has no colour"),
        (Field("rate", "channel"), r"needs values of shape \(1, 3, 6\)"),
        (Field("loss", "ue", LOGARITHM, read=lambda links: links.rate - 1), "cannot hold"),
        (Field("fast", "ue", RATE, read=lambda links: links.rate + 1e4), "cannot hold"),
        (Field("gain", "ue"), "name nothing twice"),
    ],
    ids=["unknown", "shape", "negative", "large", "twice"],
)
def test_a_field_that_cannot_work_says_why(scenario_with, field, message):
    with pytest.raises(InputError, match=message):
        one_step(scenario_with((*LINK_FIELDS, field)))


@pytest.mark.parametrize(
    "name", ["AS_IT_IS", "LOGARITHM", "RATE", "AMOUNT", "COUNT", "FLAG", "ACTION"]
)
def test_each_scale_undoes_itself(name):
    scale = getattr(scales, name)
    values = np.array([0, 1] if name == "FLAG" else [0, 1, 7])
    assert_allclose(scale.decode(scale.encode(values)), values, rtol=1e-6, atol=1e-12)

"""Every option, through every view, by each way of making that view and of giving that option.

A view is reduced to an episode of copy 0 under fixed actions. Its gains, its length, and the
rewards and last observation must be those of a plain `parallel_env` with the same option.
"""

import functools
import inspect
import warnings

import gymnasium
import numpy as np
import pettingzoo
import pytest
import supersuit
import torch
from numpy.testing import assert_allclose
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor

import d2d_env
from d2d_env import InputError, Positions, Scenario, draw_gains
from d2d_env.envs.adjustable import FIXED_NAMES, OPTION_NAMES
from d2d_train import make_vec_env
from support import Steady

ACTION = -0.4
CHOICE = 2  # With `levels`, this is the second level on the first channel.
BASE = {"scenario": Scenario(max_cycles=3, pair_min_rate=20), "reward": "team"}
SETTABLE = {
    "scenario": Scenario(cell_radius_m=100, max_cycles=4),
    "max_cycles": 5,
    "reward": "rate",
    "qos_penalty": 50.0,
    "objective": "rate",
    "cellular_weight": 4.0,
}
_POINTS_M = np.random.default_rng(0).uniform(-20, 20, (1, 13, 2))
FIXED = {
    "neighbours": 1,
    "observe": lambda links: links.rate,
    "gains": draw_gains("paper", 1, seed=9),
    "positions": Positions(_POINTS_M[:, :8], _POINTS_M[:, 8:]),
    "stream": "validation",
}
OF_LEARNERS = {"guard": True, "levels": 3}  # They do not act on fixed players.
AT_RESET = {
    "seed": {"seed": 7},
    "first_drop": {"options": {"first_drop": 3}},
    "gains": {"options": {"gains": draw_gains("paper", 1, seed=9)[0]}},
}


def action_in(space, shape=()):
    """Return the fixed action for this space, repeated over the leading `shape`."""
    value = ACTION if space.dtype.kind == "f" else CHOICE
    return np.full((*shape, *space.shape), value)


def fixed_actions(agents):
    return {agent: np.full(3 if agent.startswith("pair") else 1, ACTION) for agent in agents}


def fixed_players(scenario):
    return Steady(scenario, ACTION)


class Parallel:
    """A driver of PettingZoo's parallel view, and the base of the other views' drivers.

    `step` returns pair_0's observation and reward, and whether the episode is over.
    """

    def __init__(self, make, **options):
        self.env = make(**options)

    @property
    def simulator(self):
        return self.env.unwrapped.simulator

    def set(self, name, value):
        setattr(self.env, name, value)

    def reset(self, seed=0, options=None):
        self.env.reset(seed=seed, options=options)

    def action(self, agent):
        return action_in(self.env.action_space(agent))

    def step(self):
        actions = {agent: self.action(agent) for agent in self.env.agents}
        observations, rewards, *_ = self.env.step(actions)
        return observations["pair_0"], rewards["pair_0"], not self.env.agents


class Watts(Parallel):
    def action(self, agent):
        return d2d_env.action_to_power(super().action(agent), 0.2)


class TurnByTurn(Parallel):
    def step(self):
        for agent in self.env.possible_agents:
            self.env.step(self.action(agent))
        _, _, terminated, truncated, _ = self.env.last()
        return self.env.observe("pair_0"), self.env.rewards["pair_0"], terminated or truncated


class Batch(Parallel):
    @property
    def simulator(self):
        return self.env.simulator

    def step(self):
        shapes = {"pair": (2, 5), "cellular": (2, 3)}
        actions = {role: action_in(self.env.action_space(role), shapes[role]) for role in shapes}
        observations, rewards, is_over, infos = self.env.step(actions)
        pair_rows = infos["pair"].get("final_observation", observations["pair"])
        return pair_rows[0, 0], rewards["pair"][0, 0], is_over


class TorchRL(Batch):
    def step(self):
        value = CHOICE if self.env.levels else ACTION
        actions = self.env.full_action_spec.zero().apply(lambda zero: zero + value)
        after = self.env.step(actions)["next"]
        return (
            after["pair", "observation"][0, 0],
            after["pair", "reward"][0, 0, 0],
            after["done"][0],
        )


class Gym(Parallel):
    def set(self, name, value):
        self.env.set_wrapper_attr(name, value)

    def step(self):
        observation, reward, *ends, _ = self.env.step(action_in(self.env.action_space))
        return observation, reward, any(ends)


class GymVector(Parallel):
    @property
    def simulator(self):
        return getattr(self.env, "envs", [self.env])[0].unwrapped.simulator

    def set(self, name, value):
        self.env.set_attr(name, value)

    def step(self):
        observations, rewards, *ends, _ = self.env.step(action_in(self.env.action_space))
        return observations[0], rewards[0], np.any(ends)


class SB3(GymVector):
    @property
    def simulator(self):
        return self.env.get_attr("simulator")[0]

    def reset(self, seed=0, options=None):
        self.env.seed(seed)
        self.env.set_options([options] * self.env.num_envs if options else None)
        self.env.reset()

    def step(self):
        actions = action_in(self.env.action_space, [self.env.num_envs])
        observations, rewards, dones, infos = self.env.step(actions)
        return infos[0].get("terminal_observation", observations[0]), rewards[0], dones[0]


class SuperSuit(Parallel):
    @property
    def simulator(self):
        return self.env.par_env.simulator

    def set(self, name, value):
        setattr(self.env.par_env, name, value)

    def step(self):
        observations, rewards, *ends, infos = self.env.step(action_in(self.env.action_space, [8]))
        return infos[0].get("terminal_observation", observations[0]), rewards[0], np.any(ends)


def gym_views(name, **more):
    """Return the entries of `VIEWS` for the three ways to make one Gymnasium environment."""
    env_id = f"d2d_baselines:D2D/{name}-v0"
    vector = functools.partial(gymnasium.make_vec, env_id, 2, **more)
    return {
        f"gymnasium.make {name}": (Gym, functools.partial(gymnasium.make, env_id, **more)),
        f"make_vec {name}": (GymVector, vector),
        f"make_vec sync {name}": (GymVector, functools.partial(vector, vectorization_mode="sync")),
    }


def pair_env(**options):
    return gymnasium.make("d2d_baselines:D2D/Pair-v0", others=fixed_players, **options).unwrapped


def in_the_papers_terms(make, *arguments, **options):
    """Return `make` with version 0 and the EE reward, in place of its defaults for training."""
    return functools.partial(make, *arguments, **options, version=0, reward="ee")


VIEWS = {
    "parallel_env": (Parallel, d2d_env.parallel_env),
    "padded": (Parallel, functools.partial(d2d_env.parallel_env, pad=True)),
    "pettingzoo.make": (Parallel, functools.partial(pettingzoo.make, "parallel", "D2D/d2d-v0")),
    "ActionsInWatts": (Watts, lambda **o: d2d_env.ActionsInWatts(d2d_env.parallel_env(**o))),
    "raw_env": (TurnByTurn, d2d_env.raw_env),
    "env": (TurnByTurn, d2d_env.env),
    "pettingzoo.make aec": (TurnByTurn, functools.partial(pettingzoo.make, "aec", "D2D/d2d-v0")),
    "batch_env": (Batch, functools.partial(d2d_env.batch_env, 2)),
    "torchrl_env": (TorchRL, in_the_papers_terms(d2d_env.torchrl_env, 2)),
    **gym_views("Pair", others=fixed_players),
    **gym_views("Cellular", others=fixed_players),
    **gym_views("Central"),
    "make_vec_env": (SB3, in_the_papers_terms(make_vec_env, n_envs=2, others=fixed_players)),
    "make_vec_env all": (
        SB3,
        lambda **o: VecMonitor(in_the_papers_terms(make_vec_env, role="all")(**o)),
    ),
    "DummyVecEnv": (SB3, lambda **o: DummyVecEnv([lambda: pair_env(**o)])),
    "SuperSuit": (
        SuperSuit,
        lambda **o: supersuit.pettingzoo_env_to_vec_env_v1(d2d_env.parallel_env(pad=True, **o)),
    ),
}


def make(name, **options):
    """Return a driver of the named view, made with these options on top of `BASE`."""
    kind, build = VIEWS[name]
    return kind(build, **BASE | options)


def episode(view, **at_reset):
    """Play one episode, and return its gains, its rewards and its last observation."""
    view.reset(**at_reset)
    gains = view.simulator.links.gains[0]

    rewards = []
    is_over = False
    while not is_over:
        observation, reward, is_over = view.step()
        rewards.append(float(reward))
    return {"gains": gains, "rewards": np.array(rewards), "observation": np.asarray(observation)}


def expected_episode(name, at_reset, **options):
    """Return the episode that the named view should show, as a plain `parallel_env` plays it.

    Cellular-v0 and Central-v0 show another agent's part of the same episode.
    """
    view = make("parallel_env", **options)
    expected = episode(view, **at_reset)

    view.reset(**at_reset)
    env = view.env
    rewards_by_step = []
    while env.agents:
        observations, rewards, *_ = env.step(fixed_actions(env.agents))
        rewards_by_step.append(rewards)

    if "Cellular" in name:
        expected["rewards"] = np.array([rewards["cellular_0"] for rewards in rewards_by_step])
        expected["observation"] = observations["cellular_0"]
    if "Central" in name:
        expected["rewards"] = np.array([sum(rewards.values()) for rewards in rewards_by_step])
        observed = [row[-1] for row in observations.values()] if "observe" in options else []
        expected["observation"] = np.append(env.state(), observed)
    return expected


def assert_acts(name, view, at_reset=None, **options):
    """Assert that the view plays the expected episode, and that the options change that episode."""
    at_reset = at_reset or {}
    expected = expected_episode(name, at_reset, **options)
    for part, found in episode(view, **at_reset).items():
        atol = 0 if part == "gains" else 1e-5
        assert found.shape == expected[part].shape
        assert_allclose(found, expected[part], rtol=1e-4, atol=atol)

    usual = expected_episode(name, {})
    assert any(not np.array_equal(expected[part], usual[part]) for part in usual)


def test_no_option_is_left_out():
    arguments = {*inspect.signature(d2d_env.batch_env).parameters} - {"n_envs", "autoreset"}
    arguments.remove("version")  # test_version_1.py takes that through every view.
    assert arguments == {*SETTABLE, *FIXED, *OF_LEARNERS}
    assert {*SETTABLE} == {*OPTION_NAMES}
    assert {*FIXED, *OF_LEARNERS} <= {*FIXED_NAMES}


@pytest.mark.parametrize("name", VIEWS)
def test_options_at_the_start(name):
    for option, value in (SETTABLE | FIXED).items():
        if option == "neighbours" and "Central" in name:
            with pytest.raises(InputError, match="adds nothing"):
                make(name, neighbours=value)
        else:
            assert_acts(name, make(name, **{option: value}), **{option: value})

    delivery = d2d_env.PRESETS["delivery"].replace(max_cycles=6)
    assert_acts(name, make(name, scenario=delivery), scenario=delivery)


@pytest.mark.parametrize("name", VIEWS)
@pytest.mark.parametrize("option", OF_LEARNERS)
def test_options_that_act_on_the_learners_alone(name, option):
    def powers_w(view_name, **options):
        view = make(view_name, **options)
        view.reset()
        view.step()
        return view.simulator.links.power_w[0]

    if (name, option) == ("ActionsInWatts", "levels"):
        with pytest.raises(InputError, match="leave out levels"):
            make(name, levels=3)
        return

    ues = np.arange(8)
    if "Cellular" in name:
        is_learner = ues == 5
    elif "Pair" in name or name == "DummyVecEnv":
        is_learner = ues == 0
    elif name == "make_vec_env":
        is_learner = ues < 5
    else:
        is_learner = np.ones(8, bool)

    options = {option: OF_LEARNERS[option]}
    with_option_w = powers_w("parallel_env", **options)
    without_w = powers_w("parallel_env")
    assert not np.isclose(with_option_w, without_w).any()
    expected_w = np.where(is_learner, with_option_w, without_w)
    assert_allclose(powers_w(name, **options), expected_w, rtol=1e-5)


@pytest.mark.parametrize("name", VIEWS)
def test_options_that_are_set_later(name):
    for option, value in SETTABLE.items():
        view = make(name)
        view.set(option, value)
        assert_acts(name, view, **{option: value})


@pytest.mark.parametrize("name", VIEWS)
def test_options_of_a_reset(name):
    for at_reset in AT_RESET.values():
        assert_acts(name, make(name), at_reset)


@pytest.mark.parametrize("name", VIEWS)
def test_setting_a_fixed_option_is_never_ignored_in_silence(name):
    for option, value in (FIXED | OF_LEARNERS | {"version": 1}).items():
        if option == "observe" and VIEWS[name][0] is TurnByTurn:
            continue  # In this view, `observe` is PettingZoo's own method.
        view = make(name)
        view.reset()
        with (
            warnings.catch_warnings(action="error"),
            pytest.raises((AttributeError, InputError, UserWarning)),
        ):
            view.set(option, value)


@pytest.mark.parametrize("name", [name for name in VIEWS if VIEWS[name][0] in (Gym, GymVector)])
def test_gymnasiums_max_episode_steps_sets_a_length_that_was_not_chosen(name):
    view = make(name, scenario="paper", max_episode_steps=25)
    assert_acts(name, view, scenario="paper", max_cycles=25)
    assert len(episode(make(name, max_episode_steps=25))["rewards"]) == 3


@pytest.mark.parametrize(
    "name",
    [name for name in VIEWS if "Pair" in name or "Cellular" in name or name == "make_vec_env"],
)
def test_others_and_index(name):
    if name == "make_vec_env":
        view = make(name, others="full-power")
        learners = [0, 1, 2, 3, 4]
    else:
        view = make(name, others="full-power", index=2)
        learners = [7] if "Cellular" in name else [2]
    view.reset()
    view.step()

    quiet = np.flatnonzero(view.simulator.links.power_w[0] < 0.1).tolist()
    assert quiet == learners
    with warnings.catch_warnings(action="error"), pytest.raises((InputError, UserWarning)):
        view.set("others", "random")


@pytest.mark.parametrize(
    "name", [name for name in VIEWS if name not in ("batch_env", "torchrl_env")]
)
def test_render_mode(name):
    view = make(name, render_mode="ansi")
    view.reset()
    single = view.env.envs[0] if name == "DummyVecEnv" else view.env
    assert "network EE" in str(single.render())


@pytest.mark.parametrize(
    ("kind", "build"), [(Parallel, "parallel_env"), (TurnByTurn, "env"), (TurnByTurn, "raw_env")]
)
def test_the_delivery_by_its_own_name(kind, build):
    scenario = d2d_env.PRESETS["delivery"].replace(max_cycles=3)
    for option, value in (FIXED | {"max_cycles": 5, "reward": "ee", "qos_penalty": 9.0}).items():
        options = BASE | {"scenario": scenario, option: value}
        view = kind(getattr(d2d_env.delivery_v0, build), **options)
        assert_acts("parallel_env", view, **options)


def test_a_wrappers_subclass_may_keep_its_own_reward():
    env = d2d_env.ActionsInWatts(d2d_env.parallel_env())
    with pytest.warns(UserWarning, match="stays on the wrapper"):
        env.reward = 0.0
    assert (env.reward, env.unwrapped.reward) == (0.0, "ee")


def test_sb3s_rows_cannot_have_options_of_their_own():
    venv = make_vec_env(n_envs=2)
    with pytest.raises(InputError, match="share their reset options"):
        venv.set_options([{"first_drop": row // 5} for row in range(10)])


@pytest.mark.parametrize("scenario", ["paper", "delivery"])
def test_supersuits_last_infos_keep_the_episodes_end(scenario):
    plain = make("padded", scenario=scenario)
    view = make("SuperSuit", scenario=scenario)
    plain.reset()
    view.reset()
    while plain.env.agents:
        *_, plain_infos = plain.env.step({agent: np.zeros(3) for agent in plain.env.agents})
        *_, infos = view.env.step(np.zeros((8, 3)))

    last_info = plain_infos["pair_0"]
    assert last_info["ee"] > 0
    assert {name: infos[0][f"last_episode_{name}"] for name in last_info} == last_info


def test_a_tensor_with_a_gradient_is_told_to_detach():
    env = d2d_env.batch_env()
    env.reset()
    with pytest.raises(InputError, match="detach"):
        env.step({"pair": torch.zeros(1, 5, 3, requires_grad=True), "cellular": np.zeros((1, 3))})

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

ACTION, CHOICE = -0.4, 2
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
    """With `levels`, the second on the first channel."""
    return np.full((*shape, *space.shape), ACTION if space.dtype.kind == "f" else CHOICE)


def fixed_actions(observations):
    return {a: np.full(3 if a.startswith("pair") else 1, ACTION) for a in observations}


def fixed_players(scenario):
    return Steady(scenario, ACTION)


class Parallel:
    """`step` gives pair_0's observation and reward, and whether the episode is over."""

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
        seen, rewards, *_ = self.env.step({agent: self.action(agent) for agent in self.env.agents})
        return seen["pair_0"], rewards["pair_0"], not self.env.agents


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
        seen, rewards, is_over, infos = self.env.step(
            {r: action_in(self.env.action_space(r), shapes[r]) for r in shapes}
        )
        seen = infos["pair"].get("final_observation", seen["pair"])
        return seen[0, 0], rewards["pair"][0, 0], is_over


class TorchRL(Batch):
    def step(self):
        actions = self.env.full_action_spec.zero().apply(
            lambda zero: zero + (CHOICE if self.env.levels else ACTION)
        )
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
        seen, reward, *ends, _ = self.env.step(action_in(self.env.action_space))
        return seen, reward, any(ends)


class GymVector(Parallel):
    @property
    def simulator(self):
        return getattr(self.env, "envs", [self.env])[0].unwrapped.simulator

    def set(self, name, value):
        self.env.set_attr(name, value)

    def step(self):
        seen, rewards, *ends, _ = self.env.step(action_in(self.env.action_space))
        return seen[0], rewards[0], np.any(ends)


class SB3(GymVector):
    @property
    def simulator(self):
        return self.env.get_attr("simulator")[0]

    def reset(self, seed=0, options=None):
        self.env.seed(seed)
        self.env.set_options(options and [options] * self.env.num_envs)
        self.env.reset()

    def step(self):
        seen, rewards, dones, infos = self.env.step(
            action_in(self.env.action_space, [self.env.num_envs])
        )
        return infos[0].get("terminal_observation", seen[0]), rewards[0], dones[0]


class SuperSuit(Parallel):
    @property
    def simulator(self):
        return self.env.par_env.simulator

    def set(self, name, value):
        setattr(self.env.par_env, name, value)

    def step(self):
        seen, rewards, *ends, infos = self.env.step(action_in(self.env.action_space, [8]))
        return infos[0].get("terminal_observation", seen[0]), rewards[0], np.any(ends)


def gym_views(name, **more):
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
    """For a view whose defaults are those for training."""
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
    kind, build = VIEWS[name]
    return kind(build, **BASE | options)


def episode(view, **at_reset):
    view.reset(**at_reset)
    gains, rewards, is_over = view.simulator.links.gains[0], [], False
    while not is_over:
        seen, reward, is_over = view.step()
        rewards.append(float(reward))
    return {"gains": gains, "rewards": np.array(rewards), "observation": np.asarray(seen)}


def expected_episode(name, at_reset, **options):
    """Cellular-v0 and Central-v0 show another agent's part of the same episode."""
    view = make("parallel_env", **options)
    expected, env, paid = episode(view, **at_reset), view.env, []
    view.reset(**at_reset)
    while env.agents:
        seen, rewards, *_ = env.step(fixed_actions(env.agents))
        paid.append(rewards)
    if "Cellular" in name:
        expected["rewards"] = np.array([rewards["cellular_0"] for rewards in paid])
        expected["observation"] = seen["cellular_0"]
    if "Central" in name:
        expected["rewards"] = np.array([sum(rewards.values()) for rewards in paid])
        observed = [row[-1] for row in seen.values()] if "observe" in options else []
        expected["observation"] = np.append(env.state(), observed)
    return expected


def assert_acts(name, view, at_reset=None, **options):
    expected = expected_episode(name, at_reset or {}, **options)
    for part, found in episode(view, **at_reset or {}).items():
        assert found.shape == expected[part].shape
        assert_allclose(found, expected[part], rtol=1e-4, atol=1e-5 * (part != "gains"))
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
        (view := make(view_name, **options)).reset()
        view.step()
        return view.simulator.links.power_w[0]

    if (name, option) == ("ActionsInWatts", "levels"):
        with pytest.raises(InputError, match="leave out levels"):
            make(name, levels=3)
        return
    options, is_learner = {option: OF_LEARNERS[option]}, np.ones(8, bool)
    if "Pair" in name or "Cellular" in name or name == "DummyVecEnv":
        is_learner = np.arange(8) == (5 if "Cellular" in name else 0)
    elif name == "make_vec_env":
        is_learner = np.arange(8) < 5
    with_it, without = powers_w("parallel_env", **options), powers_w("parallel_env")
    assert not np.isclose(with_it, without).any()
    assert_allclose(powers_w(name, **options), np.where(is_learner, with_it, without), rtol=1e-5)


@pytest.mark.parametrize("name", VIEWS)
def test_options_that_are_set_later(name):
    for option, value in SETTABLE.items():
        (view := make(name)).set(option, value)
        assert_acts(name, view, **{option: value})


@pytest.mark.parametrize("name", VIEWS)
def test_options_of_a_reset(name):
    for at_reset in AT_RESET.values():
        assert_acts(name, make(name), at_reset)


@pytest.mark.parametrize("name", VIEWS)
def test_setting_a_fixed_option_is_never_ignored_in_silence(name):
    for option, value in (FIXED | OF_LEARNERS | {"version": 1}).items():
        if not (option == "observe" and VIEWS[name][0] is TurnByTurn):  # PettingZoo's method.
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
    "name", [n for n in VIEWS if "Pair" in n or "Cellular" in n or n == "make_vec_env"]
)
def test_others_and_index(name):
    learner = 0 if name == "make_vec_env" else 2
    view = make(name, others="full-power", **{"index": learner} if learner else {})
    view.reset()
    view.step()
    quiet = np.flatnonzero(view.simulator.links.power_w[0] < 0.1).tolist()
    assert quiet == ([7 if "Cellular" in name else 2] if learner else [0, 1, 2, 3, 4])
    with warnings.catch_warnings(action="error"), pytest.raises((InputError, UserWarning)):
        view.set("others", "random")


@pytest.mark.parametrize("name", [n for n in VIEWS if n not in ("batch_env", "torchrl_env")])
def test_render_mode(name):
    (view := make(name, render_mode="ansi")).reset()
    single = view.env.envs[0] if name == "DummyVecEnv" else view.env
    assert "network EE" in str(single.render())


@pytest.mark.parametrize(
    ("kind", "build"), [(Parallel, "parallel_env"), (TurnByTurn, "env"), (TurnByTurn, "raw_env")]
)
def test_the_delivery_by_its_own_name(kind, build):
    scenario = d2d_env.PRESETS["delivery"].replace(max_cycles=3)
    for option, value in (FIXED | {"max_cycles": 5, "reward": "ee", "qos_penalty": 9.0}).items():
        options = BASE | {"scenario": scenario, option: value}
        assert_acts("parallel_env", kind(getattr(d2d_env.delivery_v0, build), **options), **options)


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
    plain, view = make("padded", scenario=scenario), make("SuperSuit", scenario=scenario)
    plain.reset(), view.reset()
    while plain.env.agents:
        ended = plain.env.step({agent: np.zeros(3) for agent in plain.env.agents})[4]["pair_0"]
        info = view.env.step(np.zeros((8, 3)))[4][0]
    assert ended["ee"] > 0
    assert {name: info[f"last_episode_{name}"] for name in ended} == ended


def test_a_tensor_with_a_gradient_is_told_to_detach():
    env = d2d_env.batch_env()
    env.reset()
    with pytest.raises(InputError, match="detach"):
        env.step({"pair": torch.zeros(1, 5, 3, requires_grad=True), "cellular": np.zeros((1, 3))})

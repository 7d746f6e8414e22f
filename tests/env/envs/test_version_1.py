"""Version 1, against the physics, version 0 and the paper's best response."""

import functools

import gymnasium
import numpy as np
import pytest
import supersuit
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test

import d2d_env
from d2d_baselines import best_response, make_policy
from d2d_env import PRESETS, InputError, Scenario, batch_env, d2d_v1, draw_gains, measure
from d2d_env.game import version_1
from d2d_env.scenario.radio import radio_of
from support import Steady

GAMES = [name for name, scenario in PRESETS.items() if scenario.task == "game"]


def make_vec_env(*arguments, **options):
    """Call `d2d_train.make_vec_env`, or skip the test if Stable-Baselines3 is missing."""
    pytest.importorskip("stable_baselines3")
    from d2d_train import make_vec_env

    return make_vec_env(*arguments, **options)


def step_all(env, action):
    """Step with the same action for every agent, on every channel."""
    return env.step({agent: np.full(env.action_space(agent).shape, action) for agent in env.agents})


def test_an_action_is_a_step_in_db_from_the_start():
    env = d2d_v1.parallel_env()
    env.reset(seed=0)
    levels_db = []
    for action in (0.0, 1.0, -0.4, -7.0):
        step_all(env, action)
        levels_db.append(10 * np.log10(env.powers_w / 0.2))
    expected_db = np.broadcast_to(np.array([-20, -15, -17, -22])[:, None, None], (4, 3, 6))
    assert_allclose(levels_db, expected_db, atol=0.01)


def test_a_ue_reaches_silence_and_its_cap_and_comes_back():
    env = d2d_v1.parallel_env(max_cycles=40)
    env.reset(seed=0)
    for action, n_steps, total_w in ((-1, 7, 0.0), (1, 11, 0.2), (-1, 11, 0.0)):
        for _ in range(n_steps):
            infos = step_all(env, action)[4]
        assert_allclose([info["power_w"] for info in infos.values()], total_w, rtol=1e-12)


def test_the_observation_is_the_documented_one():
    env = d2d_v1.parallel_env(Scenario(pair_max_power_w=0.1, cellular_min_rate=0.3))
    first = env.reset(seed=0)[0]
    observations = step_all(env, 0.5)[0]
    links = measure(env.scenario, env.gains, env.powers_w)
    noise_w = env.scenario.noise_power_w

    def of_channel(channel, link, cap_w):
        return [
            np.log10(cap_w / links.floor_w[channel, link]) / 2 - 1,
            np.log10(links.interference_w[channel, link] / noise_w) / 2 - 0.5,
            2 * d2d_env.power_to_action(env.powers_w[channel, link], cap_w)[0],
        ]

    pair = [entry for channel in range(3) for entry in of_channel(channel, 1, 0.1)]
    assert_allclose(observations["pair_1"], [*pair, -0.2, np.log(1.5), -1], atol=1e-5)
    padding = [0] * 6
    cellular = [*of_channel(2, 5, 0.2), *padding, np.log10(0.2) / 5, np.log(1.3), 1]
    assert_allclose(observations["cellular_2"], cellular, atol=1e-5)

    start_w = d2d_env.decode_observation(env.scenario, first["pair_0"], version=1).last_power_w
    assert_allclose(start_w, 0.001, rtol=1e-5)
    decoded = d2d_env.decode_observation(env.scenario, observations["cellular_2"], version=1)
    assert_allclose(decoded.floor_w, links.floor_w[2, 5:], rtol=1e-5)


@pytest.mark.parametrize("preset", GAMES)
def test_the_observation_has_about_unit_spread_and_a_size_of_its_own(preset):
    env = batch_env(8, preset, version=1)
    policy = make_policy("dinkelbach", preset, version=1)
    observations = env.reset(seed=0)
    for _ in range(5):
        observations = env.step(policy(observations))[0]

    layout = env.simulator.version.layouts["pair"]
    for key, values in layout.split(observations["pair"]).items():
        assert np.sqrt(np.square(values).mean()) < 3, key
    all_entries = np.concatenate([rows.ravel() for rows in observations.values()])
    assert 0.5 < all_entries.std() < 1.5

    old_sizes = {
        batch_env(1, preset, neighbours=neighbours).observation_space(role).shape
        for role in observations
        for neighbours in (0, 2)
    }
    for neighbours in (0, 2):
        new = batch_env(1, preset, neighbours=neighbours, version=1)
        assert new.observation_space("pair") == new.observation_space("cellular")
        assert new.observation_space("pair").shape not in old_sizes


DEAD_FIRST_CHANNEL = draw_gains("paper", 2, seed=0) * (np.arange(3) > 0)[:, None, None]
OPTIONS = [
    {},
    {"neighbours": 2, "observe": lambda links: links.rate, "guard": True},
    {"scenario": "urban-mobile", "neighbours": 1},
    {"scenario": Scenario(n_cells=2, n_pairs=2, n_channels=1), "reward": "difference"},
    {"scenario": Scenario(n_pairs=0)},
    {"scenario": "gaussian", "reward": "rate"},
    {"gains": DEAD_FIRST_CHANNEL},
]


def assert_rows_convert(role, old_layout, old_rows, new_layout, new_rows):
    """Assert that each version's observations convert to those of the other."""
    converted = version_1.from_version_0(old_layout, new_layout, role, old_rows)
    assert_allclose(new_rows, converted, atol=1e-5)
    padded = old_layout.convert(old_rows, new_layout.in_version(0, new_layout.n_channels))
    assert_allclose(version_1.to_version_0(new_layout, new_rows), padded, atol=1e-5)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("options", OPTIONS)
def test_it_is_version_0_under_the_equations_of_version_1(options):
    """Check the kernels against the plain functions that convert between the versions."""
    new = batch_env(2, version=1, **options)
    old = batch_env(2, **{"reward": "scaled"} | options)
    random = np.random.default_rng(0)
    roles = d2d_env.scenario.roles.roles_of(old.scenario)
    new_observations = new.reset(seed=3)
    old_observations = old.reset(seed=3)

    for step in range(6):
        new_actions = {}
        old_actions = {}
        for role in roles:
            old_layout = old.simulator.layouts[role]
            new_layout = new.simulator.version.layouts[role]
            old_rows = old_observations[role]
            last_power = old_layout.split(old_rows)["last_power_w"]
            if step == 0:
                last_power[...] = version_1.START  # This is a view, so it changes `old_rows`.

            assert_rows_convert(role, old_layout, old_rows, new_layout, new_observations[role])

            n_envs, n_ues, n_own_channels = last_power.shape
            new_actions[role] = random.uniform(-1, 1, (n_envs, n_ues, new_layout.n_channels))
            on_own_channels = new_actions[role][..., :n_own_channels]
            old_actions[role] = version_1.stepped(last_power.astype(float), on_own_channels)

        new_observations, new_rewards, *_ = new.step(new_actions)
        old_observations, old_rewards, *_ = old.step(old_actions)
        assert_allclose(new.powers_w, old.powers_w, rtol=1e-9)
        assert_array_equal(new.gains, old.gains)
        for role in roles:
            assert_allclose(new_rewards[role], old_rewards[role], rtol=1e-9)


def scaled_rewards(scenario, gains, powers_w):
    """Return the environment's rewards (tries, UEs) for powers (tries, K, links) on one drop."""
    env = batch_env(len(powers_w), scenario, reward="scaled", gains=gains)
    env.reset()
    by_role = {
        "pair": powers_w[..., :-1].transpose(0, 2, 1),
        "cellular": powers_w[..., -1:],
    }
    actions = {role: d2d_env.power_to_action(role_w, 0.2) for role, role_w in by_role.items()}
    rewards = env.step(actions)[1]
    return np.hstack([rewards["pair"], rewards["cellular"]])


@settings(max_examples=25)
@given(
    seed=st.integers(0, 1000),
    ue=st.sampled_from([0, 5]),
    min_rate=st.sampled_from([0.0, 0.1, 1.4, 3.0, 12.0, 25.0, 60.0]),
)
def test_the_scaled_reward_peaks_at_the_papers_best_response(seed, ue, min_rate):
    scenario, random = (
        Scenario(pair_min_rate=min_rate, cellular_min_rate=min_rate),
        np.random.default_rng(seed),
    )
    gains, is_own = draw_gains(scenario, 1, seed)[0], radio_of(scenario).owner == ue
    others_w = 10 ** random.uniform(-5, -2, (3, 6))
    best_w = best_response(scenario, gains, others_w)

    # The tries lie near the best response and far from it, on all channels at once and on each.
    spreads = np.repeat([0.003, 0.1, 2.0], 200)[:, None, None]
    factors = np.exp(spreads * random.normal(size=(600, 3, 1)))
    factors[::2] = factors[::2, :1]
    tries_w = np.concatenate(
        [best_w[None], best_w * factors, 10 ** random.uniform(-6, -0.5, (200, 3, 6))]
    )
    rewards = scaled_rewards(scenario, gains, np.where(is_own, tries_w, others_w))[:, ue]

    # An action has seven digits, which a steep penalty magnifies.
    assert rewards[0] > 0
    assert rewards.max() <= rewards[0] * (1 + 2e-5)


def test_the_scaled_reward_is_the_documented_one():
    scenario = Scenario(cellular_min_rate=4.0)
    gains = draw_gains(scenario, 1, seed=0)[0]
    powers_w = np.full((3, 6), 0.002)
    links = measure(scenario, gains, powers_w)
    eta = scenario.pa_efficiency
    circuit_w = scenario.circuit_power_w
    noise_w = scenario.noise_power_w

    pair_alone = np.log2(1 + gains[:, 0, 0] * 2 * eta * circuit_w / 3 / noise_w).sum()
    cellular_alone = np.log2(1 + gains[0, 5, 5] * eta * circuit_w / noise_w)
    missed_rate_factor = (links.rate[5] / 4) ** (4 * np.log(2))
    expected = [
        links.ee[0] / (pair_alone / (4 * circuit_w)),
        links.ee[5] / (cellular_alone / (2 * circuit_w)) * missed_rate_factor,
    ]

    assert links.rate[5] < 4
    rewards = scaled_rewards(scenario, gains, powers_w[None])[0]
    assert_allclose(rewards[[0, 5]], expected, rtol=1e-5)


def holding_the_start(scenario):
    return Steady(scenario, version_1.START)


def two_steps_in(view, **options):
    """Return the observation and reward of a UE at each of two steps up in power.

    The other UEs hold their power.
    """
    if options.get("levels"):
        up = np.int64(5)
        hold = up
    else:
        up = np.full(3, 0.5, np.float32)
        hold = np.zeros(3, np.float32)
    rows = np.array([up] + [hold] * 7)  # Each UE has a row, and pair_0 has the first.

    if view in ("Pair", "Cellular"):
        env = gymnasium.make(f"D2D/{view}-v1", others=holding_the_start, **options)
        env.reset(seed=0)
        return [env.step(up)[:2] for _ in range(2)]
    if view == "make_vec":
        env = gymnasium.make_vec("D2D/Pair-v1", 2, others=holding_the_start, **options)
        env.reset(seed=0)
        return two_steps_of(0, env, np.stack([up, up]))
    if view in ("all", "pair"):
        others = holding_the_start if view == "pair" else "dinkelbach"
        env = make_vec_env(role=view, others=others, seed=0, version=1, **options)
        env.reset()
        return two_steps_of(0, env, rows[: env.num_envs])
    if view == "torchrl":
        return two_steps_in_torchrl(rows, **options)

    env = d2d_v1.parallel_env(**options)
    env.reset(seed=0)
    if view == "supersuit":
        return two_steps_of(0, supersuit.pettingzoo_env_to_vec_env_v1(env), rows)
    learner = "cellular_0" if view == "parallel, cellular" else "pair_0"
    actions = dict.fromkeys(env.agents, hold) | {learner: up}
    return two_steps_of(learner, env, actions)


def two_steps_of(row_or_agent, env, actions):
    """Step twice, and return the observation and reward of that row or agent at each step."""
    steps = []
    for _ in range(2):
        observations, rewards, *_ = env.step(actions)
        steps.append((observations[row_or_agent], rewards[row_or_agent]))
    return steps


def two_steps_in_torchrl(rows, **options):
    """Step TorchRL's view twice, and return pair_0's observation and reward at each step."""
    torch = pytest.importorskip("torch")
    env = d2d_env.torchrl_env(1, seed=0, version=1, **options)
    env.reset()

    pair_rows, cellular_rows = torch.tensor(rows[None]).split([5, 3], dim=1)
    actions = env.full_action_spec.zero()
    actions["pair", "action"] = pair_rows
    actions["cellular", "action"] = cellular_rows

    steps = [env.step(actions.clone())["next", "pair"] for _ in range(2)]
    return [(step["observation"][0, 0], step["reward"][0, 0, 0]) for step in steps]


@pytest.mark.parametrize(
    "view", ["Pair", "Cellular", "make_vec", "all", "pair", "torchrl", "supersuit"]
)
def test_every_view_plays_alike(view):
    plain = "parallel, cellular" if view == "Cellular" else "parallel"
    each_options = [
        {},
        {"scenario": "urban-mobile", "neighbours": 1, "observe": lambda links: links.rate},
    ]
    if view in ("all", "torchrl", "supersuit"):  # These act on the learners alone.
        each_options += [{"levels": 4}, {"guard": True, "scenario": Scenario(pair_min_rate=25)}]

    for options in each_options:
        found_steps = two_steps_in(view, **options)
        expected_steps = two_steps_in(plain, **options)
        for found, expected in zip(found_steps, expected_steps, strict=True):
            assert_allclose(found[0], expected[0], atol=1e-5)
            assert_allclose(found[1], expected[1], rtol=1e-4)


def test_with_levels_the_actions_are_version_0s():
    new = d2d_v1.parallel_env(levels=4)
    old = d2d_env.parallel_env(levels=4, pad=True)
    for env in (new, old):
        env.reset(seed=0)
        env.step(dict(zip(env.agents, [0, 1, 4, 7, 12, 0, 3, 12], strict=True)))
    assert_array_equal(new.powers_w, old.powers_w)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("options", [{}, {"levels": 3, "neighbours": 1}])
def test_the_libraries_own_checks(options):
    make = functools.partial(d2d_v1.parallel_env, **options)
    parallel_api_test(make(), 45)
    parallel_seed_test(make, 45)
    api_test(d2d_v1.env(**options), 45)
    assert make().metadata["name"] == "d2d_v1"

    for role in ("Pair", "Cellular"):
        check_env(gymnasium.make(f"D2D/{role}-v1", **options).unwrapped, skip_render_check=True)

    sb3_checker = pytest.importorskip("stable_baselines3.common.env_checker")
    for role in ("Pair", "Cellular"):
        sb3_checker.check_env(gymnasium.make(f"D2D/{role}-v1", **options))


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda: d2d_v1.parallel_env("delivery"), "only for the paper's"),
        (lambda: make_vec_env("delivery", version=1), "only for the paper's"),
        (lambda: make_policy("dinkelbach", "delivery", version=1), "only for the paper's"),
        (lambda: batch_env(1, "delivery", reward="scaled"), "is the game's"),
        (lambda: gymnasium.make("D2D/Pair-v1", version=0), "The id says"),
        (lambda: batch_env(version=2), "0 or 1"),
        (lambda: gymnasium.make("D2D/Central-v0", version=1), "no version 1"),
        (lambda: d2d_env.ActionsInWatts(d2d_v1.parallel_env()), "Wrap version 0"),
        (
            lambda: d2d_env.decode_observation("paper", batch_env(version=1).reset()["pair"]),
            "version=1",
        ),
        (
            lambda: d2d_env.decode_observation("paper", batch_env().reset()["pair"], version=1),
            "not of",
        ),
    ],
)
def test_what_has_no_version_1_says_why(make, said):
    with pytest.raises(InputError, match=said):
        make()

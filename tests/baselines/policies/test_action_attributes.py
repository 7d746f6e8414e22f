"""A `Policy` earns what it would in the environment that it declares, scored or as `others`."""

import threading

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose

from d2d_baselines import Policy, evaluate, make_policy
from d2d_env import InputError, Scenario, batch_env, parallel_env
from support import Steady

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.* has levels, so each pair")


class Declaring(Policy):
    """A policy that declares the given options, and whose actions depend on every input."""

    def __init__(self, scenario="paper", **options):
        super().__init__(scenario)
        vars(self).update(options)

    def act(self, role, observations):
        n_channels = self.scenario.n_channels if role == "pair" or self.version else 1
        weights = np.random.default_rng(0).normal(size=(observations.shape[-1], n_channels))
        outputs = np.tanh(observations @ weights / 4)
        if self.levels is None:
            return outputs
        return (10 * np.abs(outputs[..., 0])).astype(int) % (1 + 2 * n_channels)


def rates(links):
    return links.rate / 10


DECLARED = [
    {},
    {"version": 1},
    {"guard": True, "levels": (0.001, 0.01)},
    {"version": 1, "levels": 2},
    {"version": 1, "guard": "feasible", "neighbours": 1, "observe": rates},
    {"scenario": Scenario(measurement_noise_db=1, measurement_delay_steps=1), "version": 1},
    {"scenario": "delivery", "guard": True, "levels": 2},
]


def network_ee_by_hand(options):
    """Return the network EE of each step of the first drop, from a plain loop."""
    policy = Declaring(**options)
    env = parallel_env(**options, stream="evaluation")
    observations = env.reset(seed=0)[0]
    network_ee = []
    while env.agents:
        observations, *_, infos = env.step(policy(observations))
        network_ee.append(np.sum([info["ee"] for info in infos.values()]))
    return network_ee


@pytest.mark.parametrize("options", DECLARED)
def test_scoring_gives_what_the_environment_would(options):
    if "levels" in options:  # On several channels, the game would refuse to score them.
        options = {"scenario": Scenario(n_channels=1)} | options
    result = evaluate(Declaring(**options), options.get("scenario", "paper"), 1)
    assert_allclose(result.by_step["network_ee"], network_ee_by_hand(options), rtol=1e-12)
    assert (result.guard, result.knows_check) == ("guard" in options, "passed")


@pytest.mark.parametrize("options", DECLARED[:-1])
@pytest.mark.parametrize("learners_version", [0, 1])
def test_as_others_it_sends_what_it_would_in_its_own_environment(options, learners_version):
    shared = {name: options[name] for name in options.keys() - {"version", "guard", "levels"}}
    # Nobody hears the learner, so the other UEs' episode does not depend on how it acts.
    gains = np.random.default_rng(0).uniform(1e-7, 1e-6, (3, 6, 6)) + 1e-4 * np.eye(6)
    gains[:, 0, 1:] = 0
    gains[:, 1:, 0] = 0
    own_env = parallel_env(**options, gains=gains)
    policy = Declaring(**options)
    env = gymnasium.make(f"D2D/Pair-v{learners_version}", others=policy, gains=gains, **shared)

    observations = own_env.reset(seed=0)[0]
    env.reset(seed=0)
    for _ in range(5):
        observations = own_env.step(policy(observations))[0]
        env.step(np.zeros(3, np.float32))
        assert_allclose(
            env.unwrapped.powers_w[:, 1:], own_env.powers_w[:, 1:], rtol=1e-3, atol=1e-9
        )


@pytest.mark.parametrize(
    "declared",
    [
        {"version": 1},
        {"guard": True},
        {"levels": 3, "scenario": "one-channel"},
        {"neighbours": 2},
        {"observe": rates},
    ],
)
def test_an_environment_that_lacks_what_is_declared_is_refused(declared):
    with pytest.raises(InputError, match=f"declares {next(iter(declared))} ="):
        evaluate(Declaring(**declared), parallel_env(declared.get("scenario", "paper")), 1)
    assert evaluate(Declaring(**declared), parallel_env(**declared), 1, check_knows=False).learners


def test_another_observe_function_of_the_same_size_is_refused():
    with pytest.raises(InputError, match="declares observe"):
        evaluate(Declaring(observe=rates), parallel_env(observe=lambda links: links.ee), 1)


def test_a_policy_that_was_not_initialised_is_told_so():
    with pytest.raises(InputError, match=r"super\(\).__init__\(scenario\)"):
        evaluate(Steady.__new__(Steady))


def test_a_policy_of_version_1_stays_silent_in_an_episode_longer_than_its_scenarios():
    falling = Steady(action=-1.0)
    falling.version = 1
    converted = make_policy(falling, version=0)
    result = evaluate(converted, "paper", 2, max_cycles=40, check_knows=False)
    assert not result.by_step["network_ee"][11:].any()


def test_a_policy_that_forgot_its_version_is_not_converted_in_silence():
    with pytest.raises(InputError, match="declares version = 0"):
        evaluate(Steady(), batch_env(version=1), 1)


@pytest.mark.parametrize(
    "own", [{"version": "1.2"}, {"guard": 0.1}, {"levels": -1}, {"observe": lambda a, b: 0}]
)
def test_an_attribute_that_is_no_option_is_refused(own):
    with pytest.raises(
        InputError, match=f"rename any that means something else.*{next(iter(own))}"
    ):
        evaluate(Declaring(**own), n_drops=1)


def test_a_choice_out_of_range():
    with pytest.raises(InputError, match="from 0 to 3, not"):
        evaluate(Declaring("one-channel", levels=1), "one-channel", n_drops=5)


def test_others_is_a_name_a_folder_or_a_policy():
    with pytest.raises(InputError, match="cannot play as others"):
        gymnasium.make("D2D/Pair-v0", others=lambda observation: 1 / 0)


def test_a_fixed_player_that_copies_share_has_a_memory_in_each():
    def rewards(others, mode):
        envs = gymnasium.make_vec("D2D/Pair-v0", 3, mode, others=others)
        envs.reset(seed=0)
        return [envs.step(np.zeros((3, 3)))[1] for _ in range(45)]

    for name in ("probed-price", "sb3-selfish"):
        assert_allclose(rewards(make_policy(name), "sync"), rewards(name, "sync"), rtol=1e-12)


def test_scoring_in_mid_episode_leaves_a_fixed_players_memory():
    def rewards(is_scored):
        env = gymnasium.make("D2D/Pair-v0", others=make_policy("probed-price"))
        env.reset(seed=0)
        env.step(np.zeros(3, np.float32))
        if is_scored:
            evaluate(lambda observation: np.zeros(3), env, 1, check_knows=False)
        return [env.step(np.zeros(3, np.float32))[1] for _ in range(12)]

    assert rewards(is_scored=True) == rewards(is_scored=False)


class Restless(Steady):
    """A policy with a memory, a random generator, and a lock, which cannot be copied."""

    def __init__(self, scenario="paper"):
        super().__init__(scenario)
        self.lock = threading.Lock()
        self.random = np.random.default_rng(0)
        self.drawn = []

    def observe(self, links):
        return links.rate

    def reset(self):
        self.drawn.clear()

    def act(self, role, observations):
        self.drawn.append(self.random.uniform(-0.1, 0.1))
        return super().act(role, observations) + np.mean(self.drawn)


def pair_env_with(others, **options):
    return gymnasium.make("D2D/Pair-v0", others=others, **options)


def next_rewards(env, n_steps=5):
    return [env.step(np.zeros(3, np.float32))[1] for _ in range(n_steps)]


def test_a_fixed_player_that_cannot_be_copied_whole_is_put_back():
    def rewards(is_scored):
        others = Restless()
        env = pair_env_with(others, observe=others.observe)
        env.reset(seed=0)
        next_rewards(env)
        if is_scored:
            evaluate(lambda observation: np.zeros(3), env, 1, max_cycles=7, check_knows=False)
        return next_rewards(env)

    assert rewards(is_scored=True) == rewards(is_scored=False)


def test_a_shared_fixed_player_draws_new_numbers_in_each_episode():
    others = Restless()
    first, second = (pair_env_with(others, observe=others.observe) for _ in range(2))
    first.reset(seed=0)
    episodes = []
    for _ in range(2):
        second.reset(seed=0)
        episodes.append(next_rewards(second))
    assert episodes[0] != episodes[1]
    assert not others.drawn

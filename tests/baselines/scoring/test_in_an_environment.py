"""The scores of `evaluate(policy, env)`, against plain loops that record each step's links."""

import contextlib
import copy
import functools
import random
import threading
import warnings

import gymnasium
import numpy as np
import pytest
import supersuit
from gymnasium import wrappers
from numpy.testing import assert_allclose, assert_array_equal
from pettingzoo.utils import BaseParallelWrapper

import d2d_env
from d2d_baselines import allocator, compare, evaluate, make_policy, pool, regret
from d2d_env import ActionsInWatts, InputError, Scenario, batch_env, parallel_env

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.* has levels, so each pair")
N_DROPS = 3
pair_env = functools.partial(gymnasium.make, "D2D/Pair-v0", disable_env_checker=True)


def network(observation, n_outputs):
    """Return the outputs of a fixed random layer, in which a misplaced input changes the score."""
    weights = np.random.default_rng(0).normal(size=(observation.shape[-1], n_outputs))
    return np.tanh(observation @ weights / observation.shape[-1]).astype(np.float32)


def by_agent(env):
    """Return a policy that plays `network` for each agent of a parallel environment."""

    def policy(observations):
        return {
            agent: network(observation, env.action_space(agent).shape[0])
            for agent, observation in observations.items()
        }

    return policy


def by_hand(policy, env, n_drops=N_DROPS):
    """Play an environment of the evaluation stream, and return each drop's links, slot by slot."""
    simulator = env.unwrapped.simulator
    episodes = []
    step = simulator.step

    def step_and_keep(actions):
        results = step(actions)
        episodes[-1].append(simulator.links)
        return results

    simulator.step = step_and_keep
    for drop in range(n_drops):
        episodes.append([])
        observations, _ = env.reset(seed=None if drop else 0)
        while not simulator.is_over:
            observations = env.step(policy(observations))[0]
    return episodes


def scored(episodes, read=lambda links: links.ee.sum()):
    """Return each episode's mean of `read(links)` over its last ten slots."""
    return [np.mean([read(links) for links in slots[-10:]]) for slots in episodes]


def padded(env):
    return supersuit.pad_action_space_v0(supersuit.pad_observations_v0(env))


PARALLEL_STACKS = {
    "none": (lambda env: env, {}),
    "pad=True": (lambda env: env, {"pad": True, "neighbours": 1, "guard": True}),
    "padding": (padded, {}),
    "frames": (lambda env: supersuit.frame_stack_v1(env, 3), {"scenario": "urban-mobile"}),
    "skipped frames": (lambda env: supersuit.frame_skip_v0(env, 3), {}),
    "indicator": (lambda env: supersuit.agent_indicator_v0(env, type_only=True), {"pad": True}),
    "delay": (lambda env: supersuit.delay_observations_v0(env, 2), {"max_cycles": 22}),
}


@pytest.mark.parametrize("stack", PARALLEL_STACKS)
def test_a_parallel_environment_scores_as_a_loop_by_hand(stack):
    wrap, options = PARALLEL_STACKS[stack]
    env = wrap(parallel_env(**options))
    result = evaluate(by_agent(env), env, N_DROPS, check_knows=False)
    episodes = by_hand(by_agent(env), wrap(parallel_env(**options, stream="evaluation")))

    assert_allclose(result.per_drop["network_ee"][0], scored(episodes), rtol=1e-12)
    mean_ee = scored(episodes, lambda links: links.ee.mean())
    assert_allclose(result.per_drop["learner_ee"][0], mean_ee)
    assert (result.guard, result.neighbours) == ("guard" in options, options.get("neighbours", 0))
    assert not result.notes


def test_watts_are_watts():
    env = padded(ActionsInWatts(parallel_env()))

    def policy(observations):
        return dict.fromkeys(observations, np.full(3, 0.002))

    result = evaluate(policy, env, 2, check_knows=False)
    powers_w = [result["pair_power_w"].mean, result["cellular_power_w"].mean]
    assert_allclose(powers_w, [0.006, 0.002], rtol=1e-5)


def test_one_pair_of_five_under_gymnasiums_wrappers():
    def make(**options):
        env = pair_env(index=2, others="ppo-team", **options)
        env = wrappers.FlattenObservation(wrappers.FrameStackObservation(env, 2))
        env = wrappers.TimeAwareObservation(wrappers.TimeLimit(env, 20))
        return wrappers.RescaleAction(env, np.float32(0), np.float32(1))

    def policy(observation):
        return (network(observation, 3) + 1) / 2

    results = compare({"mine": policy, "paper": "dinkelbach"}, make(), N_DROPS)
    mine = results["mine"]
    episodes = by_hand(policy, make(stream="evaluation"))
    expected = {
        "network_ee": lambda links: links.ee.sum(),
        "learner_ee": lambda links: links.ee[0, 2],
        "learner_outage": lambda links: ~links.qos_met[0, 2],
        "learner_regret": lambda links: regret("paper", links.gains, links.powers_w)[0, 2],
    }

    for metric, read in expected.items():
        assert_allclose(mine.per_drop[metric][0], scored(episodes, read), rtol=1e-9)
    assert "played only pair_2 (1 of 5 pairs), and ppo-team the rest" in str(mine)
    assert (mine.learners, mine.knows_check) == (("pair_2",), "passed")
    assert results["paper"]["network_ee"] == evaluate("dinkelbach", "paper", N_DROPS)["network_ee"]
    assert_allclose(results["paper"].per_drop["learner_ee"][0], results["paper"].ue_ee[:, 2])

    of_another = evaluate(lambda observation: np.zeros(3), pair_env(), N_DROPS, check_knows=False)
    for combine in (
        lambda: mine.minus(of_another, "learner_ee"),
        lambda: pool("", [mine, of_another]),
    ):
        with pytest.raises(InputError, match="played different UEs"):
            combine()


class Masked(BaseParallelWrapper):
    """A wrapper that allows a UE only the actions from its strongest channel on."""

    def reset(self, seed=None, options=None):
        observations, infos = self.env.reset(seed, options)
        self.masks = {}
        for agent, observation in observations.items():
            strongest = observation[:-2:3].argmax()
            self.masks[agent] = np.arange(self.action_space(agent).n) > 4 * strongest
        return observations, {agent: {"action_mask": self.masks[agent]} for agent in infos}

    def step(self, actions):
        *results, infos = self.env.step(actions)
        return *results, {agent: {"action_mask": self.masks[agent]} for agent in infos}


def test_masks_from_the_environment_or_from_the_infos():
    def asking(env):
        return lambda observations: {agent: env.masks[agent].argmax() for agent in observations}

    def reading(observations, infos):
        return {agent: infos[agent]["action_mask"].argmax() for agent in observations}

    env = Masked(parallel_env("one-channel", levels=4, stream="training"))
    twin = Masked(parallel_env("one-channel", levels=4, stream="evaluation"))
    for policy in (asking(env), reading):
        result = evaluate(policy, env, N_DROPS)
        assert_allclose(result.per_drop["network_ee"][0], scored(by_hand(asking(twin), twin)))
        assert result.knows_check == "passed"


@pytest.mark.parametrize("scenario", ["paper", "delivery"])
@pytest.mark.parametrize(("n_envs", "autoreset"), [(2, True), (7, False)])
def test_a_batch_of_any_width_plays_the_drops_of_every_other_row(scenario, n_envs, autoreset):
    env = batch_env(n_envs, scenario, autoreset=autoreset)
    results = compare({"a": make_policy("dinkelbach", scenario), "b": "dinkelbach"}, env, 5, seed=3)
    for metric, values in results["b"].per_drop.items():
        assert_allclose(results["a"].per_drop[metric], values, rtol=1e-12)
    assert results["a"].knows_check == "passed"


@pytest.mark.parametrize("mode", ["sync", "vector_entry_point"])
def test_gymnasiums_vector_environments(mode):
    def policy(observation):
        return network(observation, 1)

    env = gymnasium.make_vec("D2D/Cellular-v0", 2, mode, index=1)
    twin = gymnasium.make("D2D/Cellular-v0", index=1, stream="evaluation", disable_env_checker=True)
    result = evaluate(policy, env, N_DROPS)
    assert_allclose(result.per_drop["network_ee"][0], scored(by_hand(policy, twin)), rtol=1e-6)
    assert (result.learners, result.knows_check) == (("cellular_1",), "passed")


def test_a_controller_knows_everything():
    def policy(observation):
        return network(observation, 18)

    make = functools.partial(gymnasium.make, "D2D/Central-v0", disable_env_checker=True)
    result = evaluate(policy, make(), N_DROPS)
    episodes = by_hand(policy, make(stream="evaluation"))
    assert_allclose(result.per_drop["network_ee"][0], scored(episodes))
    assert (result.knows, len(result.learners)) == ("everything", 8)


def test_the_environment_gives_the_data_the_length_and_the_objective():
    gains = d2d_env.draw_gains("paper", 4, seed=1)
    env = batch_env(3, max_cycles=27, gains=gains, reward="rate")
    policy = make_policy("full-power")

    result = evaluate(policy, env)
    named = evaluate(policy, gains=gains, max_cycles=27, objective="rate")
    assert (result.n_drops, result.objective, len(result.by_step["sum_rate"])) == (4, "rate", 27)
    assert result["wmmse_ratio"] == named["wmmse_ratio"]

    other = evaluate(policy, env, gains=gains[::-1], max_cycles=9)
    assert_allclose(other.per_drop["sum_rate"][0], result.per_drop["sum_rate"][0, ::-1])
    assert (len(other.by_step["sum_rate"]), env.max_cycles) == (9, 27)

    with pytest.raises(InputError, match="do not fit"):
        evaluate(policy, env, gains=d2d_env.draw_gains(Scenario(n_pairs=2), 2, seed=1))


def test_a_curriculums_next_scenario_is_scored():
    env = batch_env(2)
    env.reset(seed=0)
    scenario = Scenario(cell_radius_m=100)
    env.scenario = scenario
    result = evaluate(make_policy("full-power"), env, 2)
    assert result["network_ee"] == evaluate("full-power", scenario, 2)["network_ee"]


@pytest.mark.parametrize("n_steps_before", [0, 7, 20])
@pytest.mark.parametrize("fails", [False, True])
def test_the_environment_goes_on_where_it_was(n_steps_before, fails):
    def make():
        env = pair_env(
            others="random", scenario=Scenario(measurement_delay_steps=2, speed_m_per_s=3)
        )
        env = wrappers.NormalizeObservation(wrappers.FrameStackObservation(env, 3))
        return wrappers.Autoreset(wrappers.StickyAction(env, 0.5))

    def play(env, n_steps):
        return [env.step(np.full(3, step / 50, np.float32))[0] for step in range(n_steps)]

    env = make()
    twin = make()
    for each in (env, twin):
        each.reset(seed=5)
        play(each, n_steps_before)

    if fails:
        with pytest.raises(InputError, match="finite"):
            evaluate(lambda observation: np.full(3, np.nan), env, 2)
    else:
        evaluate(lambda observation: np.zeros(3, np.float32), env, 2, check_knows=False)
    assert_array_equal(play(env, 45), play(twin, 45))


def test_statistics_stand_still_and_empty_ones_are_pointed_out():
    def policy(observation):
        return network(observation, 3)

    env = wrappers.NormalizeObservation(pair_env())
    with pytest.warns(UserWarning, match="had seen no observation"):
        evaluate(policy, env, 1, check_knows=False)

    env.reset(seed=0)
    for _ in range(15):
        env.step(np.zeros(3))
    twin = wrappers.NormalizeObservation(pair_env(stream="evaluation"))
    twin.obs_rms = copy.deepcopy(env.obs_rms)
    twin.update_running_mean = False

    result = evaluate(policy, env, N_DROPS, check_knows=False)
    assert_allclose(result.per_drop["network_ee"][0], scored(by_hand(policy, twin)))
    assert env.update_running_mean


def test_a_wrappers_random_numbers_follow_the_seed_and_differ_between_chunks(monkeypatch):
    class Noisy(gymnasium.ActionWrapper):
        def __init__(self, env):
            super().__init__(env)
            self.own = np.random.default_rng(0)

        def action(self, action):
            drawn.append((self.np_random.random(), self.own.random()))
            return action

    monkeypatch.setattr("d2d_baselines.scoring.drop_set._MAX_DROPS_PER_CHUNK", 1)
    drawn = []
    for _ in range(2):
        env = Noisy(pair_env())
        evaluate(lambda observation: np.zeros(3), env, 3, max_cycles=1, check_knows=False)
    assert drawn[:3] == drawn[3:]
    assert len(np.unique(drawn)) == 6


class Shared(BaseParallelWrapper):
    """A wrapper that adds `extra(env, observations)` to each observation."""

    def __init__(self, env, extra):
        super().__init__(env)
        self.extra = extra

    def show(self, observations, *rest):
        shown = {
            agent: observation + self.extra(self.env, observations)
            for agent, observation in observations.items()
        }
        return shown, *rest

    def reset(self, seed=None, options=None):
        return self.show(*self.env.reset(seed, options))

    def step(self, actions):
        return self.show(*self.env.step(actions))


@pytest.mark.parametrize(
    ("extra", "check", "knows"),
    [
        (lambda env, observations: 0.1, "passed", "own link"),
        (lambda env, observations: observations["pair_1"][0], "pools", "everything"),
        (lambda env, observations: env.state()[1], "unchecked", "unchecked"),
    ],
)
def test_what_a_wrapper_adds_counts_as_known(extra, check, knows):
    env = Shared(parallel_env(max_cycles=3), extra)
    expectation = contextlib.nullcontext()
    if check == "pools":
        expectation = pytest.warns(UserWarning, match="pools")
    with expectation:
        result = evaluate(by_agent(env), env, 1)
    assert (result.knows_check, result.knows) == (check, knows)
    assert ("unchecked" in str(result)) == (check == "unchecked")


def test_there_is_no_trial_call():
    calls = []

    def policy(observation):
        calls.append(observation)
        return np.zeros(3)

    evaluate(policy, pair_env(), 2, check_knows=False)
    assert len(calls) == 2 * 20


def test_a_wrapper_that_fills_in_some_actions_narrows_the_learners():
    class PairsOnly(BaseParallelWrapper):
        def step(self, actions):
            return self.env.step({f"cellular_{k}": np.full(1, 9.0) for k in range(3)} | actions)

    def policy(observations):
        return {f"pair_{n}": np.array([0, 0, -2.0]) for n in range(5)}

    with pytest.warns(UserWarning, match="33.3% of its actions clipped"):
        named, result = compare(["dinkelbach", policy], PairsOnly(parallel_env()), 2).values()
    assert_allclose(named["learner_ee"], named["pair_ee"])
    assert_allclose(result["learner_ee"], result["pair_ee"])
    assert "played only the pairs, and a wrapper the rest" in str(result)


class OwnDrops(gymnasium.Wrapper):
    def reset(self, **_):
        return self.env.reset(options={"gains": d2d_env.draw_gains(seed=0)})


class OwnScenario(gymnasium.Wrapper):
    def reset(self, **_):
        self.unwrapped.scenario = Scenario(cell_radius_m=100)
        return self.env.reset()


class HoldsAnother(gymnasium.Wrapper):
    def __init__(self, env):
        super().__init__(env)
        self.spare = pair_env()


def in_sync(*makers):
    return gymnasium.vector.SyncVectorEnv(makers, autoreset_mode="SameStep")


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda: wrappers.TimeLimit(pair_env(), 5), "after 5 of its 20 steps.*max_cycles=5"),
        (lambda: in_sync(lambda: wrappers.TimeLimit(pair_env(), 5)), "after 5 of its 20 steps"),
        (lambda: in_sync(pair_env, lambda: pair_env(index=1)), "differ in their role or index"),
        (lambda: in_sync(pair_env, lambda: pair_env(others="random")), "differ in their others"),
        (lambda: d2d_env.parallel_env, "call it first"),
        (lambda: OwnDrops(pair_env()), "chooses the drops"),
        (lambda: OwnScenario(pair_env()), "chooses the drops"),
        (lambda: HoldsAnother(pair_env()), "does not play"),
        (lambda: gymnasium.make("Pendulum-v1"), "no environment of ours"),
        (d2d_env.env, "aec_to_parallel"),
    ],
)
def test_what_cannot_be_scored_is_refused_with_the_fix(make, said):
    with pytest.raises(InputError, match=said):
        evaluate(lambda observation: np.zeros((*observation.shape[:-1], 3)), make(), 2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_another_process_is_refused():
    env = gymnasium.make_vec("D2D/Pair-v0", 1, "async")
    with pytest.raises(InputError, match="SyncVectorEnv in place of AsyncVectorEnv"):
        evaluate(lambda observation: np.zeros((1, 3)), env, 2)
    env.close()


def test_our_own_policy_is_not_misread_in_silence():
    with pytest.raises(InputError, match="made for an environment without wrappers"):
        evaluate(make_policy("full-power"), ActionsInWatts(parallel_env()), 1, check_knows=False)
    with pytest.raises(InputError, match="gives an array"):
        evaluate(make_policy("full-power"), pair_env(), 1)


def with_attributes(**attributes):
    """Return a function that sends 2 mW on each channel, and has the given attributes."""

    def policy(observations):
        return {
            agent: np.full((len(observation) - 2) // 3, 0.002)
            for agent, observation in observations.items()
        }

    vars(policy).update(attributes)
    return policy


def test_make_env_is_given_the_scenario_and_plays_own_data():
    policy = with_attributes(make_env=lambda scenario: ActionsInWatts(parallel_env(scenario)))
    in_watts = allocator(lambda scenario, gains: np.full(gains.shape[:-1], 0.002))
    gains = d2d_env.draw_gains(Scenario(n_pairs=2), 3, seed=0)
    mine, expected = compare({"a": policy, "b": in_watts}, gains=gains).values()
    assert_allclose(mine.per_drop["network_ee"], expected.per_drop["network_ee"], rtol=1e-5)


@pytest.mark.parametrize(
    ("make_env", "said"),
    [
        (lambda scenario: parallel_env("urban"), "another scenario than it was given"),
        (lambda any_name: None, "Return an environment"),
        (lambda: parallel_env(), "a function of the scenario alone"),
    ],
)
def test_a_make_env_that_would_play_other_drops_is_refused(make_env, said):
    with pytest.raises(InputError, match=said):
        evaluate(with_attributes(make_env=make_env), "paper", 1)


class InLists:
    """A wrapper of no library, with the older four results of a step."""

    def __init__(self, joined):
        self.game = parallel_env(pad=True)
        self.joined = joined

    def shown(self, observations):
        rows = list(observations.values())
        return np.concatenate(rows) if self.joined else rows

    def reset(self):
        return self.shown(self.game.reset()[0])

    def step(self, actions):
        actions_by_agent = dict(zip(self.game.agents, actions, strict=True))
        observations, rewards, _, truncations, infos = self.game.step(actions_by_agent)
        return self.shown(observations), rewards, list(truncations.values()), infos


def test_learners_are_named_only_where_the_observations_show_them():
    def policy(observations):
        return np.zeros((8, 3))

    in_rows = evaluate(policy, InLists(joined=False), 1, check_knows=False)
    joined = evaluate(policy, InLists(joined=True), 1, check_knows=False)
    assert in_rows["network_ee"].mean == joined["network_ee"].mean
    assert in_rows["learner_ee"].mean == pytest.approx(in_rows["network_ee"].mean / 8)
    assert "learner_ee" not in joined.metrics
    assert "hides which UEs it played" in str(joined)


def test_stacked_frames_are_not_taken_for_a_row_for_each_ue():
    class OnePair(InLists):
        def shown(self, observations):
            return np.tile(observations["pair_0"], (8, 1))

        def step(self, action):
            return super().step([action] * 8)

    result = evaluate(lambda observation: np.zeros(3), OnePair(joined=False), 1, check_knows=False)
    assert not result.learners


@pytest.mark.slow
@pytest.mark.parametrize("n_seen", [0, 5000])
def test_a_running_normaliser_of_ones_own_is_not_accused_of_pooling(n_seen):
    class Centred(gymnasium.ObservationWrapper):
        count = n_seen
        mean = 0.0

        def observation(self, observation):
            self.count += 1
            self.mean = self.mean + (observation - self.mean) / self.count
            return observation - self.mean

    result = evaluate(lambda observation: network(observation, 3), Centred(pair_env()), 1)
    assert result.knows == "unchecked"


def test_what_does_not_play_as_declared_says_so():
    gains = d2d_env.draw_gains(seed=0)
    policy = with_attributes(make_env=lambda scenario: parallel_env(scenario, gains=gains))
    with pytest.warns(UserWarning, match="not the gains or positions in its make_env"):
        evaluate(policy, "paper", 1, check_knows=False)
    with pytest.raises(InputError, match="pass the model itself"):
        evaluate(lambda observation: (np.zeros(3), None), pair_env(), 1)


def test_code_that_is_given_by_name_plays_in_the_environment(tmp_path):
    (tmp_path / "watts.py").write_text(
        "act = lambda seen: {a: [0.002] * (len(o) // 3) for a, o in seen.items()}"
    )
    result = evaluate(f"{tmp_path}/watts.py:act", ActionsInWatts(parallel_env()), 1)
    assert result["pair_power_w"].mean == pytest.approx(0.006)


def test_of_a_function_only_three_attributes_are_read():
    plain = with_attributes(make_env=parallel_env)
    odd = with_attributes(make_env=parallel_env, guard=True, levels=3, neighbours=2, version=1)
    for name in ("observe", "batched", "guards_itself"):
        setattr(odd, name, lambda links: 1 / 0)

    first, second = (evaluate(policy, "paper", 2) for policy in (plain, odd))
    assert (first.metrics, first.guard, first.knows) == (second.metrics, second.guard, second.knows)

    odd.centralised = True
    assert evaluate(odd, "paper", 2).knows == "everything"


def test_a_function_that_names_no_environment_is_refused_and_never_called():
    with pytest.raises(InputError, match=r"evaluate\(policy, env\), or set policy.make_env"):
        evaluate(lambda observation: 1 / 0, "paper", 1)


def test_a_given_environment_comes_before_make_env():
    policy = with_attributes(make_env=lambda scenario: 1 / 0)
    result = evaluate(policy, ActionsInWatts(parallel_env()), 1)
    assert result["cellular_power_w"].mean == pytest.approx(0.002)


def test_the_policy_is_not_copied_or_written_to_even_if_a_wrapper_holds_it():
    class Agent:
        def __deepcopy__(self, memo):
            copies.append(self)
            return Agent()

        def act(self, observation):
            return network(observation, 3)

    copies = []
    agent = Agent()
    env = gymnasium.Wrapper(pair_env())
    env.agent = agent
    assert compare(["dinkelbach", agent.act], env, 2)["act"].knows == "own link"
    assert (copies, vars(agent)) == ([], {})


def test_scoring_sets_no_global_generator_or_warning_filter(monkeypatch):
    touched = []
    env = pair_env()
    for module, name in ((np.random, "set_state"), (random, "setstate")):
        monkeypatch.setattr(module, name, touched.append)
    filters = warnings.filters

    def policy(observation):
        if warnings.filters is not filters:
            touched.append("filters")
        return network(observation, 3)

    assert evaluate(policy, env, 2).knows == "own link"
    assert not touched


def test_a_wrapper_that_holds_a_lock_is_scored_and_put_back():
    class Counting(gymnasium.Wrapper):
        def step(self, action):
            with self.held["lock"]:
                self.counts.append(1)
            return self.env.step(action)

    env = Counting(pair_env())
    counts = []
    env.held = {"counts": counts, "lock": threading.Lock()}
    env.counts = counts
    evaluate(lambda observation: np.zeros(3), env, 1, check_knows=False)
    assert env.counts is counts and not counts


def test_a_refused_score_leaves_the_guard_of_the_users_episode_alone():
    def all_at(env, action):
        return {agent: np.full(env.action_space(agent).shape, action) for agent in env.agents}

    class StepsInPlaceOfResetting(BaseParallelWrapper):
        def reset(self, seed=None, options=None):
            if not self.env.agents:
                return self.env.reset(seed, options)
            observations, *_, infos = self.env.step(all_at(self.env, 0.9))
            return observations, infos

    env = StepsInPlaceOfResetting(d2d_env.parallel_env(guard=True))
    twin = d2d_env.parallel_env(guard=True)
    env.reset(seed=1)
    twin.reset(seed=1)

    with pytest.raises(d2d_env.InputError):
        evaluate(lambda observations: all_at(env, 0.0), env, n_drops=2)

    assert env.step(all_at(env, -1.0))[1] == twin.step(all_at(twin, -1.0))[1]

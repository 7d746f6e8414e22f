"""A long episode of the game keeps only the slots that are scored."""

import tracemalloc

import numpy as np
import pytest

import d2d_baselines
import d2d_env

MOVING = d2d_env.load_scenario("urban-mobile")


@pytest.mark.parametrize("pilots", [False, True])
def test_each_step_is_scored_on_the_gains_that_it_met(pilots):
    scenario = MOVING.replace(max_cycles=33, pilots=pilots)
    env = d2d_env.batch_env(3, scenario, autoreset=False, stream="evaluation")
    policy = d2d_baselines.make_policy("dinkelbach", scenario)
    observations = env.reset(seed=0)
    earned = []
    for _ in range(33):
        observations, rewards, *_ = env.step(policy(observations))
        earned.append(sum(of_role.sum(axis=1) for of_role in rewards.values()))

    result = d2d_baselines.evaluate("dinkelbach", scenario, 3)
    np.testing.assert_allclose(result.by_step["network_ee"], np.mean(earned, axis=1), rtol=1e-6)
    of_scored_steps = np.mean(earned[-10:], axis=0)
    np.testing.assert_allclose(result.per_drop["network_ee"][0], of_scored_steps, rtol=1e-6)


def quiet(observations):
    return {agent: np.zeros(len(observation) // 3) for agent, observation in observations.items()}


class PoolsLate:
    def reset(self):
        self.n_steps = 0

    def __call__(self, observations):
        self.n_steps += 1
        level = np.tanh(np.log10(observations["pair_0"][0]) / 10) * (self.n_steps > 30)
        return {
            agent: np.full(len(observation) // 3, level)
            for agent, observation in observations.items()
        }


@pytest.mark.slow
def test_what_it_knows_is_still_checked():
    env = d2d_env.parallel_env(MOVING.replace(max_cycles=40))
    assert d2d_baselines.evaluate(quiet, env, 2).knows_check == "passed"
    with pytest.warns(UserWarning, match="pools"):
        d2d_baselines.evaluate(PoolsLate(), env, 2)


@pytest.mark.slow
def test_the_peak_does_not_grow_with_the_episode():
    peaks = []
    for n_steps in (2, 20, 200):
        tracemalloc.start()
        d2d_baselines.evaluate("dinkelbach", MOVING.replace(n_pairs=100, max_cycles=n_steps), 1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


@pytest.mark.parametrize("n_slots", [6, 31])
def test_a_trace_that_is_one_slot_short_is_refused(n_slots):
    trace = d2d_env.draw_gains("paper", n_slots, seed=0)[None]
    scenario = d2d_env.Scenario(pilots=True, max_cycles=n_slots + 1)
    with pytest.raises(d2d_env.InputError, match="Set max_cycles to at most"):
        d2d_baselines.evaluate("equilibrium", scenario, gains=trace)


def test_a_model_with_a_state_gives_the_same_steps_again():
    calls = []

    def fading(scenario, slot, random):
        if slot == 0:
            calls.clear()
        calls.append(slot)
        return np.full((random.n_drops, *scenario.gains_shape), 1 / len(calls))

    scenario = d2d_env.Scenario(fading=fading)
    short, long = (
        d2d_baselines.evaluate("full-power", scenario, 2, max_cycles=n).by_step["network_ee"]
        for n in (20, 30)
    )
    np.testing.assert_array_equal(long[:20], short)

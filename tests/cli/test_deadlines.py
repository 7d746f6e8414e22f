"""A delivery's slots are the same in the environment, the ceiling, scoring, exports and sweeps."""

import copy
import csv
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import d2d_env
from d2d_baselines import delivery_ceiling, evaluate, make_policy
from d2d_baselines.policies.trained.folder import load_policy
from d2d_env import PRESETS
from d2d_env.channels.recorded import mean_gains_of


@pytest.mark.parametrize("max_cycles", [1, 7, 40])
@pytest.mark.parametrize("preset", ["delivery", "urban-mobile"])
def test_scoring_plays_the_environments_episode(preset, max_cycles):
    env = d2d_env.batch_env(3, preset, max_cycles, stream="evaluation")
    policy = make_policy("dinkelbach", preset)
    observations = env.reset(seed=0)
    network_ee = []
    for _ in range(max_cycles):
        observations, _, _, infos = env.step(policy(observations))
        network_ee.append(sum(info["ee"].sum() for info in infos.values()) / 3)
    expected = network_ee[-1] if preset == "delivery" else np.mean(network_ee[-10:])

    result = evaluate("dinkelbach", preset, 3, max_cycles=max_cycles)
    assert result["network_ee"].mean == pytest.approx(expected)


@pytest.mark.parametrize("pilots", [False, True])
@pytest.mark.parametrize("good_slot", [0, 10, 20])
def test_the_ceiling_reads_the_slots_that_the_steps_meet(pilots, good_slot):
    scenario = PRESETS["delivery"].replace(pilots=pilots, n_pairs=1, n_cells=0, n_channels=1)
    trace = np.full((1, 21, 1, 1, 1), 1e-4)
    trace[:, good_slot] = 1e-2
    env = d2d_env.parallel_env(scenario, gains=trace)
    env.reset()
    played_gains = []
    for _ in range(20):
        env.step({"pair_0": [-1]})
        played_gains.append(env.gains)

    of_trace = delivery_ceiling(scenario, trace, max_cycles=20)
    assert of_trace == delivery_ceiling(scenario, np.array(played_gains))


def test_slots_that_go_unscored_are_named():
    traces = np.stack([d2d_env.draw_gains("paper", 41, seed) for seed in range(2)])
    with pytest.raises(
        d2d_env.InputError, match=r"41 slots, and an episode only 20.*max_cycles=41"
    ):
        evaluate("ceiling", "delivery", gains=traces)


@pytest.mark.parametrize("name", ["drops.npz", "drops.mat"])
@pytest.mark.parametrize("change", ["max_cycles=9", "pilots=false", "movement=straight"])
def test_an_export_scores_as_its_drops_did(d2d, name, change):
    def results(*source):
        return json.loads(d2d("bench", *source, "--policy", "ppo-team", "--json").out)["results"]

    scenario_flags = ("--scenario", "delivery", "--set", change, "--drops", 3)
    d2d("export", *scenario_flags, "--out", name)
    first = results(*scenario_flags)
    again = results("--gains", name)

    assert first.keys() == again.keys()
    for policy in first:
        assert first[policy]["metrics"] == again[policy]["metrics"]


def test_gains_without_their_means_and_means_without_noise_bring_warnings(d2d):
    d2d("export", "--scenario", "delivery", "--drops", 2, "--out", "drops.npz")
    gains = d2d_env.load_gains("drops.npz", scenario="delivery")
    for part in (gains[:1], gains * 2, np.multiply(gains, 2, out=gains)):
        with pytest.warns(UserWarning, match="estimates its mean gain"):
            d2d_env.parallel_env("delivery", gains=part)
    with pytest.warns(UserWarning, match="observe their mean gain exactly"):
        d2d_env.parallel_env(PRESETS["delivery"].replace(measurement_noise_db=3))


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures", "few_validation_drops")
def test_the_deadline_is_swept_and_trained_for(d2d):
    rows = ("--policy", "dinkelbach", "--train", "ppo-team", "--train-seeds", 1, "--train-steps", 1)
    grid = ("--scenario", "delivery", "--vary", "max_cycles=3,6")
    d2d("sweep", *grid, *rows, "--drops", 2, "--workers", 1)

    with Path("results/sweep/sweep.csv").open() as file:
        swept = [
            float(row["mean"])
            for row in csv.DictReader(file)
            if (row["policy"], row["metric"]) == ("dinkelbach", "network_ee")
        ]
    scored = [
        evaluate("dinkelbach", "delivery", 2, max_cycles=n)["network_ee"].mean for n in (3, 6)
    ]
    assert swept == pytest.approx(scored)

    agents = sorted(Path("results/sweep/agents").glob("*/*"))
    assert [load_policy(agent).training["settings"]["episode_steps"] for agent in agents] == [3, 6]


def test_an_exports_means_go_wherever_its_gains_do(d2d):
    d2d("export", "--scenario", "delivery", "--drops", 2, "--out", "drops.npz")
    gains = d2d_env.load_gains("drops.npz", scenario="delivery")
    d2d_env.export_drops("again.npz", "delivery", gains)
    again = d2d_env.load_gains("again.npz", scenario="delivery")
    env = d2d_env.batch_env(2, "delivery", stream="evaluation")
    expected = env.reset(seed=0)["pair"]

    for same in (gains, again, copy.deepcopy(gains), pickle.loads(pickle.dumps(gains))):
        assert (env.reset(options={"gains": same})["pair"] == expected).all()
    with pytest.warns(UserWarning, match="estimates its mean gain"):
        env.reset(options={"gains": gains[0]})
    assert (type(gains.max()), type(gains > 0)) == (np.float64, np.ndarray)
    assert mean_gains_of(2 * gains) is None


@pytest.mark.parametrize("policy", ["ppo-team", make_policy("patient", "delivery")])
def test_a_policy_for_another_deadline_says_so(policy):
    with pytest.warns(UserWarning, match="20"):
        make_policy(policy, PRESETS["delivery"].replace(max_cycles=40))

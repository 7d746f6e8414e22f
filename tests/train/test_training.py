import json
import os
import random
import shutil
import signal

import numpy as np
import pytest
import safetensors.numpy
import torch
from numpy.testing import assert_allclose, assert_equal
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import d2d_env
from d2d_baselines import evaluate, make_policy
from d2d_baselines.curves.curve import Curve
from d2d_baselines.policies.trained.folder import load_policy
from d2d_baselines.policies.trained.progress import read_progress
from d2d_cli.training import settings_from_flags
from d2d_env import PRESETS, InputError, Scenario, draw_gains
from d2d_env.game.guard import top_up_to_rate
from d2d_env.game.layout import Layout
from d2d_train import TrainingSettings, train
from d2d_train.advantages import cost_of_answers, generalised_advantages
from d2d_train.networks import ChannelNetwork
from support import forked_command, wait_until

TINY = {"steps": 4000, "agents": 32, "width": 8, "episode_steps": 20}
TO_BE_KILLED = TINY | {"steps": 40_000}


@pytest.fixture
def few_reports(monkeypatch):
    monkeypatch.setattr("d2d_train.run._N_REPORTS", 3)


def weights(folder):
    return safetensors.numpy.load_file(folder / "weights.safetensors")


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"algo": "ppo", "steps": 300_000},
        {"algo": "sac", "steps": 40_000, "agents": 256, "batch_size": 256, "learning_rate": 3e-3},
        {"algo": "td3", "steps": 150_000},
    ],
    ids=lambda settings: settings["algo"],
)
@pytest.mark.usefixtures("few_reports")
def test_a_short_run_cuts_regret_to_a_fraction(tmp_path, settings):
    train(tmp_path, **{"agents": 512, "width": 24} | settings)
    untrained = read_progress(tmp_path)[0]
    result = evaluate(tmp_path, n_drops=250, stream="validation")

    for metric in ("pair_regret", "cellular_regret"):
        assert result[metric].mean < untrained[metric] / 3
        assert result[metric].mean == pytest.approx(read_progress(tmp_path)[-1][metric], rel=1e-4)
    logged = EventAccumulator(str(tmp_path / "tensorboard")).Reload().Scalars("cellular_outage")
    assert [event.step for event in logged] == [row["steps"] for row in read_progress(tmp_path)]


@pytest.mark.parametrize(
    ("preset", "role"), [("dense", "pair"), ("paper", "cellular"), ("delivery", "pair")]
)
def test_numpy_runs_the_network_that_torch_trained(preset, role):
    torch.manual_seed(0)
    scenario = PRESETS[preset]
    features_and_head = TrainingSettings(neighbours=2).features_and_head(scenario.task)
    n_outputs = 1 + features_and_head.can_sleep
    network = ChannelNetwork(16, features_and_head.n_inputs, n_outputs)
    observations = d2d_env.batch_env(9, preset, neighbours=2).reset(seed=0)[role][:, 0]
    layout = Layout.of(scenario, role, neighbours=2)

    fields = layout.split(observations)
    inputs = torch.tensor(features_and_head.inputs(fields))
    outputs = network(inputs).detach().numpy().reshape(9, -1, n_outputs)
    is_awake = outputs[..., -1].sum(axis=-1) > 0
    expected = features_and_head.finish(fields, np.tanh(outputs[..., 0]), is_awake)

    in_numpy = network.to_numpy(features_and_head)
    assert_allclose(in_numpy.act(layout, observations), expected, atol=1e-6)


def test_the_guard_lifts_silence_to_the_minimum_rate_and_leaves_enough_alone():
    observations = d2d_env.batch_env(50).reset(seed=0)["pair"]
    floor_w = d2d_env.decode_observation("paper", observations).floor_w
    fields = Layout.of(PRESETS["paper"], "pair").split(observations)

    silent = np.full((50, 5, 3), -1.0)
    lifted_w = d2d_env.action_to_power(top_up_to_rate(fields, silent, 0.55), 0.2)
    assert_allclose(np.log2(1 + lifted_w / floor_w).sum(axis=-1), 0.55, rtol=1e-4)
    loud_enough = np.full((50, 5, 3), 0.5)
    assert_allclose(top_up_to_rate(fields, loud_enough, 0.55), 0.5, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["ppo", "apg", "sac", "td3"])
@pytest.mark.usefixtures("few_validation_drops")
def test_the_same_seed_gives_the_same_weights(tmp_path, algo):
    first = weights(train(tmp_path / "a", algo=algo, seed=1, **TINY))
    again = weights(train(tmp_path / "b", algo=algo, seed=1, **TINY))
    other = weights(train(tmp_path / "c", algo=algo, seed=2, **TINY))
    assert_equal(first, again)
    assert (first["pair.last.weight"] != other["pair.last.weight"]).any()


def stop_after(n_steps):
    def stop(done, total, scores):
        if done >= n_steps:
            raise KeyboardInterrupt

    return stop


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["ppo", "sac", "td3"])
@pytest.mark.usefixtures("few_validation_drops")
def test_resuming_keeps_the_runs_own_settings(tmp_path, algo):
    with pytest.raises(KeyboardInterrupt):
        train(tmp_path, "urban", algo=algo, on_progress=stop_after(2000), **TINY)
    with pytest.raises(InputError, match="unfinished"):
        make_policy(tmp_path)
    with pytest.raises(InputError, match="--resume"):
        train(tmp_path)
    with pytest.raises(InputError, match="started with seed = 0, not 5"):
        train(tmp_path, resume=True, seed=5)

    (tmp_path / "policy.json").write_text("mine")
    with pytest.raises(InputError, match=r"Cannot write over \S*policy\.json"):
        train(tmp_path, resume=True)

    (tmp_path / "policy.json").unlink()
    assert load_policy(train(tmp_path, resume=True)).scenario == d2d_env.PRESETS["urban"]
    assert [row["steps"] for row in read_progress(tmp_path)] == list(range(0, 4481, 640))
    with pytest.raises(InputError, match="finished run"):
        train(tmp_path, resume=True)


@pytest.fixture(scope="module")
def unbroken_weights(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("d2d_train.run._N_REPORTS", 1)
        return weights(train(tmp_path_factory.mktemp("whole"), **TO_BE_KILLED))


@pytest.fixture
def children_hear_ctrl_c():
    """Restore Python's handler of SIGINT for the test.

    A shell's background job ignores SIGINT, and would hand that on to the child processes.
    """
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.mark.slow
@pytest.mark.usefixtures("children_hear_ctrl_c")
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.usefixtures("few_validation_drops")
def test_a_killed_run_resumes_to_the_same_weights(tmp_path, d2d, stop, unbroken_weights):
    (tmp_path / "tiny.json").write_text(json.dumps(TO_BE_KILLED))
    arguments = ["train", "--settings", "tiny.json", "--out", "run"]
    errors = tmp_path / "errors.txt"
    with forked_command(arguments, errors) as process:
        wait_until(lambda: len(read_progress(tmp_path / "run")) > 3 or not process.is_alive())
        os.kill(process.pid, stop)

    assert process.exitcode == {signal.SIGINT: 130, signal.SIGKILL: -9}[stop], errors.read_text()
    assert "Traceback" not in errors.read_text()
    assert not (tmp_path / "run/policy.json").exists()

    d2d(*arguments, "--resume")
    assert_equal(weights(tmp_path / "run"), unbroken_weights)
    assert load_policy(tmp_path / "run").training["command"] == " ".join(["d2d", *arguments])


@pytest.mark.slow
@pytest.mark.usefixtures("few_validation_drops")
def test_one_role_learns_against_a_fixed_policy(tmp_path):
    train(tmp_path / "a", role="pair", others="full-power", **TINY)
    assert evaluate(tmp_path / "a", n_drops=5)["cellular_power_w"].mean == pytest.approx(0.2)
    train(tmp_path / "b", role="cellular", others=str(tmp_path / "a"), **TINY)
    assert_equal(
        weights(tmp_path / "b")["pair.last.weight"], weights(tmp_path / "a")["pair.last.weight"]
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario",
    [
        Scenario(n_pairs=0),
        Scenario(n_pairs=1, n_cellular=1),
        Scenario(n_cells=0),
        Scenario(n_cells=3),
        "urban-mobile",
    ],
)
@pytest.mark.usefixtures("few_validation_drops")
def test_other_scenarios_train(tmp_path, scenario):
    train(tmp_path, scenario, reward="difference", qos_penalty=5, **TINY)
    assert evaluate(tmp_path, scenario, 5)["network_ee"].mean > 0


def test_bad_settings_write_nothing(tmp_path):
    for settings, message in [
        ({"algo": "dqn"}, "algo"),
        ({"step": 5}, "'steps'"),
        ({"reward": "eee"}, "'ee'"),
        ({"others": "x", "role": "pair"}, "others"),
        ({"algo": "SAC", "discount": 0.9}, "Only PPO"),
        ({"mix": ["urban"]}, "noise_power_w"),
        ({"blind": True}, "delivery"),
        ({"plans": True}, "in a delivery"),
        ({"guard": "maybe"}, "true, false or feasible"),
        ({"answers": True}, "needs neighbours"),
        ({"observe": print}, "holds no code"),
    ]:
        with pytest.raises(InputError, match=message):
            train(tmp_path / "run", **settings)
    assert not list(tmp_path.iterdir())

    (tmp_path / "thesis.tex").touch()
    with pytest.raises(InputError, match="needs an empty folder"):
        train(tmp_path)


def test_generalised_advantages_by_hand():
    rewards = np.array([1.0, 2, 4])
    values = np.array([3.0, 5, 0])
    playing = np.array([True, True, False])
    # Errors of 1 + 2.5 - 3, 2 - 5 and 4. The last is carried whole, as that UE was done.
    advantages = generalised_advantages(rewards, values, playing, 0.5, 0.8)
    assert_allclose(advantages, [0.5 - 0.4, -3 + 2, 4])


@pytest.mark.slow
@pytest.mark.usefixtures("few_reports")
def test_a_short_delivery_run_beats_dinkelbach(tmp_path):
    train(tmp_path, "delivery", steps=500_000, agents=512, batch_size=512, width=24)
    shares = [row["ceiling_share"] for row in read_progress(tmp_path)]
    assert shares[-1] > max(0.7, shares[0])


def learnt_ee(folder, **settings):
    train(folder, reward="difference", **TINY, **settings)
    return evaluate(folder, n_drops=5)["network_ee"].mean


@pytest.fixture(scope="module")
def plain_ee(tmp_path_factory):
    return learnt_ee(tmp_path_factory.mktemp("plain"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        {"features": False},
        {"guard": False},
        {"guard": "feasible", "give_up_share": 0.01},
        {"twins": False},
        {"neighbours": 2},
        {"objective": "rate"},
        {"cellular_weight": 9},
        {"discount": 0.5},
        {"mix": ["n_pairs=2", "n_pairs=3 n_channels=1"]},
    ],
    ids=str,
)
@pytest.mark.usefixtures("few_validation_drops")
def test_each_setting_changes_what_is_learnt(tmp_path, plain_ee, change):
    assert plain_ee != learnt_ee(tmp_path, **change)


@pytest.mark.slow
@pytest.mark.usefixtures("few_validation_drops")
def test_a_folder_keeps_the_feasible_guard_and_the_plans(tmp_path, d2d):
    (tmp_path / "mine.toml").write_text("plans = true\ngive_up_share = 0.5\nagents = 32\nwidth = 8")
    flags = ["--settings", "mine.toml", "--guard", "feasible", "--steps", 1, "--out", "run"]
    d2d("train", "--scenario", "delivery", *flags)
    stored = load_policy(tmp_path / "run").players["pair"].features_and_head
    assert (stored.guard, stored.give_up_share, stored.plans) == ("feasible", 0.5, True)
    assert evaluate("run", "delivery", 1).feasible_guard


def test_plans_send_all_a_half_and_a_quarter_of_the_payload():
    scenario = PRESETS["delivery"].replace(pair_min_rate=0.3)  # So that no plan meets the cap.
    observations = d2d_env.batch_env(6, scenario).reset(seed=0)["pair"]
    features_and_head = TrainingSettings(plans=True).features_and_head("delivery")
    plans = features_and_head.own_features(Layout.of(scenario, "pair").split(observations))[-3:]
    decoded = d2d_env.decode_observation(scenario, observations)
    for plan, share in zip(plans, (1, 0.5, 0.25), strict=True):
        rate = np.log2(1 + d2d_env.action_to_power(plan / 2, 0.2) / decoded.floor_w).sum(axis=-1)
        assert_allclose(rate, share * decoded.payload_left, rtol=1e-3)


@pytest.mark.usefixtures("few_validation_drops")
def test_a_run_on_a_closure_loads(tmp_path):
    scenario = Scenario(path_loss=lambda scenario, positions, distance_m, random: distance_m**-2.2)
    assert evaluate(train(tmp_path, scenario, **TINY), scenario, 3)["network_ee"].mean > 0
    with pytest.raises(InputError, match="cannot be imported by name"):
        draw_gains(load_policy(tmp_path).scenario)


def test_the_cost_of_answers_by_hand():
    values = {
        "victims.cross_gain": [[1e5, 1e5]],
        "victims.interference_w": [[10, 10]],
        "victims.power_w": [[0.01, 0.01]],
        "victims.harm_per_w": [[100, 100]],
        "victims.rate_over_minimum": [[1.1, 3]],  # Only the first victim is held.
        "max_power_w": 0.2,
    }
    fields = {key: np.log10(value) / 5 for key, value in values.items()}
    assert cost_of_answers(fields, np.ones(1)) == pytest.approx(0.2 * 1e4, rel=1e-5)


@pytest.mark.slow
@pytest.mark.usefixtures("few_validation_drops")
def test_training_leaves_the_global_generators_alone(tmp_path):
    def states():
        return random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()  # noqa: NPY002

    before = states()
    train(tmp_path, algo="td3", steps=1, agents=8)
    assert states() == before


def test_an_aid_may_be_switched_off_twice():
    assert settings_from_flags({"guard": None}, without=["twins", "twins"]) == {"twins": False}


@pytest.mark.slow
@pytest.mark.usefixtures("few_validation_drops")
def test_a_run_resumes_over_its_own_curve_and_over_no_other(tmp_path, root):
    def stop(*progress):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(tmp_path / "run", on_progress=stop, **TINY)
    for name in ("copy", "other"):
        shutil.copytree(tmp_path / "run", tmp_path / name, ignore=shutil.ignore_patterns(".*"))
    users_curve = (root / "tests/stored/curve-v1/curve.json").read_bytes()
    (tmp_path / "other/curve.json").write_bytes(users_curve)

    train(tmp_path / "copy", resume=True)
    with pytest.raises(InputError, match="is not the curve of this run"):
        train(tmp_path / "other", resume=True)

    assert Curve.load(tmp_path / "copy/curve.json").points[-1]["steps"] >= TINY["steps"]
    assert (tmp_path / "other/curve.json").read_bytes() == users_curve

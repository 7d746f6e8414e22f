"""A user's data fits its scenario or is refused, and is never scored on what it trained."""

import functools
import json
import pickle
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from stable_baselines3 import A2C

import d2d_env
from d2d_baselines import LearningCurve, evaluate, make_policy, solve_equilibrium
from d2d_env import PRESETS, InputError, Positions, Scenario, draw_gains, load_gains
from d2d_train import as_policy, make_vec_env, train
from support import OUR_FLAGS

pytestmark = pytest.mark.usefixtures("d2d", "few_validation_drops")
GAINS = draw_gains("paper", 8, seed=0)
HELD_OUT = draw_gains("paper", 8, seed=1)
TINY = {"steps": 1, "agents": 8, "width": 4}
LEARNT_ON = "learnt on drops that it would be scored on"


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", ["g.npz", "g.mat"])
def test_an_export_brings_its_scenario_unless_another_is_given(name):
    plain = draw_gains("urban", 4, seed=0)
    d2d_env.export_drops(name, "urban", plain)
    gains = load_gains(name)
    for form in (gains, gains[:], gains.copy(), pickle.loads(pickle.dumps(gains))):
        by_default = evaluate("equilibrium", gains=form)
        by_name = evaluate("equilibrium", "urban", gains=plain)
        assert by_default["network_ee"] == by_name["network_ee"]

    makers = (d2d_env.parallel_env, d2d_env.d2d_v1.parallel_env, d2d_env.batch_env, make_vec_env)
    for make in (*makers, lambda gains: gymnasium.make("D2D/Pair-v1", gains=gains).unwrapped):
        assert make(gains=gains[:2]).scenario == PRESETS["urban"]

    with pytest.warns(UserWarning, match="exported with noise_power_w"):
        env = d2d_env.batch_env(1, Scenario(noise_power_w=1e-14), gains=gains)
    assert env.scenario.noise_power_w == 1e-14


def test_gains_that_cannot_have_the_default_noise_are_refused_until_one_is_set():
    gains = draw_gains("urban", 4, seed=0)
    for scenario in (None, "paper", "dense", Scenario().replace(pair_min_rate=1)):
        with pytest.raises(InputError, match=r"default noise.*noise_power_w="):
            evaluate("equilibrium", scenario, gains=gains)
    with pytest.raises(InputError, match="median pair link"):  # Most could not reach their rate.
        evaluate("equilibrium", Scenario(n_cells=0), gains=np.full((2, 3, 5, 5), 1e-7))
    with pytest.warns(UserWarning, match="SNR of"):
        evaluate("equilibrium", Scenario(noise_power_w=1e-7).replace(pair_min_rate=1), gains=gains)


def test_a_long_trace_is_played_whole_or_refused(d2d):
    traces = np.repeat(GAINS[:2, None], 41, axis=1)
    traces[:, 25:] /= 4
    np.save("long.npy", traces)
    flags = ["--gains", "long.npy", "--gains-unit", "linear"]
    flags += ["--gains-axes", "drop,slot,channel,tx,rx"]

    for command in (["bench"], ["run"], ["train", "--out", "run"]):
        assert "max_cycles=40" in d2d(*command, *flags, code=2).err
    with pytest.raises(InputError, match="max_cycles=40"):
        evaluate("equilibrium", gains=traces)
    with pytest.warns(UserWarning, match="max_cycles=40"):
        d2d_env.parallel_env(gains=traces)

    whole = evaluate("equilibrium", gains=traces, max_cycles=40)
    end = evaluate("equilibrium", gains=traces[:, -1])
    assert whole["network_ee"].mean == pytest.approx(end["network_ee"].mean)


@pytest.mark.parametrize(
    ("declared", "store"),
    [
        ("drop,channel,link:W", lambda powers_w: powers_w),
        ("link,channel,drop:mW", lambda powers_w: 1e3 * powers_w.T),
        ("drop,slot,link,channel:dBm", lambda w: 30 + 10 * np.log10(w.swapaxes(1, 2))),
    ],
)
@pytest.mark.filterwarnings("ignore:divide by zero")
def test_powers_are_read_as_declared(declared, store):
    gains = GAINS[:3]  # As many drops as channels, so no shape shows the order.
    np.save("p.npy", store(solve_equilibrium("paper", gains).powers_w))
    assert evaluate(f"p.npy:{declared}", gains=gains)["pair_power_error"].mean < 1e-9
    with pytest.raises(InputError, match=r"does not declare(.|\n)*p\.npy:drop,channel,link:W"):
        evaluate("p.npy", gains=gains)


def test_powers_for_other_drops_are_refused_unless_their_file_holds_these_gains():
    gains = draw_gains("paper", 100, seed=0)
    powers_w = solve_equilibrium("paper", gains).powers_w
    d2d_env.export_drops("ours.npz", "paper", gains, powers_w)
    assert evaluate("ours.npz", gains=gains)["qualified_ratio"].mean == pytest.approx(1)

    np.savez("p.npz", p=powers_w[::-1])
    with pytest.raises(InputError, match="for other drops"):
        evaluate("p.npz:drop,channel,link:W", gains=gains)

    np.savez("p.npz", p=powers_w[::-1], gains=gains)
    assert evaluate("p.npz:p:drop,channel,link:W", gains=gains)["qualified_ratio"].mean < 0.9


@pytest.mark.slow
def test_a_tuned_rule_is_as_good_on_weaker_gains_as_under_more_noise():
    gains = draw_gains("paper", 100, seed=0)
    by_noise = evaluate("water-level", Scenario(noise_power_w=1e-5), gains=gains)
    by_gains = evaluate("water-level", gains=gains / 100)
    assert by_gains["qualified_ratio"].mean == pytest.approx(
        by_noise["qualified_ratio"].mean, abs=1e-3
    )
    with pytest.warns(UserWarning, match="tuned on the scenario's model"):
        for_the_model = evaluate(make_policy("water-level"), gains=gains / 100)
    assert for_the_model["qualified_ratio"].mean < by_gains["qualified_ratio"].mean - 0.03


@pytest.mark.slow
def test_a_saved_agent_is_refused_on_any_of_its_training_drops(d2d):
    train("run", gains=GAINS, **TINY)
    mixed = np.concatenate([HELD_OUT, GAINS[5:6]])
    for gains in (GAINS, GAINS[::-1], mixed, GAINS.astype(np.float32)):
        with pytest.raises(InputError, match=LEARNT_ON):
            evaluate("run", gains=gains)
    assert "learnt on" not in evaluate("run", gains=HELD_OUT).caution

    with pytest.warns(UserWarning, match="scored on data that it learnt on"):
        on_purpose = evaluate("run", gains=GAINS, stream="training")
    assert np.array_equal(
        on_purpose.equilibrium_ee, evaluate("equilibrium", gains=GAINS).equilibrium_ee
    )

    np.save("g.npy", GAINS)
    assert LEARNT_ON in d2d("bench", "--policy", "run", "--gains", "g.npy", *OUR_FLAGS, code=2).err
    assert "data that it learnt on" in d2d("curves", "--run", "run").err
    assert "run, on its training data" in Path("results/curves/curves.csv").read_text()


@pytest.mark.slow
def test_nor_on_its_layouts_or_on_the_scenarios_drops_that_it_had_a_copy_of():
    layouts = Positions(*(np.random.default_rng(0).uniform(-99, 99, (4, n, 2)) for n in (3, 2)))
    train("placed", positions=layouts.select(slice(2)), **TINY)
    with pytest.raises(InputError, match=LEARNT_ON):
        evaluate("placed", n_drops=4, positions=layouts)
    assert evaluate("placed", n_drops=4, positions=layouts.select(slice(2, 4))).n_drops == 4

    train("copied", gains=draw_gains("paper", 4, seed=0, stream="evaluation"), **TINY)
    with pytest.raises(InputError, match=LEARNT_ON):
        evaluate("copied", "paper", 4)


@pytest.mark.slow
def test_a_model_is_refused_there_live_loaded_or_exported():
    env = make_vec_env(gains=GAINS)
    model = A2C("MlpPolicy", env, seed=0).learn(10)
    model.save("model.zip")
    for form in (model, A2C.load("model.zip")):
        with pytest.raises(InputError, match=LEARNT_ON):
            evaluate(form, make_vec_env(gains=GAINS))
        assert "learnt on" not in evaluate(form, make_vec_env(gains=HELD_OUT)).caution
        assert "learnt on" not in evaluate(form, env, gains=HELD_OUT).caution

    with pytest.raises(InputError, match=LEARNT_ON):
        evaluate(as_policy(model), gains=GAINS[:2])
    exported = as_policy(A2C.load("model.zip"), make_vec_env(gains=HELD_OUT))
    assert "learnt on" not in evaluate(exported, gains=HELD_OUT).caution

    tuned = A2C.load("model.zip", env=make_vec_env(gains=HELD_OUT)).learn(10)
    for form, gains in ((exported, GAINS), (as_policy(tuned), GAINS), (as_policy(tuned), HELD_OUT)):
        with pytest.raises(InputError, match=LEARNT_ON):
            evaluate(form, gains=gains)

    with pytest.warns(UserWarning, match="data that it learnt on"):
        LearningCurve("curve", env).add(10, model)
    assert "learnt on" in json.loads(Path("curve/curve.json").read_text())["caution"]


def test_any_other_policy_is_refused_where_its_environment_has_trained():
    def idle(observation):
        return np.zeros(3, np.float32)

    training = gymnasium.make("D2D/Pair-v1", gains=GAINS, stream="training")
    scoring = gymnasium.make("D2D/Pair-v1", gains=GAINS, stream="evaluation")
    training.reset()
    scoring.reset()
    with pytest.raises(InputError, match=LEARNT_ON):
        evaluate(idle, training)
    assert not evaluate(idle, training, gains=HELD_OUT).caution
    assert not evaluate(idle, scoring).caution


@pytest.mark.slow
@pytest.mark.parametrize("name", ["drops.npz", "drops.mat"])
def test_only_an_export_of_another_stream_is_trained_on(d2d, name):
    d2d("export", "--drops", 4, "--out", name)
    assert "--stream training" in d2d("train", "--gains", name, "--out", "run", code=2).err

    # A plain array gives an export that does not name its stream.
    d2d_env.export_drops("unsaid.npz", "paper", np.asarray(load_gains(name)))
    of_gymnasium = functools.partial(gymnasium.make, "D2D/Pair-v0")
    for make in (make_vec_env, d2d_env.d2d_v1.parallel_env, of_gymnasium):
        for gains in (load_gains(name)[2:], load_gains("unsaid.npz")):
            with pytest.raises(InputError, match="--stream training"):
                make(gains=gains)
            make(gains=gains, stream="evaluation")

    d2d("export", "--drops", 4, "--stream", "training", "--out", name)
    assert np.array_equal(load_gains(name), draw_gains("paper", 4, seed=0, stream="training"))
    assert evaluate(train("run", gains=load_gains(name), **TINY), n_drops=4).n_drops == 4


@pytest.mark.slow
@pytest.mark.parametrize("name", ["drops.npz", "drops.mat"])
def test_an_export_of_layouts_remembers_them(d2d, root, name):
    file = root / "samples/positions.csv"
    d2d("export", "--positions", file, "--drops", 40, "--out", name)
    positions = d2d_env.load_positions(file)
    exported = evaluate("equilibrium", gains=load_gains(name))
    placed = evaluate("equilibrium", None, 40, positions=positions)
    assert exported["network_ee"] == placed["network_ee"]
    with pytest.raises(InputError, match=LEARNT_ON):
        evaluate(train("run", positions=positions, **TINY), gains=load_gains(name))


@pytest.mark.slow
def test_a_rule_is_tuned_on_all_of_a_sorted_file_and_on_the_scored_slots():
    def score(gains):
        result = evaluate("water-level", Scenario(noise_power_w=1e-7), gains=gains)
        return result["qualified_ratio"].mean

    gains = draw_gains("paper", 2400, seed=0)
    gains[:800] /= 100
    shuffled = np.random.default_rng(0).permutation(gains)
    assert score(gains) == pytest.approx(score(shuffled), abs=0.03)

    traces = np.repeat(gains[-60:, None], 21, axis=1)
    traces[:, :9] /= 100
    assert score(traces) == pytest.approx(score(traces[:, -1]), abs=0.01)


@pytest.mark.slow
def test_a_saved_agents_fixed_rule_is_tuned_as_in_its_environment():
    model = A2C("MlpPolicy", make_vec_env(gains=GAINS / 10, others="water-level"), seed=0).learn(5)
    live = evaluate(model, model.get_env(), gains=HELD_OUT / 10)
    saved = evaluate(as_policy(model).save("run"), gains=HELD_OUT / 10)
    assert saved["cellular_ee"].mean == pytest.approx(live["cellular_ee"].mean, rel=1e-3)


def test_gains_beside_powers_are_recognised_in_any_order_of_axes():
    np.savez("p.npz", p=np.full((8, 3, 6), 1e-3), gains=10 * np.log10(GAINS).T)
    assert evaluate("p.npz:drop,channel,link:W", gains=GAINS).n_drops == 8
    with pytest.raises(InputError, match="other gains"):
        evaluate("p.npz:drop,channel,link:W", gains=HELD_OUT)

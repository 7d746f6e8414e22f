"""The curves that `LearningCurve` writes and `d2d curves` draws."""

import csv
import json
import shutil
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from d2d_baselines import LearningCurve, evaluate
from d2d_baselines.curves.curve import Curve
from d2d_baselines.policies.trained import shipped
from d2d_cli.curves.joined import join_runs
from d2d_cli.curves.runs import find_runs
from d2d_cli.saved_curves import upgraded_log
from d2d_env import InputError, Scenario, batch_env, parallel_env


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def steady(action):
    """Return a policy that always takes this action, for one pair or for a dict of UEs."""

    def policy(observations):
        if not isinstance(observations, dict):
            return np.full(3, action)
        return {
            key: np.full((*rows.shape[:-1], 3 if "pair" in key else 1), action)
            for key, rows in observations.items()
        }

    return policy


def write_curve(folder, points, env=None, **options):
    """Add a point for each of `{steps: action}` to a curve, and return the points' results."""
    curve = LearningCurve(folder, env or batch_env(3), **{"n_drops": 3} | options)
    return [curve.add(steps, steady(action)) for steps, action in points.items()]


def steps_in(folder):
    points = json.loads(Path(folder, "curve.json").read_text())["points"]
    return [point["steps"] for point in points]


def drawn(metric, policy="mine"):
    """Return the columns of numbers that `d2d curves` wrote for one metric and policy."""
    with Path("results/curves/curves.csv").open() as file:
        rows = [r for r in csv.DictReader(file) if (r["metric"], r["policy"]) == (metric, policy)]
    numbers = ("steps", "actions_per_step", "mean", "low", "high", "reference_mean")
    return {name: [float(row[name] or "nan") for row in rows] for name in numbers}


def test_a_point_is_the_score_on_validation_drops_and_leaves_training_alone():
    env = batch_env(2)
    twin = batch_env(2)
    actions = steady(0.1)(env.reset(seed=1))
    twin.reset(seed=1)
    curve = LearningCurve("run", env, n_drops=3)
    curve.add(0, steady(0.2))
    assert_array_equal(env.step(actions)[0]["pair"], twin.step(actions)[0]["pair"])

    expected = evaluate(steady(0.3), env, 3, stream="validation")["network_ee"]
    env.scenario = Scenario(cell_radius_m=100)  # A curriculum does not move the curve's drops.
    assert curve.add(2e3, steady(0.3))["network_ee"] == expected
    assert (steps_in("run"), env.scenario.cell_radius_m) == ([0, 2000], 100)


def test_a_curve_goes_on_but_is_never_mixed_with_another():
    write_curve("run", {0: 0.1, 10: 0.2})
    write_curve("run", {20: 0.3})
    with pytest.raises(InputError, match="resume=True"):
        write_curve("run", {0: 0.1})
    with pytest.raises(InputError, match="path_loss is urban here"):
        write_curve("run", {30: 0.1}, batch_env(3, "urban"))
    with pytest.raises(InputError, match="n_drops is"):
        write_curve("run", {30: 0.1}, n_drops=2)
    with pytest.raises(InputError, match="guard is True here"):
        write_curve("run", {30: 0.1}, batch_env(3, guard=True))
    with pytest.raises(InputError, match="reset_num_timesteps=False"):
        write_curve("run", {0: 0.1}, resume=True)
    assert steps_in("run") == [0, 10, 20]

    write_curve("run", {15: 0.1}, resume=True)
    assert steps_in("run") == [0, 10, 15]


def test_without_an_environment_a_step_must_be_declared():
    with pytest.raises(InputError, match="actions_per_step"):
        LearningCurve("run", "paper", 2).add(0, "dinkelbach")
    LearningCurve("run", "paper", 2, actions_per_step=8).add(0, "dinkelbach")
    assert steps_in("run") == [0]


@pytest.mark.slow
def test_seeds_make_a_band_around_their_interquartile_mean(d2d):
    ends = [0.2, 0.3, 0.5, 0.9]
    regrets = []
    for seed, last_action in enumerate(ends):
        last_step = 200 if seed == 0 else 100
        results = write_curve(f"s{seed}", {0: 0.0, last_step: last_action})
        regrets.append([result["pair_regret"].mean for result in results])
    regrets[0][1] = np.mean(regrets[0])  # The first run is half way at 100 steps.
    shutil.copytree("s1", "s9")

    shown = d2d("curves", "--run", "mine=s*")
    assert "s9 has the same curve as s1" in shown.err
    assert "from 0 to 100 steps" in " ".join(shown.out.split())

    band = drawn("pair_regret")
    at_the_end = sorted(run[1] for run in regrets)
    assert (band["steps"], band["actions_per_step"]) == ([0, 100], [8, 8])
    assert_allclose(
        [band[name][1] for name in ("low", "mean", "high")],
        [at_the_end[0], np.mean(at_the_end[1:3]), at_the_end[3]],
    )

    equilibrium = evaluate("equilibrium", "paper", 3, stream="validation")["network_ee"].mean
    assert_allclose(drawn("network_ee")["reference_mean"], equilibrium)
    assert Path("results/curves/curves.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_steps_of_other_sizes_and_other_drops_are_converted_and_said_to_be(d2d):
    write_curve("all", {0: 0.0, 10: 0.2}, parallel_env())
    (one,) = write_curve("one", {30: 0.5}, gymnasium.make("D2D/Pair-v0"))
    shown = d2d("curves", "--run", "mine=all", "--run", "one", "--run", "ppo-selfish")
    said = " ".join(shown.out.split())

    assert "A step of mine was 8 UEs' actions" in said
    assert "each is over its own equilibrium" in said
    assert drawn("pair_regret")["steps"] == [0, 80]
    assert drawn("learner_regret", "one")["mean"] == [one["learner_regret"].mean]
    assert not drawn("cellular_regret", "one")["mean"]

    stored = json.loads((shipped.FOLDER / "paper/ppo-selfish/curve.json").read_text())
    logged = [point["equilibrium_ratio"] for point in stored["points"]]
    assert_allclose(drawn("network_ee_over_reference", "ppo-selfish")["mean"], logged)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("run", "titles", "line"),
    [
        (
            "ppo-team",
            ["pair regret", "cellular regret", "network EE", "pair outage"],
            "equilibrium",
        ),
        ("ppo-team@delivery", ["pair regret", "cellular regret", "network EE"], "ceiling"),
        ("ppo-rate@downlink", ["sum rate"], "wmmse"),
    ],
)
def test_each_task_has_its_panels_and_its_line(run, titles, line):
    figure = join_runs(find_runs([run])).figure()
    shown = [axes.get_ylabel().replace("\n", " ").partition(",")[0] for axes in figure.axes]
    assert shown[: len(titles)] == titles
    assert [text.get_text() for text in figure.legends[0].get_texts()][-1] == line
    assert figure.get_figwidth() == 3.5


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
@pytest.mark.parametrize("version", ["v1", "v2", "v3"])
@pytest.mark.parametrize("kind", ["policy", "unfinished"])
def test_our_own_runs_of_every_release(d2d, root, version, kind):
    d2d("curves", "--run", f"mine={root}/tests/stored/{version}/{kind}")
    assert drawn("network_ee")["mean"]


@pytest.mark.usefixtures("blank_figures")
def test_a_curve_of_format_version_1_is_drawn_and_goes_on(d2d, root):
    shutil.copytree(root / "tests/stored/curve-v1", "run")
    (point,) = write_curve("run", {20: 0.2})
    d2d("curves", "--run", "mine=run")
    assert drawn("network_ee")["steps"] == [0, 10, 20]
    assert_allclose(drawn("network_ee")["mean"][1:], point["network_ee"].mean, rtol=1e-6)


@pytest.mark.parametrize(
    ("runs", "said"),
    [
        (["nothing"], "is no folder, file or shipped agent"),
        (["z*"], "matches no folder"),
        (["."], "has no learning curve"),
        (["sb3-ppo"], "has no learning curve"),
        (["mine=a", "mine=urban"], "not seeds of one method"),
        (["a", "delivery"], "another task"),
        (["damaged"], "not as LearningCurve wrote it"),
    ],
)
def test_mistakes_get_one_line(d2d, runs, said):
    for name, scenario in {"a": "paper", "urban": "urban", "delivery": "delivery"}.items():
        policy = "ceiling" if name == "delivery" else "equilibrium"
        LearningCurve(name, scenario, 1, actions_per_step=1).add(0, policy)
    Path("damaged").mkdir()
    text = Path("a/curve.json").read_text().replace("checksum", "as before there was one")
    Path("damaged/curve.json").write_text(text.replace("steps", "s"))

    assert said in d2d("curves", *(f"--run={run}" for run in runs), code=2).err
    assert not Path("results").exists()


def test_a_curve_that_was_not_checked_says_so():
    random = np.random.default_rng(0)

    def noisy(observations):
        return steady(random.uniform(0, 0.5))(observations)

    LearningCurve("run", batch_env(2), 2).add(1, noisy)
    (legend,) = join_runs(find_runs(["run"])).figure().legends
    assert legend.get_texts()[0].get_text() == "run (unchecked)"


def test_runs_against_other_players_or_on_other_drops_are_no_seeds():
    write_curve("a", {0: 0.1}, gymnasium.make("D2D/Pair-v0"))
    write_curve("b", {0: 0.1}, gymnasium.make("D2D/Pair-v0", others="full-power"))
    write_curve("c", {0: 0.1}, gymnasium.make("D2D/Pair-v0"), n_drops=2)
    for other, said in {"b": "dinkelbach and full-power", "c": "n_drops is 2"}.items():
        with pytest.raises(InputError, match=said):
            join_runs(find_runs(["mine=a", f"mine={other}"]))
    with pytest.warns(UserWarning, match="their fixed players"):
        join_runs(find_runs(["a", "b"]))


@pytest.mark.slow
@pytest.mark.usefixtures("few_validation_drops")
@pytest.mark.parametrize("flags", ["--role pair", "--algo apg", "--scenario delivery"])
def test_training_writes_the_curve_that_its_log_is_upgraded_to(d2d, flags):
    d2d("train", "--steps", 1, *flags.split(), "--out", "run")
    assert Curve.load(Path("run/curve.json")) == upgraded_log(Path("run"))


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_a_report_draws_the_curve_that_a_callback_kept(d2d):
    shutil.copytree(shipped.FOLDER / "paper/sb3-selfish", "mine")
    d2d("bench", "--policy", "mine", "--drops", 2, "--out", "report")
    with Path("report/selfish_learning.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["y_axis"] == "pair regret, %"]
    points = Curve.load(Path("mine/curve.json")).points
    assert_allclose(
        [(float(row["x"]), float(row["y"])) for row in rows if row["policy"] == "mine"],
        [(point["steps"], 100 * point["pair_regret"]) for point in points],
    )


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_no_odd_curve_costs_the_report_or_another_curve(d2d):
    for folder in ("damaged", "rate"):
        shutil.copytree(shipped.FOLDER / "paper/sb3-selfish", folder)
    Path("damaged/curve.json").write_text("{")
    Path("rate/curve.json").unlink()
    write_curve("rate", {0: 0.1}, objective="rate")

    policies = [f"--policy={name}" for name in ("damaged", "rate", "ppo-team")]
    said = d2d("bench", *policies, "--drops", 2, "--out", "report").err

    assert "leaves out the learning curve of damaged" in said
    with Path("report/learning.csv").open() as file:
        shown = {(row["policy"], row["y_axis"]) for row in csv.DictReader(file)}
    assert ("ppo-team", "plain EE over the equilibrium's") in shown
    assert ("rate", "sum rate over WMMSE's") in shown

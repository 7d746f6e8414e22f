"""The choice of policies, axes and colours in the figures."""

import csv
from pathlib import Path

import numpy as np
import pytest

import d2d_baselines
import d2d_env
from d2d_cli.report import bench_figures
from d2d_cli.report.answers import Comparison
from d2d_cli.report.featured import featured
from d2d_cli.report.rows import built_ins_among
from d2d_cli.report.style import BUILT_IN_LOOKS
from d2d_env.rendering.frame import Frame
from d2d_env.rendering.renderer import new_canvas


def test_the_users_policies_come_first_and_the_landmarks_always_have_a_place():
    built_in = ["optimum", "pricing", "ppo-team", "water-level", "equilibrium", "random", "patient"]
    landmarks = ("equilibrium", "water-level", "optimum")
    built_ins = built_ins_among({name: [name] for name in built_in} | {"mine": ["mine.py:Mine"]})
    assert featured([*built_in, "mine"], landmarks, built_ins) == [
        *("mine", "optimum", "water-level", "equilibrium"),
        *("ppo-team", "patient", "pricing"),
    ]
    many = featured([*"abcdefgh", *built_in], landmarks, built_ins)
    assert many == [*"abcd", "optimum", "water-level", "equilibrium"]
    assert "random" in featured(built_in, landmarks, built_ins)


def distributions_of(results, scenario):
    comparison = Comparison.of(list(results.values()), built_ins={}, named=(), shows_all=False)
    policies = [
        bench_figures.Series(row, results[row.policy], BUILT_IN_LOOKS[row.policy])
        for row in comparison.rows
    ]
    return bench_figures.distributions(comparison, policies, scenario)


def test_a_distribution_fills_its_axis():
    by_name = d2d_baselines.compare(["dinkelbach", "ppo-team"], n_drops=200)
    for panel in distributions_of(by_name, d2d_env.Scenario()).axes:
        low, high = panel.get_xlim()
        assert min(line.get_xdata()[12] for line in panel.lines) >= low > 0
        assert high < 1.2 * max(line.get_xdata()[-4] for line in panel.lines)


def test_silent_ues_stay_on_the_axis_of_a_distribution():
    scenario = d2d_env.load_scenario("gaussian")
    by_name = d2d_baselines.compare(["water-level", "local-pricing"], scenario, n_drops=30)
    (panel,) = distributions_of(by_name, scenario).axes
    assert np.mean(by_name["water-level"].ue_ee == 0) > 0.3
    assert panel.get_xlim()[0] == 0


@pytest.mark.slow
def test_a_score_that_is_withheld_does_not_look_like_zero(d2d, figures):
    d2d("bench", "--objective", "rate", "--policy", "wmmse", "--drops", 50, "--out", "r")
    assert " not ranked" in [text.get_text() for text in figures["leaderboard"].axes[0].texts]


@pytest.mark.parametrize("seed", range(3))
def test_labels_of_a_dense_cell_keep_apart(seed):
    env = d2d_env.parallel_env("dense")
    env.reset(seed=seed)
    figure = new_canvas().draw(Frame.of(env.simulator))
    boxes = [label.get_window_extent().padded(-1) for label in figure.axes[0].texts]
    assert len(boxes) == 24
    n_overlaps = np.sum([[box.overlaps(other) for box in boxes] for other in boxes])
    assert n_overlaps == len(boxes)  # Each box overlaps only itself.


@pytest.fixture
def own_policies(d2d):
    """Write mine.py, whose allocators `at_0` to `at_9` each send more than the one before."""
    source = (
        "import numpy as np, d2d_baselines\n"
        "def flat(share, scenario, gains):\n"
        "    return np.full(gains.shape[:-1], share * scenario.pair_max_power_w / 4)\n"
    )
    for n in range(10):
        source += f"@d2d_baselines.allocator\ndef at_{n}(scenario, gains):\n"
        source += f"    return flat({(n + 1) / 10}, scenario, gains)\n"
    Path("mine.py").write_text(source)


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures", "few_tuning_drops")
def test_a_report_draws_the_users_policy_and_not_ours_under_a_label(d2d, own_policies):
    policies = ("--policy", "baseline=water-level", "--policy", "mine=mine.py:at_9")
    said = d2d("bench", "--scenario", "gaussian", *policies, "--drops", 1, "--out", "r").out
    assert "1 random drop, seed" in said
    assert "The first drop, played by mine" in Path("r/report.html").read_text()


def colours_of(figure):
    return {line.get_label(): line.get_color() for line in figure.axes[0].lines}


def colours_by_policy(figure):
    """Return the colour of each line, by the first word of its label."""
    return {label.split()[0]: colour for label, colour in colours_of(figure).items()}


@pytest.mark.slow
def test_no_two_curves_of_a_figure_share_a_colour(d2d, figures, own_policies):
    policies = [f"--policy=mine-{n}=mine.py:at_{n}" for n in (0, 9, 8, 7, 6, 5, 4, 1, 2, 3)]
    d2d("bench", *policies, "--drops", 3, "--out", "r")
    for name in ("distributions", "convergence"):
        colours = colours_of(figures[name])
        assert len(set(colours.values())) == len(colours) == 7


@pytest.mark.slow
def test_the_same_arguments_give_the_same_colours_in_a_report_and_a_sweep(
    d2d, figures, own_policies
):
    policies = [
        "--policy=loud=mine.py:at_9",
        "--policy=quiet=mine.py:at_0",
        "--policy=a=dinkelbach",
    ]
    d2d("bench", *policies, "--drops", 3, "--out", "r")
    d2d("sweep", "--vary", "n_pairs=4,5", *policies, "--drops", 3, "--workers", 1, "--out", "s")

    report = colours_by_policy(figures["distributions"])
    sweep = colours_by_policy(figures["sweep"])
    by_step = colours_by_policy(figures["convergence"])
    assert report.items() >= sweep.items()
    assert by_step.items() >= sweep.items()
    assert list(report)[:2] == list(sweep)[:2] == ["quiet", "loud"]
    assert report["a"] == BUILT_IN_LOOKS["dinkelbach"][0]


@pytest.mark.slow
@pytest.mark.usefixtures("few_tuning_drops")
def test_a_delivery_by_step_shows_its_ceiling(d2d, figures):
    d2d("bench", "--scenario", "delivery", "--policy", "patient", "--drops", 3, "--out", "r")
    ceiling = figures["convergence"].axes[0].lines[0]
    expected = d2d_baselines.evaluate("ceiling", "delivery", 3)["network_ee"].mean
    assert list(ceiling.get_ydata()) == pytest.approx([expected] * 20)


def test_a_sweep_of_many_policies_draws_the_users_and_the_landmarks(d2d, figures, own_policies):
    rules = ("random", "full-power", "fractional", "ppo-team", "ppo-selfish", "sb3-ppo", "optimum")
    policies = [f"--policy={name}" for name in (*rules, "dinkelbach", "mine=mine.py:at_0")]
    d2d("sweep", "--vary", "n_pairs=4,5", *policies, "--drops", 5, "--workers", 1, "--out", "s")

    drawn = [label.split()[0] for label in colours_of(figures["sweep"])]
    assert drawn[:3] == ["mine", "optimum", "equilibrium"]
    assert set(drawn[3:]) == {"ppo-team", "ppo-selfish", "sb3-ppo", "dinkelbach"}
    assert "full-power" in Path("s/sweep.csv").read_text()


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_the_equilibriums_bar_allows_for_no_unseen_regret(d2d):
    d2d("bench", "--policy", "equilibrium", "--drops", 20, "--out", "r")
    with Path("r/regret.csv").open() as file:
        upper_ends = [row["high"] for row in csv.DictReader(file) if row["policy"] == "equilibrium"]
    assert upper_ends == ["", ""]

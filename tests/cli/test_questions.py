"""The short tables, and the reports and sweeps that follow them."""

import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.stats

import d2d_baselines
from d2d_cli.report import fonts

SELFISH = "Do selfish UEs reach"
COOPERATION = "How much does cooperation gain"
MINE = """import numpy as np, d2d_baselines, d2d_env
def quiet(scenario): return d2d_baselines.make_policy("water-level", scenario)
def same(scenario): return d2d_baselines.make_policy("probed-price", scenario)
def informed(scenario): return d2d_baselines.make_policy("ppo-neighbours", scenario)
def loud(seen): return {agent: np.ones(len(o) // 3) for agent, o in seen.items()}
loud.make_env = d2d_env.parallel_env
"""


@pytest.fixture
def bench(d2d, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    Path("mine.py").write_text(MINE)
    return lambda *words: d2d("bench", *words).out


def two_tables(printed):
    return printed.split(SELFISH)[1].split(COOPERATION)


def numbers_of(policy, table):
    line = next(line for line in table.splitlines() if line.startswith(f"{policy} "))
    return [float(number) for number in re.findall(r"(?<=[ ±<])[\d.]+", line)]


def read_csv(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


@pytest.mark.slow
def test_the_default_answers_two_questions_on_one_screen(d2d, bench):
    printed = d2d("bench")
    lines = printed.out.splitlines()
    assert len(lines) <= 40 and max(map(len, lines)) <= 80
    assert "Scoring" not in printed.err

    selfish, cooperation = two_tables(printed.out)
    results = d2d_baselines.compare(["ppo-selfish", "ppo-team"], n_drops=1000)
    learner, team = results.values()
    pair, _, cellular, _, *rest = numbers_of("ppo-selfish", selfish)
    metrics = [
        f"{role}_{name}"
        for name in ("regret", "power_error", "outage")
        for role in ("pair", "cellular")
    ]

    shown = []
    for metric in metrics:
        n_digits = 1 if "error" in metric else 2
        shown.append(round(100 * learner[metric].mean, n_digits))
    assert [pair, cellular, *rest] == shown

    network_ee, score, half_width, *_ = numbers_of("ppo-team", cooperation)
    mean, low, high = team["qualified_ratio"]
    assert (network_ee, score) == (round(team["network_ee"].mean), round(mean, 3))
    assert half_width == pytest.approx((high - low) / 2, abs=1e-3)
    assert re.search(r"^equilibrium +- ", cooperation, re.MULTILINE)


@pytest.mark.slow
@pytest.mark.usefixtures("few_tuning_drops")
@pytest.mark.parametrize(
    "words", [("--scenario", "delivery"), ("--scenario", "gaussian", "--objective", "rate")]
)
def test_other_aims_get_one_table_whose_score_has_its_interval(bench, words):
    printed = bench(*words, "--drops", 20)
    assert printed.count("?\n") == 1 and SELFISH not in printed
    assert re.search(r"\(rule to beat\) +own link +[\d.]+ +[\d.]+ ±[\d.]+", printed)
    assert max(map(len, printed.splitlines())) <= 80


def test_the_users_policy_is_in_both_tables_with_its_paired_lead(bench):
    printed = bench("--policy", "mine=mine.py:quiet")
    assert all("\nmine <- yours " in table for table in two_tables(printed))
    assert "\ndinkelbach (the paper) " in printed and "\nprobed-price (rule to beat) " in printed

    mine, rule = d2d_baselines.compare(["water-level", "probed-price"], n_drops=1000).values()
    behind = (rule.per_drop["qualified_ee"] - mine.per_drop["qualified_ee"])[0]
    expected = scipy.stats.bootstrap(
        (behind, mine.equilibrium_ee),
        lambda a, b, axis: a.mean(axis) / b.mean(axis),
        paired=True,
        n_resamples=2000,
        random_state=np.random.default_rng(0),
    ).confidence_interval

    found = re.search(r"mine is behind the rule to beat by (\S+) \[(\S+), (\S+)\]", printed)
    mean, low, high = map(float, found.groups())
    assert mean == pytest.approx(behind.mean() / mine.equilibrium_ee.mean(), abs=5e-5)
    assert (low, high) == pytest.approx(expected, abs=0.2 * (high - low))


@pytest.mark.parametrize(
    ("policy", "verdict"),
    [
        ("same", "mine has no clear lead over the rule to beat: 0.0000"),
        ("informed", "paired by drop. But it knows more."),
        ("loud", "mine is not ranked, so it does not lead"),
    ],
)
def test_a_lead_is_claimed_only_where_it_holds(bench, policy, verdict):
    printed = bench("--policy", f"mine=mine.py:{policy}", "--drops", 100)
    assert verdict in " ".join(printed.split())


@pytest.mark.slow
@pytest.mark.usefixtures("few_tuning_drops")
def test_only_what_is_printed_is_scored_unless_data_is_asked_for(bench, monkeypatch):
    from d2d_cli import methods

    scored = []
    score = methods.score

    def record_and_score(rows, *args, **kwargs):
        scored.append(set(rows))
        return score(rows, *args, **kwargs)

    monkeypatch.setattr(methods, "score", record_and_score)
    bench("--drops", 2)
    stored = json.loads(bench("--drops", 2, "--json"))["results"]
    assert not scored[0] & {"pricing", "wmmse", "ppo-fair", "full-power"}
    assert set(stored) == set(d2d_baselines.policy_names()) - {"fp"}

    named = json.loads(bench("--drops", 2, "--json", "--policy", "mine=mine.py:loud"))
    assert set(named["results"]) == {"mine", "equilibrium"}


def test_an_unsettled_policy_is_flagged_with_the_fix(bench):
    words = ("--policy", "slow=support:Undamped", "--set", "pair_min_rate=10", "--drops", 200)
    printed = " ".join(bench(*words).split())
    assert "† slow has not settled" in printed and "--set max_cycles=100" in printed


def test_a_printed_result_starts_with_the_answers():
    result = d2d_baselines.evaluate("dinkelbach", n_drops=50)
    words, every_metric = str(result).split("Every metric")
    assert words.index(SELFISH) < words.index("Regret: ") < words.index(COOPERATION)
    assert f"{100 * result['cellular_outage'].mean:.2f}% [" in words
    assert all(f"\n  {metric} " in every_metric for metric in result.metrics)
    assert "centralised" not in str(d2d_baselines.evaluate("equilibrium", n_drops=2))


def words_in(figure):
    texts = figure.findobj(lambda artist: hasattr(artist, "get_text"))
    return " ".join(text.get_text() for text in texts)


@pytest.mark.slow
def test_a_report_follows_the_two_questions(bench, figures):
    rows = ("ppo-selfish", "ppo-team", "random", "dinkelbach")
    bench(*(f"--policy={name}" for name in rows), "--drops", 30, "--out", "r")

    assert all(read_csv(f"r/{name}.csv") for name in figures)
    assert "ppo-selfish" in {row["policy"] for row in read_csv("r/convergence.csv")}
    drawn = {(row["policy"], row["metric"]): row["mean"] for row in read_csv("r/regret.csv")}
    expected = d2d_baselines.evaluate("ppo-team", n_drops=30)["cellular_regret"].mean
    assert float(drawn["ppo-team", "cellular_regret"]) == pytest.approx(100 * expected)

    for name in ("regret", "leaderboard", "convergence", "distributions"):
        assert "* Misses too many minimum rates" in words_in(figures[name])
        assert "centralised" not in words_in(figures[name])
    for name in ("report.html", "table.tex"):
        text = Path("r", name).read_text()
        assert text.index(SELFISH) < text.index(COOPERATION)


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_a_caption_holds_no_advice(bench, monkeypatch):
    monkeypatch.setattr("d2d_baselines.tasks.game.benchmark._MAX_FRONTIER_GAINS", 1)
    unsettled = ("--policy", "slow=support:Undamped", "--set", "pair_min_rate=10")
    bench(*unsettled, "--drops", 200, "--out", "r")
    captions = " ".join(re.findall(r"\\caption.*", Path("r/table.tex").read_text()))
    assert "has not settled" in captions
    assert not re.search(r"-\{?\}?-[a-z]|max.{1,2}cycles", captions)


@pytest.mark.slow
def test_a_sweep_shows_the_score_and_the_outage_behind_a_star(d2d, figures):
    unsettled = ("--policy", "slow=support:Undamped")
    words = ("sweep", "--vary", "pair_min_rate=0.5,10", *unsettled, "--drops", 100)
    printed = d2d(*words, "--out", "s").out
    assert SELFISH in printed and COOPERATION in printed and "slow *" in printed
    assert "score (EE over" in " ".join(words_in(figures["sweep"]).split())
    assert "pair regret" in words_in(figures["equilibrium"])

    printed = d2d(*words, "--metric", "network_ee", "--out", "s").out
    assert re.search(r"outage %\n.* pair\n", printed)


def test_a_label_that_no_font_can_draw_gets_a_message():
    with pytest.warns(UserWarning, match="No installed font has all the characters of 'mine"):
        assert fonts.drawable("mine\U0010fff0") == "mine[U+10FFF0]"


@pytest.mark.slow
def test_a_lead_over_a_lowered_bar_says_so(bench, d2d):
    """On these 30 drops, `paced` misses a few deadlines, and so is marked."""
    words = ("--scenario", "delivery", "--policy", "mine=mine.py:quiet", "--drops", 30)
    printed = " ".join(bench(*words).split())
    assert "paced *" in printed and "mine leads constant by" in printed
    assert "That is a low bar: paced does better" in printed

    rules = ("--policy", "paced", "--policy", "constant")
    printed = " ".join(d2d("sweep", "--vary", "n_pairs=5", *words, *rules).out.split())
    assert "At 1 of those the bar is low: paced" in printed


def test_the_users_best_own_link_policy_gets_a_verdict_too(bench):
    printed = bench("--policy=far=mine.py:informed", "--policy=near=mine.py:quiet", "--drops", 100)
    assert "\nfar leads the rule" in printed and "\nnear is behind the rule" in printed


def test_a_sweep_ranks_the_rows_of_each_point(d2d, blank_figures):
    rows = ("--policy", "random", "--policy", "full-power", "--objective", "rate", "--drops", 20)
    printed = d2d("sweep", "--scenario", "gaussian", "--vary", "n_pairs=10,4", *rows).out
    for point in printed.split("n_pairs=")[1:]:
        scores = [float(score) for score in re.findall(r"([\d.]+) ±", point)]
        assert len(scores) == 4 and scores == sorted(scores, reverse=True)


def test_an_interval_that_reaches_only_upwards_shows_its_end(bench):
    selfish, _ = two_tables(bench("--policy", "dinkelbach", "--drops", 100, "--all"))
    high = d2d_baselines.evaluate("dinkelbach", n_drops=100)["pair_regret"].high
    assert f" <{100 * high:.2f} " in selfish
    assert re.search(r"^equilibrium +0.00 +0.00 +0.0 ", selfish, re.MULTILINE)

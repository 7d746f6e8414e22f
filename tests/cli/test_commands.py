import csv
import json
import re
import shlex
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
from PIL import Image

import d2d_baselines
import d2d_env
from d2d_cli import progress, warm_up
from d2d_env import PRESETS, draw_gains
from support import OUR_FLAGS, wait_until


def test_run_shows_the_drop_that_bench_scores(d2d):
    shown = json.loads(d2d("run", "--drop", 2, "--seed", 1, "--json", "--out", "a.png").out)
    scored = d2d_baselines.evaluate("dinkelbach", n_drops=3, seed=1).per_drop["network_ee"][0, 2]
    assert shown["network_ee"] == pytest.approx(scored, rel=1e-4)
    assert set(shown["ues"]["cellular_2"]) == {"power_w", "rate", "ee", "qos_met", "regret"}
    assert np.array(Image.open("a.png")).std() > 10


@pytest.mark.slow
def test_run_saves_an_animation(d2d):
    assert "pair_4" in d2d("run", "--policy", "random", "--out", "a.gif").out
    assert Image.open("a.gif").n_frames == 20


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data", "n_pairs"),
    [
        (["--gains", "gains_v73.mat", *OUR_FLAGS], 3),
        (["--gains", "trace.npy", "--trace", *OUR_FLAGS], 3),
        (["--positions", "positions.csv"], 2),
    ],
)
@pytest.mark.usefixtures("few_validation_drops")
def test_own_data_in_bench_run_and_train(d2d, root, data, n_pairs):
    flag, file_name, *other_flags = data
    data = [flag, root / "samples" / file_name, *other_flags]
    settings = ["--settings", root / "samples/training.toml", "--steps", 1]
    assert f"{n_pairs} pairs on 2 channels" in d2d("train", "--out", "mine", *settings, *data).err
    assert "mine learnt on drops" in d2d("bench", "--policy", "mine", *data, code=2).err

    record = json.loads(d2d("bench", "--policy", "optimum", "--drops", 3, "--json", *data).out)
    assert (record["scenario"]["n_pairs"], record["scenario"]["n_cellular"]) == (n_pairs, 2)
    shown = json.loads(d2d("run", "--json", "--out", "a.pdf", *data).out)
    assert len(shown["ues"]) == n_pairs + 2


@pytest.mark.slow
def test_paper_writes_its_figures_and_data(d2d):
    assert "highest in the first round" in d2d("paper", "--drops", 30, "--out", "p").out
    for name in ("fig2", "fig3", "dinkelbach", "trade_off"):
        assert all(Path(f"p/{name}.{suffix}").stat().st_size for suffix in ("png", "pdf", "csv"))

    fig2 = list(csv.DictReader(Path("p/fig2.csv").read_text().splitlines()))
    fig3 = list(csv.DictReader(Path("p/fig3.csv").read_text().splitlines()))
    peak = max(fig2, key=lambda row: float(row["ee"]))
    assert float(peak["normalised_ee"]) == pytest.approx(1)
    share_of_peak = float(fig3[0]["ee"]) / float(peak["ee"])
    assert float(fig3[0]["normalised_ee"]) == pytest.approx(share_of_peak)
    assert len(json.loads(Path("p/paper.json").read_text())["limiting_cases"]) == 6


def test_a_printed_preset_is_a_scenario_file(d2d):
    assert all(name in d2d("scenario").out for name in d2d_env.PRESETS)

    printed = d2d("scenario", "dense", "--set", "n_pairs=2", "--set", "pair_min_rate=[1, 2]").out
    Path("mine.toml").write_text(printed)
    expected = d2d_env.PRESETS["dense"].replace(n_pairs=2, pair_min_rate=[1, 2])
    assert d2d_env.load_scenario("mine.toml") == expected
    assert "new file" in d2d("scenario", "paper", "--out", "mine.toml", code=2).err


@pytest.mark.parametrize("preset", ["paper", "urban", "multi-cell", "gaussian", "delivery"])
def test_exported_drops_score_as_the_drawn_ones(d2d, preset):
    def results(*source):
        return json.loads(d2d("bench", "--policy", "dinkelbach", "--json", *source).out)["results"]

    d2d("export", "--scenario", preset, "--drops", 6, "--out", "drops.mat")
    assert results("--scenario", preset, "--drops", 6) == results("--gains", "drops.mat")


def test_the_command_says_what_it_read(d2d):
    np.save("g.npy", draw_gains(PRESETS["adhoc"].replace(n_pairs=4), 7, seed=0)[:, 0])
    words = ("bench", "--scenario", "adhoc", "--gains", "g.npy", "--policy", "wmmse")
    suggested_flags = shlex.split(d2d(*words, code=2).err.splitlines()[-2])
    said = d2d(*words, *suggested_flags).err
    assert "7 drops of 4 pairs on 1 channel" in said and "-102.0 dBm" in said


@pytest.mark.slow
@pytest.mark.parametrize("preset", PRESETS)
def test_run_draws_each_preset(d2d, preset):
    assert "pair_0" in d2d("run", "--scenario", preset, "--out", "a.png").out
    assert np.array(Image.open("a.png")).std() > 10


def test_published_lists_its_sources(d2d):
    printed = d2d("published", "--drops", 2).out
    assert all(part in printed for part in ("200.16", "ppo-capped-rate", "Nasir"))


def test_short_work_shows_no_progress_away_from_a_terminal(capsys, monkeypatch):
    progress.make_progress_note()("1 of 2 done")
    assert not capsys.readouterr().err
    monkeypatch.setattr(progress, "_FIRST_LINE_S", 0)
    progress.make_progress_note()("1 of 2 done")
    assert "1 of 2 done" in capsys.readouterr().err


def test_long_work_shows_progress_by_the_clock(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_FIRST_LINE_S", 0.01)
    with progress.progress("Scoring"):
        wait_until(lambda: "Scoring: " in capsys.readouterr().err, timeout_s=20)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("bench --scenario papr", "Did you mean 'paper'"),
        ("bench --scenario missing.toml", "does not exist"),
        ("bench --set n_pairs", "FIELD=VALUE"),
        ("bench --policy random,dinkelbach", "Give one name, not a list"),
        ("train --out run --mix n_pairs=5,10", "--mix n_pairs=5 --mix"),
        ("bench --set n_pair=3", "Did you mean 'n_pairs'"),
        ("bench --set n_pairs=many", "n_pairs"),
        ("bench --set path_loss=nowhere:f", "Cannot import"),
        ("bench --policy dinkelbah", "Did you mean 'dinkelbach'"),
        ("bench --policy .", "no trained policy"),
        ("bench --policy math:sqrt", "set policy.make_env"),
        ("run --policy math:sqrt", "set policy.make_env"),
        ("sweep --vary n_pairs=1 --policy math:sqrt", "set policy.make_env"),
        ("bench --policy model.zip", "as_policy(PPO.load(path), env)"),
        ("sweep --vary n_pairs=1 --policy model.zip:pair", "as_policy(PPO.load(path), env)"),
        ("sweep --vary n_pairs=1 --policy constant=random", "built-in"),
        ("bench --policy optimum=random", "built-in"),
        ("bench --gains missing.npy", "does not exist"),
        ("bench --trace", "need --gains"),
        ("bench --out /dev/null/x", "is a file, and not a folder"),
        ("bench --repeat x.json --drops 3", "--repeat"),
        ("bench --scenario delivery --policy optimum", "no method of the task"),
        ("bench --scenario delivery --objective rate", "no objective"),
        ("bench --policy patient", "does not play"),
        ("run --scenario delivery --policy ceiling", "no powers"),
        ("sweep --vary n_pairs=5:9:3", "FIRST:LAST:STEP"),
        ("sweep --vary n_pairs=1 --metric pair_regrt", "Did you mean 'pair_regret'"),
        ("run --out x.doc", "must end in"),
        ("paper --set n_pairs=0", "need pairs"),
        ("export --out x.csv", "must end in"),
        ("train --out x --algo dqn", "'ppo', 'apg', 'sac' or 'td3'"),
        ("train --out x --steps 0", "steps"),
        ("sweep --vary n_pair=1,2", "Did you mean 'n_pairs'"),
        ("sweep --vary n_pairs=1,1", "once"),
        ("sweep --vary n_pairs=1 --policy nope", "no built-in policy"),
        ("sweep --vary n_pairs=1 --train ppo-tem", "Did you mean 'ppo-team'"),
        ("sweep --vary pa_efficiency=0.1 --policy ppo-team", "ppo-team@paper"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_no_file(d2d, arguments, message):
    captured = d2d(*arguments.split(), code=2)
    assert message in captured.err.splitlines()[-1]
    assert (captured.out, list(Path().iterdir())) == ("", [])


def test_the_process_that_compiles_ahead_ends_with_the_command(monkeypatch):
    monkeypatch.setattr(warm_up, "awaits_compiling", lambda _: True)
    monkeypatch.setattr(warm_up, "get_threads", lambda: 2)
    others = set(psutil.Process().children())
    with warm_up.compiling_ahead():
        (helper,) = set(psutil.Process().children()) - others
    assert not helper.is_running()


def test_the_help_shows_no_value_after_a_switch(d2d):
    for command in ("bench", "train", "sweep"):
        assert not re.search(r"--(?!help)[\w-]+ +<bool>", d2d(command, "--help").out)


def test_typer_is_told_to_leave_patterns_alone_on_windows(d2d, monkeypatch):
    app_options = {}

    def app(*_, **options):
        app_options.update(options)
        sys.exit(0)

    monkeypatch.setattr("d2d_cli.main.app", app)
    d2d("bench")
    assert app_options["windows_expand_args"] is False

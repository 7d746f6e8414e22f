"""Allocators and files of powers, through the commands."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from d2d_baselines import evaluate
from d2d_baselines.policies.trained import shipped
from d2d_env import InputError, draw_gains, measure

MINE = """
import numpy as np, d2d_baselines, d2d_env

@d2d_baselines.allocator
def loud(scenario, gains):
    return 2.0 * (gains.diagonal(0, -2, -1) > 1)

def pooling(observations):
    return {agent: np.tanh(observations["pair_0"][:1]) for agent in observations}

def noisy(observations):
    return {agent: np.random.uniform(-1, 1, 1) for agent in observations}

pooling.make_env = noisy.make_env = d2d_env.parallel_env
"""
RATE = ("--scenario", "gaussian", "--objective", "rate")


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures", "worker_processes")
def test_an_allocator_benches_repeats_runs_and_sweeps(d2d):
    Path("mine.py").write_text(MINE)
    named = [f"--policy={name}=mine.py:{name}" for name in ("loud", "pooling", "noisy")]
    shown = d2d("bench", *RATE, *named, "--drops", 6, "--out", "r").out
    assert all(words in shown for words in ("unchecked", "pooling pools", "scaled down"))
    assert not any(word in shown for word in ("outage", "regret", "qualified"))

    page = Path("r/report.html").read_text()
    stored = json.loads(Path("r/results.json").read_text())
    assert "unchecked" in page and "unchecked" in Path("r/table.tex").read_text()
    assert not any(word in page for word in (">Regret", "EE by role", ">Outage"))
    best = next(name for name in stored["results"] if name in ("loud", "pooling", "noisy"))
    assert f"played by {best}" in page
    assert "Values of noisy moved" in d2d("bench", "--repeat", "r/results.json").err

    gains = draw_gains("gaussian", 6, 0, stream="evaluation")
    powers_w = 1.0 * (gains.diagonal(0, -2, -1) > 1)
    expected = measure("gaussian", gains, powers_w).rate.sum(axis=1)
    stored_sum_rate = stored["results"]["loud"]["metrics"]["sum_rate"]["mean"]
    assert stored_sum_rate == pytest.approx(expected.mean())
    run = ("run", *RATE, "--policy", "mine.py:loud", "--drop", 4)
    assert f"sum rate {expected[4]:.2f} bit/s/Hz" in d2d(*run).out
    assert json.loads(d2d(*run, "--json").out)["sum_rate"] == pytest.approx(expected[4])

    swept = d2d("sweep", *RATE, *named, "--drops", 6, "--vary", "n_pairs=10", "--out", "s").out
    assert all(words in swept for words in ("unchecked", "pooling pools", "scaled down"))
    rows = csv.DictReader(Path("s/sweep.csv").read_text().splitlines())
    means = {(row["policy"], row["metric"]): row["mean"] for row in rows}
    assert float(means["loud", "sum_rate"]) == pytest.approx(expected.mean())


def test_fp_is_listed_for_the_rate(d2d):
    def rows(*words):
        printed = d2d("bench", "--scenario", "gaussian", "--drops", 2, "--json", *words).out
        return json.loads(printed)["results"]

    assert "fp" in rows("--objective", "rate") and "fp" not in rows()


def test_a_trace_needs_powers_for_each_slot(tmp_path):
    traces = draw_gains("paper", 42, 0).reshape(2, 21, 3, 6, 6)
    powers_w = np.random.default_rng(0).uniform(0, 0.05, (2, 21, 3, 6))
    path = tmp_path / "p.npy"
    np.save(path, powers_w)
    expected = measure("paper", traces, powers_w).network_ee[:, 11:].mean()
    declared = f"{path}:drop,slot,channel,link:W"
    assert evaluate(declared, gains=traces)["network_ee"].mean == pytest.approx(expected)

    np.save(path, powers_w[:, 0])
    with pytest.raises(InputError, match="21 along slot"):
        evaluate(declared, gains=traces)


def test_a_folder_with_a_built_in_name_is_asked_for_by_its_path(d2d):
    shutil.copytree(shipped.FOLDER / "paper/ppo-team", "fp")
    assert "write ./fp" in d2d("bench", "--policy", "fp", code=2).err
    done = d2d("bench", "--policy", "./fp", "--drops", 2, "--json")
    assert json.loads(done.out)["results"]["./fp"]["knows"] == "own link"
    with pytest.raises(InputError, match=r"write \./fp"):
        evaluate("fp")

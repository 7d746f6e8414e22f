"""Allocators and files of powers, through the commands."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

from d2d_baselines import evaluate, solve_wmmse
from d2d_baselines.policies.trained import shipped
from d2d_env import InputError, draw_gains, measure

MINE = """
import numpy as np, d2d_baselines

@d2d_baselines.allocator
def loud(scenario, gains):
    return 2.0 * (gains.diagonal(0, -2, -1) > 1)

def pooling(observations):
    return {agent: np.tanh(observations["pair_0"][:1]) for agent in observations}

def noisy(observations):
    return {agent: np.random.uniform(-1, 1, 1) for agent in observations}
"""
RATE = ("--scenario", "gaussian", "--objective", "rate")


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures", "worker_processes")
def test_an_allocator_benches_repeats_runs_and_sweeps(d2d):
    Path("mine.py").write_text(MINE)
    named = [f"--policy={name}=mine.py:{name}" for name in ("loud", "pooling", "noisy")]
    shown = d2d("bench", *RATE, *named, "--drops", 6, "--out", "r").out
    assert all(words in shown for words in ("own link?", "pooling pools", "scaled down"))
    assert not any(word in shown for word in ("outage", "regret", "qualified"))
    page, stored = Path("r/report.html").read_text(), json.loads(Path("r/results.json").read_text())
    assert "own link?" in page and "own link?" in Path("r/table.tex").read_text()
    assert not any(word in page for word in (">Regret", "EE by role", ">Outage"))
    best = next(name for name in stored["results"] if name in ("loud", "pooling", "noisy"))
    assert f"played by {best}" in page
    assert "Values of noisy moved" in d2d("bench", "--repeat", "r/results.json").err

    gains = draw_gains("gaussian", 6, 0, stream="evaluation")
    wanted = measure("gaussian", gains, 1.0 * (gains.diagonal(0, -2, -1) > 1)).rate.sum(axis=1)
    assert stored["results"]["loud"]["metrics"]["sum_rate"]["mean"] == pytest.approx(wanted.mean())
    run = ("run", *RATE, "--policy", "mine.py:loud", "--drop", 4)
    assert f"sum rate {wanted[4]:.2f} bit/s/Hz" in d2d(*run).out
    assert json.loads(d2d(*run, "--json").out)["sum_rate"] == pytest.approx(wanted[4])

    swept = d2d("sweep", *RATE, *named, "--drops", 6, "--vary", "n_pairs=10", "--out", "s").out
    assert all(words in swept for words in ("own link?", "pooling pools", "scaled down"))
    rows = csv.DictReader(Path("s/sweep.csv").read_text().splitlines())
    means = {(row["policy"], row["metric"]): row["mean"] for row in rows}
    assert float(means["loud", "sum_rate"]) == pytest.approx(wanted.mean())


def test_fp_is_listed_for_the_rate_and_stays_free_as_a_label(d2d):
    def rows(*words):
        return json.loads(
            d2d("bench", "--scenario", "gaussian", "--drops", 2, "--json", *words).out
        )["results"]

    assert "fp" in rows("--objective", "rate") and "fp" not in rows()
    assert rows("--policy", "fp=random")["fp"]["knows"] == "own link"
    assert "built-in" in d2d("bench", "--policy", "fp=random", "--policy", "fp", code=2).err


@pytest.fixture
def exported(d2d):
    d2d("export", "--drops", 60, "--out", "drops.mat")
    return scipy.io.loadmat("drops.mat")


@pytest.mark.filterwarnings("error")
def test_export_compute_and_score(d2d, exported):
    powers_w = exported["powers_w"]
    scipy.io.savemat("p.mat", {"p": powers_w, "seconds": 3.5})
    np.save("p.npy", powers_w)
    np.savez("p.npz", best=powers_w, half=powers_w / 2)
    given = [
        f"--powers={source}"
        for source in ("mine=p.mat", "p.npy", "p.npz:best", "drops.mat:powers_w")
    ]
    words = ("bench", "--gains", "drops.mat", *given, "--policy", "random", "--drops", 50, "--json")
    Path("results.json").write_text(d2d(*words).out)
    results = json.loads(Path("results.json").read_text())["results"]
    for name in ("mine", "p.npy", "p.npz:best", "drops.mat:powers_w"):
        assert results[name]["metrics"] == results["equilibrium"]["metrics"]
        assert results[name]["knows"] == "everything"
    shown = d2d("run", "--gains", "drops.mat", "--powers", "p.mat", "--drop", 7, "--json").out
    assert_allclose(json.loads(shown)["powers_w"], powers_w[7])
    assert "Every stored value repeats" in d2d("bench", "--repeat", "results.json").err
    np.save("p.npy", powers_w / 2)
    assert "changed" in d2d("bench", "--repeat", "results.json", code=2).err


@pytest.mark.slow
def test_powers_that_do_not_fit_are_refused(d2d, exported):
    powers_w = exported["powers_w"]
    along = {name: exported[name] for name in ("d2d_drops_version", "gains")}
    for arrays, source, message in [
        ({"p": powers_w[:59]}, "p.mat", "need (60, 3, 6): drop, channel, link"),
        ({"p": powers_w.swapaxes(1, 2)}, "p.mat", "Reorder"),
        ({"p": powers_w - 1}, "p.mat", "never negative"),
        ({"p": powers_w * np.nan}, "p.mat", "is nan"),
        ({"p_dBm": powers_w}, "p.mat", "in watts"),
        ({"p": powers_w, **along}, "p.mat", "p.mat:NAME"),
        ({"p": powers_w, **along, "gains": along["gains"][::-1]}, "p.mat:p", "other gains"),
        ({"p": powers_w, "gains": along["gains"] * 1.1}, "p.mat:p", "other gains"),
        ({}, "absent.mat", "no such"),
        ({}, "dinkelbach", "Give a .mat"),
    ]:
        scipy.io.savemat("p.mat", arrays)
        assert message in d2d("bench", "--gains", "drops.mat", "--powers", source, code=2).err
    assert "--gains" in d2d("bench", "--powers", "p.mat", code=2).err
    assert "--gains" in d2d("sweep", "--vary", "n_pairs=5", "--policy", "p.mat", code=2).err


def test_powers_for_other_drops_are_warned_of(tmp_path):
    gains, path = draw_gains("gaussian", 100, 0), tmp_path / "p.npy"
    np.save(path, solve_wmmse("gaussian", gains).powers_w[:, 0])  # One channel needs no axis.
    assert evaluate(path, "gaussian", gains=gains, objective="rate")["wmmse_ratio"].mean == 1
    with pytest.warns(UserWarning, match="not clearly better on their own drops"):
        evaluate(path, "gaussian", gains=draw_gains("gaussian", 100, 1))


def test_a_trace_needs_powers_for_each_slot(tmp_path):
    traces, path = draw_gains("paper", 42, 0).reshape(2, 21, 3, 6, 6), tmp_path / "p.npy"
    np.save(path, powers_w := np.random.default_rng(0).uniform(0, 0.05, (2, 21, 3, 6)))
    wanted = measure("paper", traces, powers_w).network_ee[:, 11:].mean()
    assert evaluate(path, gains=traces)["network_ee"].mean == pytest.approx(wanted)
    np.save(path, powers_w[:, 0])
    with pytest.raises(InputError, match="drop, slot, channel, link"):
        evaluate(path, gains=traces)


def test_a_folder_with_a_later_name_stays_the_users(d2d):
    shutil.copytree(shipped.FOLDER / "paper/ppo-team", "fp")
    done = d2d("bench", "--policy", "fp", "--drops", 2, "--json")
    assert json.loads(done.out)["results"]["fp"]["knows"] == "own link"
    assert "your folder" in done.err

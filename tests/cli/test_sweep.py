import csv
import json
import os
import subprocess
from pathlib import Path

import dask
import psutil
import pytest
from distributed import Client, LocalCluster
from distributed.utils import get_mp_context

from d2d_baselines import evaluate
from d2d_cli.sweep.axis import Axis
from d2d_cli.sweep.grid import parse_grid
from d2d_cli.sweep.job_files import JobFiles
from d2d_env import InputError, Scenario
from support import COMMAND, wait_until

GRID = [
    *("--vary", "n_pairs=2,3,4"),
    *("--vary", "cell_radius_m=250,500"),
    *("--policy", "random"),
    *("--drops", "20"),
]
# A policy that misbehaves on demand: at 3 pairs it dies once, or waits, if a file tells it to.
SABOTEUR = """
import os, pathlib, time, threadpoolctl, d2d_baselines
def build(scenario):
    orders = pathlib.Path({folder!r})
    if scenario.n_pairs == 3:
        if (orders / "die").exists():
            (orders / "die").unlink()
            os.kill(os.getpid(), 9)
        while (orders / "wait").exists():
            time.sleep(0.05)
    if scenario.n_pairs < 5:
        assert all(pool["num_threads"] == 1 for pool in threadpoolctl.threadpool_info())
    return d2d_baselines.make_policy("dinkelbach", scenario)
"""


@pytest.fixture
def saboteur(d2d, tmp_path, request):
    """Write the misbehaving policy to a module, and return the flags that name it."""
    name = request.node.name[:40]
    Path(f"{name}.py").write_text(SABOTEUR.format(folder=str(tmp_path)))
    return ["--policy", f"mine={name}:build"]


def rows(folder):
    return list(csv.DictReader(Path(folder, "sweep.csv").read_text().splitlines()))


@pytest.mark.slow
@pytest.mark.usefixtures("worker_processes")
def test_a_killed_sweep_resumes_without_redoing_a_point(d2d, saboteur):
    Path("wait").touch()
    arguments = ["sweep", *GRID, *saboteur, "--workers", "1", "--out", "s"]
    with subprocess.Popen([*COMMAND, *arguments]) as process:
        wait_until(Path("s/points/1.json").exists, process)
        workers = psutil.Process(process.pid).children()
        process.kill()

    def have_workers_ended():
        return all(not worker.is_running() or worker.status() == "zombie" for worker in workers)

    wait_until(have_workers_ended, timeout_s=30)
    Path("wait").unlink()
    finished = {file: file.stat().st_mtime_ns for file in Path("s/points").glob("*.json")}
    assert "4 of 6 points to do" in d2d(*arguments).err
    assert finished == {file: file.stat().st_mtime_ns for file in finished}

    expected = evaluate("random", Scenario(n_pairs=4, cell_radius_m=250), 20)["pair_ee"]
    by_key = {(r["n_pairs"], r["cell_radius_m"], r["policy"], r["metric"]): r for r in rows("s")}
    row = by_key["4", "250.0", "random", "pair_ee"]
    assert tuple(float(row[name]) for name in expected._fields) == expected
    assert len(by_key) == len(rows("s")) == 6 * 3 * 22
    assert Path("s/sweep.pdf").read_bytes().startswith(b"%PDF")
    assert "another sweep: its 'seed'" in d2d(*arguments, "--seed", 1, code=2).err


@pytest.mark.slow
@pytest.mark.usefixtures("worker_processes", "figures")
def test_failed_points_are_reported_and_the_rest_go_on(d2d, saboteur):
    Path("die").touch()
    grid = ["--vary", "n_pairs=-1,3,0"]
    arguments = ["sweep", *grid, *saboteur, "--drops", 2, "--workers", 1, "--json"]
    outcome = json.loads(d2d(*arguments, code=1).out)
    assert "greater than or equal to 0" in outcome["failures"]["n_pairs=-1"]
    assert "died" in outcome["failures"]["n_pairs=3"]
    assert {row["n_pairs"] for row in outcome["rows"]} == {0}
    assert list(json.loads(d2d(*arguments, code=1).out)["failures"]) == ["n_pairs=-1"]


@pytest.mark.slow
@pytest.mark.usefixtures("figures")
def test_a_dask_cluster_gives_the_local_result_though_a_worker_is_killed(
    d2d, saboteur, root, tmp_path, monkeypatch
):
    own = 'reward = "models/mine.py:reward"\nrole = "pair"\nothers = "folder"'
    Path("tiny.toml").write_text(f"steps = 100\nagents = 16\nwidth = 8\n{own}")
    Path("models").mkdir()
    Path("models/my_constants.py").write_text("EXPONENT = 2.1")
    Path("models/mine.py").write_text(
        "from my_constants import EXPONENT\n"
        "def loss(scenario, positions, distance_m, random): return distance_m**-EXPONENT\n"
        "def reward(links): return links.rate\n"
    )
    Path("folder").symlink_to(
        root / "baselines/d2d_baselines/policies/trained/agents/paper/ppo-team"
    )
    arguments = ["sweep", "--vary", "n_pairs=2,3", "--drops", 20, *saboteur, "--policy", "folder"]
    arguments += ["--train", "tiny.toml", "--train-seeds", 2]
    arguments += ["--set", "path_loss=models/mine.py:loss"]

    # Workers start in a folder of their own, where none of our relative paths exist.
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    settings = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
    }
    # Each worker is forked from one process, which loads torch once for them all.
    forking = {"distributed.worker.multiprocessing-method": "forkserver"}
    with dask.config.set(forking):
        get_mp_context().set_forkserver_preload(["distributed", "d2d_train", "torch._dynamo"])
    with (
        dask.config.set(forking),
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            **settings,
        ) as cluster,
        Client(cluster) as client,
    ):
        before = set(client.run(os.getpid).values())
        (tmp_path / "die").touch()
        command = [*COMMAND, *map(str, arguments)]
        command += ["--out", "remote", "--scheduler", cluster.scheduler_address]
        subprocess.run(command, cwd=tmp_path, check=True, timeout=400)
        assert len(before - set(client.run(os.getpid).values())) == 1

    monkeypatch.chdir(tmp_path)
    d2d(*arguments, "--out", "local")
    assert rows("remote") == rows("local")
    trained = [row for row in rows("local") if row["policy"] == "tiny.toml trained here"]
    assert {row["runs"] for row in trained} == {"2"}
    weights = [
        sorted(file.read_bytes() for file in Path(side).rglob("*.safetensors"))
        for side in ("remote", "local")
    ]
    assert weights[0] == weights[1]
    assert len(set(weights[0])) == 4


def test_a_worker_with_another_release_is_refused():
    with pytest.raises(InputError, match="Install the same"):
        JobFiles("0.0.1", {}, [], {}).run(print)


@pytest.mark.usefixtures("blank_figures")
def test_ranges_metrics_and_fields_that_do_nothing(d2d):
    grid = parse_grid(
        ["n_pairs=2:6:2,9", "pair_max_power_w=10:20:5 dBm", "pa_efficiency=0.1:0.3:0.1"]
    )
    assert list(grid.values()) == [
        ["2", "4", "6", "9"],
        ["10 dBm", "15 dBm", "20 dBm"],
        ["0.1", "0.2", "0.3"],
    ]

    axis = Axis("pair_max_power_w", grid["pair_max_power_w"])
    assert (axis.label, axis.value({"pair_max_power_w": 0.1})) == ("pair maximum power, dBm", 20)

    options = ["--policy", "dinkelbach", "--drops", 2, "--workers", 1, "--metric", "pair_power_w"]
    captured = d2d("sweep", "--scenario", "urban", "--vary", "path_loss_exponent=2:3", *options)
    assert "path_loss_exponent has no effect here, because path_loss is urban" in captured.err
    assert "mW" in captured.out


@pytest.mark.usefixtures("blank_figures")
def test_a_sweep_of_the_delivery_task(d2d):
    options = ["--policy", "dinkelbach", "--drops", 2, "--workers", 1, "--out", "s"]
    d2d("sweep", "--scenario", "delivery", "--vary", "n_cells=0,2", *options)
    assert {row["n_cells"] for row in rows("s") if row["metric"] == "ceiling_share"} == {"0", "2"}


OWN_POLICIES = """
import gymnasium, numpy as np, d2d_env
def steady(action):
    return lambda seen: {a: np.full(o[..., :-2:3].shape, action) for a, o in seen.items()}
shares, watts, one = steady(0.3), steady(1e-4), lambda seen: np.zeros(3)
shares.make_env = d2d_env.parallel_env
watts.make_env = lambda scenario: d2d_env.ActionsInWatts(d2d_env.parallel_env(scenario))
one.make_env = lambda scenario: gymnasium.make("D2D/Pair-v0", scenario=scenario)
"""


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_own_policies_in_a_sweep_over_the_cap(d2d):
    Path("own.py").write_text(OWN_POLICIES)
    policies = [f"--policy={name}=own.py:{name}" for name in ("shares", "watts", "one")]
    vary = "pair_max_power_w=0 dBm,23 dBm"
    options = ["--drops", 2, "--out", "out", "--metric", "learner_regret"]
    shown = d2d("sweep", "--vary", vary, *policies, *options)

    with Path("out/sweep.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["metric"] == "pair_power_w"]
    assert {row["policy"] for row in rows if "which cap" in row["caution"]} == {"shares", "one"}
    sent_w = [float(row["mean"]) for row in rows if row["policy"] == "watts"]
    assert sent_w == pytest.approx([3e-4, 3e-4], rel=1e-4)
    assert "one played only pair_0 (1 of 5 pairs)" in " ".join((shown.out + shown.err).split())


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_two_fields_can_take_the_same_values(d2d):
    vary = ["--vary", "min_pair_distance_m=max-pair-distance-m=10:50:40", "--vary", "n_pairs=2,3"]
    options = ["--scenario", "one-channel", "--policy", "matching", "--drops", 40, "--out", "s"]
    printed = d2d("sweep", *vary, *options, "--metric", "global_ee").out

    ee = {
        (row["min_pair_distance_m"], row["max_pair_distance_m"], row["n_pairs"]): float(row["mean"])
        for row in rows("s")
        if (row["policy"], row["metric"]) == ("matching", "global_ee")
    }
    assert list(ee) == [
        (distance, distance, n_pairs) for distance in ("10.0", "50.0") for n_pairs in "23"
    ]
    assert ee["10.0", "10.0", "3"] > 2 * ee["50.0", "50.0", "3"]
    assert "nearest powers found" in " ".join(printed.split())

    assert list(parse_grid(["path_loss=runs/a=1/mine.py:f"])) == ["path_loss"]
    assert "give the field once" in d2d("sweep", *vary, "--vary", "n_cells=n_pairs=1", code=2).err


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_a_finished_sweep_from_before_a_correction_says_so(d2d, monkeypatch):
    words = ["sweep", "--vary", "min_pair_distance_m=0,20", "--policy", "random", "--drops", 2]
    with monkeypatch.context() as as_release_3:
        for module in ("plan", "folder"):
            as_release_3.setattr(f"d2d_cli.sweep.{module}.VERSION", 3)
        d2d(*words)
    assert "min_pair_distance_m acts in cells too" in " ".join(d2d(*words).err.split())

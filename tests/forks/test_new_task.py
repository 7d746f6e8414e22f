"""Two files add a task to a copy of the source, with no other edit."""

import csv
import json
import shutil
from pathlib import Path

import pytest

HERE = Path(__file__).parent

PLAY = """
import d2d_env, numpy as np
from pettingzoo.test import parallel_api_test

parallel_api_test(d2d_env.parallel_env("battery", pad=True, neighbours=1))
env = d2d_env.parallel_env("battery")
env.reset(seed=0)
action = d2d_env.power_to_action([0.007], 0.2)
actions = {agent: np.resize(action, env.action_space(agent).shape) for agent in env.agents}
for _ in range(4):
    observations, _, _, _, infos = env.step(actions)
    decoded = d2d_env.decode_observation("battery", observations["pair_0"])
    print(decoded.charge_j, infos["pair_0"]["power_w"])
"""
RUN_COMMANDS = """
import concurrent.futures, sys
from matplotlib.figure import Figure
from d2d_cli.main import app
from d2d_cli.sweep import workers
from d2d_train import run

workers.local_workers = concurrent.futures.ThreadPoolExecutor
run._N_REPORTS = 3
Figure.savefig = lambda *_, **__: None  # Each is built, and other tests draw them.
for command in sys.argv[1:]:
    assert not app([*command.split(), "--scenario", "battery"], standalone_mode=False)
    print(end="\\f")
"""
SEES_ITS_CHARGE = """
import d2d_baselines, d2d_env

observations = d2d_env.batch_env(9, "battery").reset(seed=0)
policy = d2d_baselines.make_policy("run", "battery")
when_full = policy(observations)["pair"]
observations["pair"][..., -1] -= 0.2
print(abs(policy(observations)["pair"] - when_full).min() > 0)
"""


@pytest.fixture
def python(fork):
    """Add the battery task to the copy, and return the function that runs Python there."""
    shutil.copy(HERE / "battery/task.py", fork.folder / "d2d_env/tasks/battery.py")
    shutil.copy(HERE / "battery/benchmark.py", fork.folder / "d2d_baselines/tasks/battery.py")
    return fork.python


@pytest.mark.slow
def test_it_plays(python):
    lines = python("-c", PLAY).splitlines()[-4:]
    # Each slot draws (0.021 / 0.35 + 0.02) W for 1 ms, which is 80 of its 200 microjoules.
    expected = [12e-5, 0.021, 4e-5, 0.021, 0, 0.021, 0, 0]
    printed = [float(word) for line in lines for word in line.split()]
    assert printed == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
def test_it_trains_benches_and_sweeps(python, tmp_path):
    rows = "--policy run --policy dinkelbach --policy full-power --drops 40"
    training = "--train ppo-team --train-seeds 1 --train-steps 1 --workers 1"
    commands = [
        "train --out run",
        f"bench {rows} --out report",
        "run --policy run --out drop.png",
        "export --drops 2 --out drops.npz",
        f"sweep --vary n_pairs=5,2 {rows} {training} --out sweep",
    ]
    printed = python("-c", RUN_COMMANDS + SEES_ITS_CHARGE, *commands)
    trained, benched, *_, sees_its_charge = printed.split("\f")
    assert "ceiling share" in trained
    assert sees_its_charge == "True\n"

    assert "on its best slot" in " ".join(benched.split())
    record = json.loads((tmp_path / "report/results.json").read_text())
    shares = {
        name: row["metrics"]["ceiling_share"]["mean"] for name, row in record["results"].items()
    }
    assert record["task"] == "battery"
    assert shares["ceiling"] == 1 > shares["run"] > shares["dinkelbach"] > shares["full-power"]

    with (tmp_path / "sweep/sweep.csv").open() as file:
        swept = {
            (row["n_pairs"], row["policy"]): float(row["mean"])
            for row in csv.DictReader(file)
            if row["metric"] == "ceiling_share"
        }
    assert swept["5", "run"] == pytest.approx(shares["run"])
    assert 0 < swept["2", "ppo-team trained here"] < 1

import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest

from d2d_baselines import evaluate
from d2d_env import PRESETS
from support import run_example


@pytest.mark.parametrize("command", ["by_hand.py", "with_sb3.py", "with_sb3.py delivery"])
def test_examples_end_with_less_regret(root, tmp_path, monkeypatch, command):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    script, *arguments = command.split()
    run_example([sys.executable, root / "train/examples" / script, *arguments], tmp_path)


def test_the_walk_through_ends_in_a_figure(d2d, root):
    section = (root / "docs/training.md").read_text().split("## From training to a figure")[1]
    commands = re.search(r"```sh\n(.*?)```", section, re.DOTALL)[1].replace("\\\n", "")
    for command in commands.splitlines():
        d2d(*shlex.split(command, comments=True)[1:])
    assert Path("results/mine/table.tex").read_text().count("mine") == 1
    assert Path("results/pairs/sweep.pdf").read_bytes().startswith(b"%PDF")


def test_the_graph_network_learns_to_match_wmmse(root):
    learn = runpy.run_path(f"{root}/train/examples/graph_network.py")["learn"]
    scenario = PRESETS["gaussian"]
    before, after = (
        evaluate(learn(scenario, n_batches=n), scenario, 200, objective="rate")["wmmse_ratio"].mean
        for n in (1, 200)
    )
    assert before < 0.9 < 0.97 < after

"""A row's regret and outage are those of the UEs that its policy played."""

import collections
import csv
import json
import re
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from stable_baselines3 import A2C

import d2d_baselines
from d2d_baselines.scoring.table import by_role
from d2d_cli.report import answers
from d2d_cli.report.rows import rows_in
from d2d_train import as_policy, make_vec_env

LONE = """import gymnasium, numpy as np
def mute(seen): return -np.ones(3, np.float32)
mute.make_env = lambda scenario: gymnasium.make("d2d_baselines:D2D/Pair-v1", scenario=scenario)
"""
MUTE = ("--policy", "lone=lone.py:mute", "--drops", 5)


@pytest.fixture(autouse=True)
def policy_file(d2d):
    Path("lone.py").write_text(LONE)


def cells_of(policy, printed):
    """Return the cells of the policy's row in the first table, without the intervals."""
    cells = re.search(rf"^{policy} [*† ]*<- yours(.*)", printed, re.MULTILINE)[1].split()
    return [cell for cell in cells if cell[0] not in "±<"]


@pytest.mark.slow
def test_one_silent_pair_of_five_has_all_of_its_regret_and_outage(d2d, figures):
    printed = d2d("bench", *MUTE, "--out", "r").out
    regret, *dashes, outage, last_dash = cells_of("lone", printed)
    assert float(regret) > 99.9
    assert float(outage) > 90
    assert [*dashes, last_dash] == ["-"] * 4
    assert printed.index(f"lone has a regret of {regret}% for pairs.") < printed.index("rule to")

    first_table = Path("r/table.tex").read_text().split(r"\end{table*}")[0]
    assert re.search(rf"lone.* & \${regret}.*& -- & -- & -- & \${outage}\$ & --", first_table)

    with Path("r/regret.csv").open() as file:
        bars = {
            row["metric"]: row["mean"] for row in csv.DictReader(file) if row["policy"] == "lone"
        }
    assert float(bars["pair_regret"]) > 99.9 and bars["cellular_regret"] in ("", "nan")

    with Path("r/convergence.csv").open() as file:
        curves = {row["y_axis"] for row in csv.DictReader(file) if row["policy"] == "lone"}
    assert curves and not any("regret" in axis for axis in curves)


@pytest.mark.slow
def test_a_sweep_shows_the_same(d2d, figures):
    printed = d2d("sweep", "--vary", "n_pairs=2,4", *MUTE, "--out", "s").out
    assert float(cells_of("lone", printed)[0]) > 99.9
    pair_regret, _, _, cellular_regret, *_ = figures["equilibrium"].axes
    (curve,) = [line for line in pair_regret.lines if line.get_label().startswith("lone")]
    assert curve.get_ydata().min() > 99.9
    assert not [line for line in cellular_regret.lines if line.get_label().startswith("lone")]


@pytest.mark.slow
@pytest.mark.parametrize("role", ["pair", "cellular"])
def test_a_saved_model_of_one_role_has_a_dash_for_the_other(d2d, role):
    as_policy(A2C("MlpPolicy", make_vec_env(role=role), seed=0).learn(30)).save("mine")
    cells = cells_of("mine", d2d("bench", "--policy", "mine", "--drops", 5).out)
    assert [cell == "-" for cell in cells] == [role != "pair", role == "pair"] * 3

    record = json.loads(d2d("bench", "--policy", "mine", "--drops", 5, "--json").out)
    metrics = record["results"]["mine"]["metrics"]
    for name in ("regret", "power_error", "outage"):
        assert metrics[f"own_{role}_{name}"] == pytest.approx(metrics[f"{role}_{name}"])


def test_a_printed_result_leaves_out_the_fixed_role():
    env = gymnasium.make("D2D/Pair-v1")
    result = d2d_baselines.evaluate(lambda observation: np.zeros(3), env, 5)
    line = next(line for line in str(result).splitlines() if line.startswith("  Regret"))
    assert f"{100 * result['learner_regret'].mean:.2f}%" in line and "cellular" not in line


@pytest.mark.slow
def test_a_dash_lifts_no_row_and_the_mark_follows_the_outage_that_is_shown(d2d):
    Path("lone.py").write_text(LONE.replace("-np.ones", "np.zeros"))
    words = ("bench", "--policy", "lone=lone.py:mute", "--drops", 300, "--set", "pair_min_rate=5")
    first, second = d2d(*words).out.split("How much does cooperation")
    assert float(cells_of("lone", first)[4]) > 2  # The limit is 1%, and all pairs' is below it.
    assert "lone * <- yours" in first and "lone <- yours" in second
    assert first.index("\nconstant") < first.index("\nlone")


def test_rows_are_ordered_by_the_roles_that_all_of_them_played():
    def row(name, **regrets):
        entry = {"policy": name, "runs": 1, "knows": "own link", "low": None, "high": None}
        entry = collections.defaultdict(str, entry)
        return [entry | {"metric": metric, "mean": mean} for metric, mean in regrets.items()]

    data = row("lone", own_pair_regret=0.06) + row("all", pair_regret=0.05, cellular_regret=0.4)
    rows = rows_in(data, {}, lambda _: "")
    columns = by_role("regret", "regret %", judges_own_ues=True)
    assert [row.policy for row in answers._least_first(rows, columns)] == ["all", "lone"]

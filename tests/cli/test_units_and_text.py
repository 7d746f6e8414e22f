import csv
import re
from pathlib import Path

import pytest

from d2d_baselines import evaluate
from d2d_env.files.tables import csv_text
from d2d_train import TrainingSettings


def read(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_a_sweep_reports_each_point_at_its_own_bandwidth(d2d):
    options = ("--policy", "dinkelbach", "--drops", 3, "--workers", 1, "--metric", "Network-EE")
    said = d2d("sweep", "--vary", "bandwidth_hz=180 kHz,20 MHz", *options).out
    printed = [float(value) for value in re.findall(r"dinkelbach\W+own link\s+(\S+)", said)]
    ee = evaluate("dinkelbach", n_drops=3)["network_ee"].mean
    assert printed == pytest.approx([0.18 * ee, 20 * ee], rel=1e-3)
    assert "Mbit/J" in said


@pytest.mark.slow
def test_data_files_name_their_units_and_a_label_has_one_spelling(d2d):
    labels = ("--policy", "cafe\u0301\r+1=dinkelbach", "--policy", " caf\xe9 +1=random")
    options = ("--objective", " RATE", "--set", "bandwidth_hz=1e6")
    d2d("bench", *options, *labels, "--drops", 2, "--out", "r")

    differences = read("r/differences.csv")
    assert {(row["metric"], row["unit"]) for row in differences} == {("sum_rate", "bit/s/Hz")}
    rows = {row["metric"]: row for row in read("r/results.csv") if row["policy"] == "caf\xe9 +1"}
    units = [
        rows[name]["unit"]
        for name in ("pair_ee", "pair_ee_bit_per_j", "pair_power_w", "pair_regret")
    ]
    assert (units, rows["pair_ee"]["runs"]) == (["bit/J/Hz", "bit/J", "W", ""], "2")


def test_any_text_stays_in_its_cell(tmp_path):
    (tmp_path / "a.csv").write_bytes(csv_text([{"name": "a\r=1", "n": 1}]).encode())
    assert read(tmp_path / "a.csv") == [{"name": "a\n=1", "n": "1"}]


def test_a_rewards_name_is_the_same_setting_in_any_case():
    assert TrainingSettings(reward=" EE") == TrainingSettings(reward="ee")
    assert TrainingSettings(reward="Mine.py:Pay").reward == "Mine.py:Pay"


@pytest.mark.parametrize(
    ("command", "said"),
    [
        ("sweep --vary n_pairs=1:1000000000:1", "more than 100,000 points"),
        ("run --scenario delivery --set n_pairs=2000 --set max_cycles=1000", "max_cycles = 1,000"),
        (
            "run --scenario urban-mobile --set n_pairs=2000 --set max_cycles=1000 --out a.gif",
            "max_cycles",
        ),
        ("bench --scenario downlink --policy ppo-team", "ask for ppo-team@paper"),
        ("bench --scenario delivery --policy ppo-fair", "No ppo-fair ships for the task"),
    ],
)
def test_a_refusal_names_the_cause(d2d, command, said):
    assert said in d2d(*command.split(), code=2).err

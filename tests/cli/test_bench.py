import csv
import json
import os
import re
import shutil
import subprocess
from pathlib import Path
from urllib.parse import unquote

import pytest

import d2d_baselines
from d2d_baselines.policies.trained import shipped
from d2d_baselines.policies.trained.folder import SavedPolicy, load_policy, save_policy

NASTY = "@<img src=x onerror=alert(1)>_$\\x{&%[b]"


def test_the_default_table_has_every_policy_and_fits_100_columns(d2d):
    table = d2d("bench", "--drops", 20).out
    assert max(map(len, table.splitlines())) <= 100
    assert {line.split()[0] for line in table.splitlines()} >= set(d2d_baselines.policy_names())
    assert "optimum (centralised)" in table
    assert "Price of anarchy" in table
    assert "ppo-" not in d2d("bench", "--drops", 2, "--set", "circuit_power_w=50 mW").out


def test_json_holds_the_librarys_numbers_and_the_run_repeats(d2d, root):
    options = ["--gains", root / "samples/gains_db.npz", "--gains-unit", "db", "--seed", 4]
    record = json.loads(
        d2d("bench", "--policy", "random", "--policy", "ppo-team", "--json", *options).out
    )
    Path("results.json").write_text(json.dumps(record))
    assert json.loads(d2d("bench", "--repeat", "results.json", "--json").out) == record
    assert (record["n_drops"], record["scenario"]["n_pairs"]) == (10, 3)
    one = json.loads(d2d("bench", "--policy", "random", "--json", "--drops", 7, "--seed", 2).out)
    expected = d2d_baselines.evaluate("random", n_drops=7, seed=2)["pair_ee"]
    assert one["results"]["random"]["metrics"]["pair_ee"] == expected._asdict()
    record["policies"]["ppo-team"][0]["sha256"] = "0"
    Path("results.json").write_text(json.dumps(record))
    assert "has changed" in d2d("bench", "--repeat", "results.json", code=2).err


def test_runs_of_one_method_are_pooled(d2d):
    for seed, agent in enumerate(shipped.AGENTS):
        saved = load_policy(shipped.FOLDER / "paper" / agent)
        save_policy(
            Path(f"run{seed}"),
            SavedPolicy(saved.scenario, saved.players, {"settings": {"seed": seed}}),
        )

    def network_ee(*options):
        results = json.loads(d2d("bench", "--drops", 9, "--json", *options).out)["results"]
        return {name: row["metrics"]["network_ee"]["mean"] for name, row in results.items()}

    found, labelled = (
        network_ee("--policy", "run0", "--policy", "run1"),
        network_ee("--policy", "mine=run*"),
    )
    assert found["run0 and other seeds"] == labelled["mine"]
    assert labelled["mine"] == pytest.approx((found["run0"] + found["run1"]) / 2)


def test_a_users_own_module(d2d):
    Path("my_policies.py").write_text(
        "import d2d_baselines\n"
        "def silent(seen): return {a: [-1] * (len(o) // 3) for a, o in seen.items()}\n"
        "def build(scenario): return d2d_baselines.make_policy('dinkelbach', scenario)\n"
        "def broken(scenario): return 1 / 0\n"
    )
    options = ["--policy", "my_policies:silent", "--policy", "my_policies:build"]
    results = json.loads(d2d("bench", "--drops", 2, "--json", *options).out)["results"]
    assert results["my_policies:silent"]["metrics"]["pair_regret"]["mean"] == 1
    assert results["my_policies:build"]["metrics"]["pair_regret"]["mean"] < 0.01
    assert (
        "line 4, raised ZeroDivisionError"
        in d2d("bench", "--policy", "my_policies:broken", code=2).err
    )


@pytest.fixture
def report(d2d):
    shutil.copytree(shipped.FOLDER / "paper/ppo-team", NASTY)
    assert "[b]" in "".join(
        d2d("bench", "--drops", 5, "--policy", NASTY, "--out", "out").out.split("\n")
    )
    return Path("out").resolve()


def test_a_name_stays_text_in_csv_and_latex(report):
    with (report / "results.csv").open() as file:
        assert {row["policy"] for row in csv.DictReader(file)} == {f"'{NASTY}", "equilibrium"}
    assert r"\textgreater{}\_\$\textbackslash{}x\{\&\%{[}b]" in (report / "table.tex").read_text()
    assert len([pdf for pdf in report.glob("*.pdf") if pdf.read_bytes().startswith(b"%PDF")]) == 7


@pytest.mark.skipif(not shutil.which("chromium") and not os.environ.get("CI"), reason="no Chromium")
def test_the_page_in_chromium(report, tmp_path):
    # The report allows no script, so a parent page inspects it.
    probe = tmp_path / "probe.html"
    probe.write_text(
        """<iframe src="out/report.html" width="1200" onload="const page = this.contentDocument;
        document.body.textContent = JSON.stringify({
          widths: [...page.images].map(image => image.naturalWidth),
          sources: [...page.querySelectorAll('[src], [href]')].map(node => node.src.slice(0, 5)),
          names: [...page.querySelector('tbody').rows]
            .map(row => encodeURIComponent(row.cells[0].innerText)),
          overflows: page.documentElement.scrollWidth > 1200})"></iframe>"""
    )
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking "
    flags += "disable-component-update disable-sync allow-file-access-from-files dump-dom"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        "chromium",
        *(f"--{flag}" for flag in flags.split()),
        f"--user-data-dir={tmp_path}/profile",
        probe.as_uri(),
    ]
    dom = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    seen = json.loads(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1])
    assert seen["sources"] == ["data:"] * 7
    assert min(seen["widths"]) > 1000
    assert {*map(unquote, seen["names"])} == {NASTY, "equilibrium (centralised)"}
    assert not seen["overflows"]


@pytest.mark.parametrize(
    "options", [["--set", "n_pairs=0"], ["--drops", 1], ["--scenario", "urban-mobile"]]
)
def test_reports_of_edge_cases(d2d, options):
    d2d("bench", "--drops", 3, "--out", "out", *options)
    assert "nan" not in re.sub(r'src="[^"]*"', "", Path("out/report.html").read_text())

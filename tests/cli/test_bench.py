import contextlib
import csv
import io
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import pytest

import d2d_baselines
from d2d_baselines.policies.trained import shipped
from d2d_baselines.policies.trained.folder import load_policy
from d2d_cli.main import app
from support import save_policy

NAME_WITH_MARKUP = "@<img src=x onerror=alert(1)>_$\\x{&%[b]"


@pytest.mark.slow
@pytest.mark.usefixtures("few_tuning_drops")
def test_all_has_every_policy_and_column_and_fits_80_columns(d2d, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    table = d2d("bench", "--drops", 20, "--all").out
    assert max(map(len, table.splitlines())) <= 80
    listed = {line.partition(" ")[0] for line in table.splitlines()}
    assert listed >= set(d2d_baselines.policy_names()) - {"fp"}
    assert all(words in table for words in ("Price of anarchy", "closed %", "power mW", "Jain's"))
    assert "ppo-" not in d2d("bench", "--drops", 2, "--set", "circuit_power_w=50 mW").out


def test_json_holds_the_librarys_numbers_and_the_run_repeats(d2d, root):
    options = ["--gains", root / "samples/gains_db.npz", "--gains-unit", "db", "--seed", 4]
    options += ["--gains-axes", "drop,channel,tx,rx"]
    printed = d2d("bench", "--policy", "random", "--policy", "ppo-team", "--json", *options).out
    record = json.loads(printed)
    Path("results.json").write_text(json.dumps(record))
    assert json.loads(d2d("bench", "--repeat", "results.json", "--json").out) == record
    assert (record["n_drops"], record["scenario"]["n_pairs"]) == (10, 3)

    one = json.loads(d2d("bench", "--policy", "random", "--json", "--drops", 7, "--seed", 2).out)
    expected = d2d_baselines.evaluate("random", n_drops=7, seed=2)["pair_ee"]
    assert one["results"]["random"]["metrics"]["pair_ee"] == expected._asdict()


def test_runs_are_pooled_only_under_a_label(d2d):
    for seed, agent in enumerate(["ppo-selfish", "ppo-team"]):
        saved = load_policy(shipped.FOLDER / "paper" / agent)
        save_policy(Path(f"run{seed}"), replace(saved, training={"settings": {"seed": seed}}))

    def network_ee(*options):
        results = json.loads(d2d("bench", "--drops", 9, "--json", *options).out)["results"]
        return {name: row["metrics"]["network_ee"]["mean"] for name, row in results.items()}

    separate = network_ee("--policy", "run0", "--policy", "run1")
    labelled = network_ee("--policy", "mine=run*")
    assert separate.keys() == {"equilibrium", "run0", "run1"}
    assert labelled["mine"] == pytest.approx((separate["run0"] + separate["run1"]) / 2)


def test_a_users_own_module(d2d):
    Path("my_policies.py").write_text(
        "import d2d_baselines\n"
        "def silent(seen): return {a: [-1] * (len(o) // 3) for a, o in seen.items()}\n"
        "def build(scenario): return d2d_baselines.make_policy('dinkelbach', scenario)\n"
        "def broken(scenario): return 1 / 0\n"
        "import d2d_env\n"
        "silent.make_env = d2d_env.parallel_env\n"
    )
    options = ["--policy", "my_policies:silent", "--policy", "my_policies:build"]
    results = json.loads(d2d("bench", "--drops", 2, "--json", *options).out)["results"]
    assert results["my_policies:silent"]["metrics"]["pair_regret"]["mean"] == 1
    assert results["my_policies:build"]["metrics"]["pair_regret"]["mean"] < 0.01

    error = d2d("bench", "--policy", "my_policies:broken", code=2).err
    assert "line 4, raised ZeroDivisionError" in error


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """Return the folder of a report on a policy whose name is full of markup."""
    folder = tmp_path_factory.mktemp("report")
    printed = io.StringIO()
    shutil.copytree(shipped.FOLDER / "paper/ppo-team", folder / NAME_WITH_MARKUP)
    with contextlib.chdir(folder), contextlib.redirect_stdout(printed):
        arguments = ["bench", "--drops", "5", "--policy", NAME_WITH_MARKUP, "--out", "out"]
        app(arguments, standalone_mode=False)
    assert "[b]" in "".join(printed.getvalue().split("\n"))
    return folder / "out"


@pytest.mark.slow
def test_a_name_stays_text_in_csv_and_latex(report):
    with (report / "results.csv").open() as file:
        names = {row["policy"] for row in csv.DictReader(file)}
    rules = {"dinkelbach", "constant", "probed-price", "fixed-price", "water-level"}
    assert names == {f"'{NAME_WITH_MARKUP}", "equilibrium", *rules}

    latex = (report / "table.tex").read_text().replace(r"\hspace{0pt}", "")
    assert r"\ensuremath{>}\_\${\textbackslash}x\{\&\%{[}b]" in latex
    pdfs = [file for file in report.glob("*.pdf") if file.read_bytes().startswith(b"%PDF")]
    assert len(pdfs) == 10


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium") and not os.environ.get("CI"), reason="no Chromium")
def test_the_page_in_chromium(report, tmp_path):
    # The report allows no script, so a parent page inspects it.
    probe = report.parent / "probe.html"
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
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    if is_root:
        flags += " no-sandbox"
    command = [
        "chromium",
        *(f"--{flag}" for flag in flags.split()),
        f"--user-data-dir={tmp_path}/profile",
        probe.as_uri(),
    ]
    dom = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout

    page = json.loads(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1])
    assert page["sources"] == ["data:"] * 10
    assert min(page["widths"]) > 700
    assert any(unquote(name).startswith(NAME_WITH_MARKUP) for name in page["names"])
    assert not page["overflows"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        ["--set", "n_pairs=0"],
        ["--drops", 1],
        ["--scenario", "urban-mobile"],
        ["--scenario", "delivery", "--set", "bandwidth_hz=1e6"],
        ["--scenario", "gaussian", "--objective", "rate"],
    ],
)
@pytest.mark.usefixtures("blank_figures", "few_tuning_drops")
def test_reports_of_edge_cases(d2d, options):
    d2d("bench", "--drops", 3, "--out", "out", *options)
    assert "nan" not in re.sub(r'src="[^"]*"', "", Path("out/report.html").read_text())


MINE = """import d2d_env
def act(seen):
    return {agent: [0.0] * (len(o) // 3) for agent, o in seen.items()}
def buggy(seen):
    return {}["typo"]
act.make_env = buggy.make_env = d2d_env.parallel_env
"""


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_a_policy_in_a_file_is_found_blamed_and_watched(d2d):
    Path("a=b").mkdir()
    Path("a=b/mine.py").write_text(MINE)
    policies = ["--policy", "a=b/mine.py:act", "--policy", "PPO (lr=0.1)=dinkelbach"]
    policies += ["--policy", "x=a=b/mine.py:act"]
    table = d2d("bench", "--drops", 2, *policies, "--out", "r").out
    assert all(f"\n{label} " in table for label in ("a=b/mine.py:act", "PPO (lr=0.1)", "x"))

    error = d2d("bench", "--policy", "a=b/mine.py:buggy", code=2).err
    assert "mine.py, line 5, raised KeyError('typo')" in error

    assert "Every stored value repeats" in d2d("bench", "--repeat", "r/results.json").err
    Path("a=b/mine.py").write_text(MINE.replace("0.0", "0.1"))
    assert "has changed" in d2d("bench", "--repeat", "r/results.json", code=2).err


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_a_report_replaces_an_earlier_one_beside_the_users_files(d2d):
    Path("thesis.tex").write_text("mine")
    arguments = ["bench", "--policy", "random", "--set", "n_cells=0", "--out", "."]
    for n_drops in (2, 3):
        d2d(*arguments, "--drops", n_drops)
    assert json.loads(Path("results.json").read_text())["n_drops"] == 3
    assert Path("thesis.tex").read_text() == "mine"
    assert "cellular" not in Path("results.csv").read_text() + Path("table.tex").read_text()


def test_a_bandwidth_gives_bits_per_joule(d2d):
    arguments = ["bench", "--drops", 3, "--policy", "dinkelbach", "--set", "bandwidth_hz=180 kHz"]
    metrics = json.loads(d2d(*arguments, "--json").out)["results"]["dinkelbach"]["metrics"]
    network_ee = metrics["network_ee"]["mean"]
    assert metrics["network_ee_bit_per_j"]["mean"] == pytest.approx(180e3 * network_ee)

    table = d2d(*arguments).out
    assert "Mbit/J" in table
    assert f" {0.18 * network_ee:.1f} " in table


@pytest.mark.slow
def test_figures_have_a_columns_width_and_embedded_fonts(report):
    for pdf in report.glob("*.pdf"):
        width_in = float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", pdf.read_bytes())[1]) / 72
        assert round(width_in, 2) in (3.5, 7.16), pdf.name
        assert b"/FontFile2" in pdf.read_bytes()


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex") and not os.environ.get("CI"), reason="no pdflatex")
@pytest.mark.usefixtures("blank_figures")
def test_the_table_compiles_within_two_columns(d2d):
    labels = ["ε-greedy (λ=0, Δ≤5 µW)", "Łoś é 我的方法 [x]_% a_very_long_label_for_my_method_v2"]
    labelled = [f"--policy={label}=random" for label in labels]
    policies = ["--policy", "optimum", *labelled, "--policy", "ppo-neighbours"]
    d2d("bench", "--drops", 3, *policies, "--out", ".")
    preamble = r"\documentclass{article}\usepackage{booktabs}\setlength{\textwidth}{7.16in}"
    Path("main.tex").write_text(preamble + r"\begin{document}\input{table}\end{document}")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "main"],
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stdout
    assert "Overfull" not in done.stdout

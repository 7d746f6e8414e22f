"""The manual's code runs, its links lead somewhere, and its words are defined."""

import inspect
import itertools
import json
import re
import shlex
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import d2d_baselines
import d2d_env
import d2d_train
from d2d_baselines.scoring.drop_set import DropSet
from d2d_baselines.tasks.game.fixed_price import FixedPrice

ROOT = Path(__file__).parents[1]
PAGES = [
    *(ROOT / f"{name}.md" for name in ("README", "CONTRIBUTING", "CHANGELOG")),
    *sorted(ROOT.glob("docs/*.md")),
]
BLOCK = re.compile(r"(<!-- not run.*?-->\n\n)?```(\w+)\n(.*?)```", re.DOTALL)
# The tests of forks follow the architecture's recipes, and the tutorial has a test of its own.
WITH_CODE = [
    page
    for page in PAGES
    if re.search(r"```python|^d2d ", page.read_text(), re.MULTILINE)
    and page.stem not in ("architecture", "tutorial")
]
SHORTER = {
    "320_000": "1",
    "32_000": "1",
    "range(10)": "range(2)",
    'PPO("MlpPolicy", env,': 'PPO("MlpPolicy", env, n_steps=32,',
    "--steps 4e5": "--steps 1",
    "--train ppo-team": "--train ppo-team --train-steps 1 --train-seeds 1 --drops 2",
    "n_pairs=5:20:5": "n_pairs=5:10:5",
    "--drops 1000": "--drops 2",
    "d2d paper": "d2d paper --drops 2",
}
TERMS = (
    *("UE", "EE", "role", "drop", "floor", "cap", "network EE", "preset", "best response"),
    *("equilibrium", "optimum", "ceiling", "regret", "power error", "outage", "qualified"),
    *("gap closed", "marked", "knows", "rule to beat", "guard", "allocator"),
)


def by_name(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def shortened(code):
    for long, short in SHORTER.items():
        code = code.replace(long, short)
    return code


@pytest.fixture
def few_drops(monkeypatch, few_validation_drops, few_tuning_drops, figures):
    monkeypatch.setattr(FixedPrice, "n_passes", 0)
    count = DropSet.count_drops
    monkeypatch.setattr(DropSet, "count_drops", lambda *given: min(2, count(*given)))


@pytest.mark.slow
@pytest.mark.usefixtures("few_drops")
def test_the_code_of_all_pages_runs_in_one_folder(d2d):
    shutil.copytree(ROOT / "samples", "samples")
    for page in WITH_CODE:
        assert run_code_of(page, d2d) > 0, page.name
        for table in re.findall(r"results/[\w/]+\.tex", page.read_text()):
            assert r"\textbf{mine}" in Path(table).read_text()


def run_code_of(page, d2d):
    """Run a page's code and commands, and return how many there were."""
    names = {"__name__": "__main__"}
    n_run = 0
    for is_skipped, language, code in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(compile(shortened(code), page.name, "exec"), names)
            n_run += 1
        elif language == "matlab":
            gains = scipy.io.loadmat("drops.mat")["gains"]
            scipy.io.savemat("powers.mat", {"powers": np.ones(gains.shape[:-1])})
        elif not is_skipped:
            for command in re.findall(r"(?m)^d2d (.*)", shortened(code).replace("\\\n", "")):
                d2d(*shlex.split(command, comments=True))
                n_run += 1
    return n_run


@pytest.mark.slow
@pytest.mark.usefixtures("few_drops")
def test_the_tutorial_runs(tmp_path, monkeypatch, capsys):
    import matplotlib.pyplot as plt

    shown = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plt, "show", lambda: shown.append(plt.gca().has_data()) or plt.close())
    with plt.rc_context():
        exec(compile(shortened((ROOT / "docs/tutorial.py").read_text()), "tutorial", "exec"), {})
    assert shown == [True] * 5
    best_response, sent = re.findall(r"mW: +(.*)", capsys.readouterr().out)
    assert best_response == sent


def test_the_tutorials_notebook_and_page_are_those_of_its_source():
    """If this test fails, run `make tutorial`."""
    source, page = ((ROOT / f"docs/tutorial.{kind}").read_text() for kind in ("py", "md"))
    cells = json.loads((ROOT / "docs/tutorial.ipynb").read_text())["cells"]
    parts = re.findall(r"# %%( \[markdown])?\n(.*?)(?=\n# %%|\Z)", source, re.DOTALL)
    for cell, (is_text, part) in zip(cells, parts, strict=True):
        written = re.sub(r"(?m)^# ?", "", part).strip() if is_text else part.strip()
        assert "".join(cell["source"]).strip() == written
        assert written in page
        assert all(output.get("name") != "stderr" for output in cell.get("outputs", ()))


@by_name(PAGES)
def test_its_links_lead_somewhere_and_its_code_fits_the_page(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target
    for _, language, code in BLOCK.findall(page.read_text()):
        assert language == "diff" or max(map(len, code.splitlines())) <= 79, code


def prose_of(text):
    """Blank out code, headings, refilled tables, captions and the targets of links."""
    hidden = (
        r"```.*?```|`[^`]*`|<!--.*?-->(\n\n(\|[^\n]*\n)+)?|^(#|    |!\[)[^\n]*|(?<=\])\([^)]*\)"
    )
    return re.sub(hidden, lambda found: " " * len(found[0]), text, flags=re.DOTALL | re.MULTILINE)


def first_use(term, prose):
    """Return the term's first use, or None if that use is a link or a definition in italics."""
    pattern = term if term[0].isupper() else f"[{term[0].upper()}{term[0]}]{term[1:]}"
    outside_other_terms = r"(?<!etwork )(?<!lobal )(?<!ellular )" if term in ("EE", "UE") else ""
    found = re.search(rf"{outside_other_terms}(?<![\w-]){pattern}s?(?![\w-])", prose)
    if found is None:
        return None
    before = prose[: found.start()]
    is_defined = before.endswith("*") and not before.endswith("**")
    return None if is_defined or before.rfind("[") > before.rfind("]") else found


@by_name([page for page in PAGES[3:] if page.stem not in ("glossary", "tutorial")])
def test_it_links_each_term_where_it_first_uses_it(page):
    prose = prose_of(page.read_text())
    assert not [term for term in TERMS if first_use(term, prose)]


def test_the_glossary_has_each_term():
    headings = re.findall(r"(?m)^### (.*)", (ROOT / "docs/glossary.md").read_text())
    assert set(map(str.lower, TERMS)) <= set(map(str.lower, headings))


@pytest.mark.parametrize("name", ["environment", "versions", "one_channel", "delivery"])
def test_each_environments_page_opens_with_the_same_table(name):
    lines = (ROOT / f"docs/{name}.md").read_text().splitlines()[4:]
    header, _, *rows = itertools.takewhile(bool, lines)
    titles = [row.split("|")[1].strip() for row in rows]
    assert titles == ["Agents", "Observation", "Action", "Reward", "Episode", "Reference"]
    assert len(eval(header.split("`")[1]).possible_agents) == 8


def test_the_reference_links_each_exported_name_to_its_source():
    listed = re.findall(
        r"\[`(\w+)\.(\w+)`]\(\.\./(.*?)\)", (ROOT / "docs/reference.md").read_text()
    )
    packages = (d2d_env, d2d_baselines, d2d_train)
    exported = [(package.__name__, name) for package in packages for name in package.__all__]
    assert sorted(entry[:2] for entry in listed) == sorted(exported)
    for package, name, file in listed:
        if name != "PRESETS":
            thing = inspect.unwrap(getattr(sys.modules[package], name))
            assert inspect.getsourcefile(thing).endswith(file), name


def test_the_manual_stays_short():
    counted = [page for page in PAGES if page.stem not in ("glossary", "tutorial")]
    assert sum(len(page.read_text().split()) for page in counted) <= 21_300

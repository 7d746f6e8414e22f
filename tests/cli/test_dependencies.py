"""Every file that a run reads is checked on repeating or resuming it, and is sent to workers."""

import pickle
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from d2d_baselines import compare, make_policy, versions
from d2d_baselines.policies.trained import shipped
from d2d_baselines.policies.trained.folder import load_policy
from d2d_cli.inputs import read_scenario
from d2d_cli.sweep.folder import SweepFolder
from d2d_cli.sweep.job_files import JobFiles
from d2d_cli.sweep.planning import make_plan
from d2d_env import InputError
from d2d_env.files.output import claim_folder
from d2d_env.inputs.plugins import is_users_file
from d2d_train import train
from support import save_policy

LOSS = "def loss(scenario, positions, distance_m, random):\n    return distance_m**-2.1\n"
FILES = {
    "policy.py": "def act(seen):\n    from dependency_level import LEVEL\n"
    "    return {name: [LEVEL] * (len(o) // 3) for name, o in seen.items()}\n"
    "from d2d_env import parallel_env\nact.make_env = parallel_env\n",
    "dependency_level.py": "LEVEL = 0.1\n",
    "model.py": LOSS,
    "reward.py": "from dependency_power import P\ndef pay(links):\n    return links.ee**P\n",
    "dependency_power.py": "P = 1\n",
    "mixed.toml": 'n_pairs = 2\npath_loss = "mixed_model.py:loss"\n',
    "mixed_model.py": LOSS,
    "recipe.toml": 'reward = "reward.py:pay"\nmix = ["mixed.toml"]\nrole = "pair"\n'
    'others = "fixed"\nsteps = 300\nagents = 8\nwidth = 4\n',
}
SCORED = ["policy.py", "dependency_level.py", "model.py", "agent"]
TRAINED = ["model.py", "reward.py", "dependency_power.py", "mixed.toml", "mixed_model.py", "fixed"]
POLICIES = ["policy.py:act", "agent"]
MODEL = "path_loss=model.py:loss"


@pytest.fixture(autouse=True)
def files(d2d, monkeypatch):
    for name, text in FILES.items():
        Path(name).write_text(text)
    for name in ("agent", "fixed"):
        shutil.copytree(shipped.FOLDER / "paper/ppo-team", name)
    yield
    for name in ("dependency_level", "dependency_power", "network"):
        sys.modules.pop(name, None)


def each_changed(names):
    """Yield each name while its file or agent is changed, and restore the file afterwards."""
    for name in names:
        path = Path(name, "policy.json") if Path(name).is_dir() else Path(name)
        before = path.read_bytes()
        if Path(name).is_dir():
            saved = load_policy(Path(name))
            path.unlink()
            save_policy(Path(name), replace(saved, training={}))
        else:
            path.write_bytes(before + b"# Edited.\n")
        yield name
        path.write_bytes(before)


def plan():
    base = read_scenario(None, [MODEL])
    return make_plan(base, ["n_pairs=2"], POLICIES, 2, 0, ["recipe.toml"], 1, None, "ee")


def test_a_repeated_benchmark(d2d):
    rows = [part for policy in POLICIES for part in ("--policy", policy)]
    Path("results.json").write_text(d2d("bench", "--set", MODEL, *rows, "--drops", 2, "--json").out)
    for name in each_changed(SCORED):
        assert f"since results.json: {name}" in d2d("bench", "--repeat", "results.json", code=2).err
    assert "Every stored value repeats" in d2d("bench", "--repeat", "results.json").err


def test_a_replaced_shipped_agent_is_named_and_not_refused(d2d, monkeypatch, tmp_path):
    Path("results.json").write_text(
        d2d("bench", "--policy", "ppo-team", "--drops", 2, "--json").out
    )
    shutil.copytree(shipped.FOLDER / "paper/ppo-selfish", "agents/paper/ppo-team")
    monkeypatch.setattr(shipped, "FOLDER", tmp_path / "agents")
    assert "have been replaced: ppo-team@paper" in d2d("bench", "--repeat", "results.json").err


@pytest.mark.usefixtures("few_validation_drops")
def test_a_resumed_run():
    def stop(*progress):
        raise KeyboardInterrupt

    settings = plan().recipes["recipe.toml trained here"][0]
    with pytest.raises(KeyboardInterrupt):
        train("run", read_scenario(None, [MODEL]), on_progress=stop, **settings)
    for name in each_changed(TRAINED):
        with pytest.raises(InputError, match=f"since the run in run: {name}"):
            train("run", resume=True)
    train("run", resume=True)


def test_a_resumed_sweep():
    with claim_folder(Path("sweep"), "sweep") as out:
        SweepFolder(out, plan()).save_plan()
        for name in each_changed(SCORED + TRAINED):
            with pytest.raises(InputError, match=f"since the sweep in sweep: {name}"):
                SweepFolder(out, plan())
        SweepFolder(out, plan())


@pytest.mark.slow
def test_a_worker_with_none_of_the_files_does_both_jobs(tmp_path_factory):
    sweep_plan = plan()
    settings = sweep_plan.recipes["recipe.toml trained here"][0]
    code = """
import pickle, sys
from d2d_cli.sweep.jobs import score_point, train_agent
job_files, scenario, settings, methods, saved = pickle.load(sys.stdin.buffer)
assert "policy.json" in job_files.run(train_agent, scenario, settings)
assert job_files.run(score_point, scenario, [], methods, saved, 2, 0, "ee")
"""
    sent = pickle.dumps(
        (JobFiles.of(sweep_plan), sweep_plan.base, settings, sweep_plan.methods, sweep_plan.saved)
    )
    elsewhere = tmp_path_factory.mktemp("worker")
    done = subprocess.run(
        [sys.executable, "-c", code], input=sent, cwd=elsewhere, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()


@pytest.mark.parametrize("edited", ["d2d_train/ppo.py", "ppo-rate/weights.safetensors"])
def test_a_release_covers_the_learner_and_the_shipped_agents(monkeypatch, edited):
    before = versions.release()
    read_bytes = Path.read_bytes

    def read_edited(path):
        content = read_bytes(path)
        return content + b" " if path.match(edited) else content

    monkeypatch.setattr(Path, "read_bytes", read_edited)
    assert versions.release.__wrapped__() != before


def test_two_policies_never_share_a_module_of_the_same_name_in_silence():
    for folder, level in {"a": 0.1, "b": 0.1, "c": 0.9}.items():
        Path(folder).mkdir()
        Path(folder, "policy.py").write_text(
            FILES["policy.py"].replace("dependency_level", "network")
        )
        Path(folder, "network.py").write_text(f"LEVEL = {level}\n")

    first, its_copy = compare(["a/policy.py:act", "b/policy.py:act"], n_drops=1).values()
    assert first["network_ee"].mean == its_copy["network_ee"].mean
    with pytest.raises(InputError, match=r"imports network.*Rename yours"):
        compare(["a/policy.py:act", "c/policy.py:act"], n_drops=1)


def test_nor_one_that_each_puts_on_the_path_itself():
    start = "import sys\nsys.path.append(__file__.replace('policy.py', 'lib'))\nimport network\n"
    for folder in "de":
        Path(folder, "lib").mkdir(parents=True)
        Path(folder, "policy.py").write_text(f"{start}act = print\n")
        Path(folder, "lib/network.py").write_text("WEIGHTS = __file__\n")

    make_policy("d/policy.py:act")
    with pytest.raises(InputError, match=r"imports network.*Rename yours"):
        make_policy("e/policy.py:act")


def test_a_users_folder_may_be_named_like_our_package(tmp_path, root):
    assert is_users_file(str(tmp_path / "d2d_env/experiments/helper.py"))
    assert not is_users_file(str(root / "d2d_env/errors.py"))

import graphlib
import os
import subprocess
import sys
import zipfile

import grimp
import pytest

WITHOUT_TORCH = """
import sys
sys.modules.update(torch=None, stable_baselines3=None, distributed=None)
if "--out" in sys.argv:  # Other tests draw the figures.
    import matplotlib.figure
    matplotlib.figure.Figure.savefig = lambda *_, **__: None
import d2d_cli.main
print(d2d_cli.main.__file__)
d2d_cli.main.main()
"""


def python(*arguments, **options):
    return subprocess.run(
        [sys.executable, *arguments], capture_output=True, text=True, check=False, **options
    )


@pytest.mark.slow
def test_the_wheel_runs_elsewhere_without_torch_and_caches_outside_a_read_only_install(
    root, tmp_path
):
    built = python("-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, root)
    assert built.returncode == 0, built.stderr

    site = tmp_path / "site"
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    for package in list(site.rglob("__init__.py")):
        # A file in the place of the cache folder stops even root from writing there.
        package.with_name("__pycache__").touch()
    variables = os.environ | {
        "PYTHONPATH": str(site),
        "HOME": str(tmp_path),
        "XDG_CACHE_HOME": str(tmp_path / "cache"),
        "NUMBA_NUM_THREADS": "1",  # So that no second process compiles the optimum meanwhile.
    }
    variables.pop("NUMBA_CACHE_DIR", None)

    def d2d(*arguments):
        return python("-c", WITHOUT_TORCH, *arguments, cwd=tmp_path, env=variables)

    # With one role the report has no trade-off, whose optimum takes longest to compile.
    bench = ["bench", "--drops", "3", "--policy", "ppo-team", "--set", "n_cells=0"]
    first = d2d(*bench, "--out", "r")
    second = d2d(*bench)

    assert first.stdout.startswith(str(site)), first.stderr
    assert "ppo-team" in first.stdout
    assert (first.returncode, first.stdout) == (0, second.stdout)
    assert "compiling" in first.stderr
    assert "compiling" not in second.stderr
    assert d2d("train", "--out", "x").stderr.startswith('Error: Training needs the extra "train"')


@pytest.mark.slow
@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("import d2d_cli.main as m; m.app(['--help'], standalone_mode=False)", {"numba", "torch"}),
        ("import d2d_env", {"d2d_baselines", "matplotlib", "torch"}),
        ("import d2d_baselines", {"d2d_train", "d2d_cli", "matplotlib", "torch"}),
    ],
)
def test_imports_stay_light(code, unwanted):
    done = python("-c", f"{code}\nimport sys; print(*sys.modules)")
    assert done.returncode == 0
    assert not unwanted & set(done.stdout.split())


def test_no_files_import_each_other_in_a_circle():
    """Count every import, even one inside a function or under TYPE_CHECKING."""
    graph = grimp.build_graph("d2d_env", "d2d_baselines", "d2d_train", "d2d_cli", cache_dir=None)
    imported = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    order = list(graphlib.TopologicalSorter(imported).static_order())  # It raises on a circle.
    assert order.index("d2d_env.game.simulator") < order.index("d2d_baselines.scoring.evaluation")


IMPORTING_EVERYTHING = """
import atexit, gc, logging, os, pkgutil, random, signal, sys, threading, warnings
import gymnasium, matplotlib.figure, numba, numpy, pettingzoo, scipy.stats, stable_baselines3, torch
import tensorboard.compat.proto.event_pb2, typer
from numba.core import event

hooks = []
def ours_only(register):
    def spy(*arguments, **named):
        if sys._getframe(1).f_globals["__name__"].startswith("d2d_"):
            hooks.append(register)
        return register(*arguments, **named)
    return spy
os.register_at_fork, atexit.register = map(ours_only, (os.register_at_fork, atexit.register))

def state():
    return {
        "hooks": hooks[:],
        "listeners": {kind: each[:] for kind, each in event._registered.items() if each},
        "numba": {name: repr(value) for name, value in vars(numba.config).items()},
        "variables": dict(os.environ),
        "path": (sys.path[:], sys.meta_path[:], os.getcwd()),
        "streams": (sys.stdout, sys.stderr, sys.excepthook, sys.getrecursionlimit()),
        "warnings": (warnings.filters[:], warnings.showwarning),
        "logging": (logging.root.level, logging.root.handlers[:]),
        "signals": [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],
        "threads": (threading.enumerate(), torch.get_num_threads(), gc.get_threshold()),
        "matplotlib": dict.copy(matplotlib.rcParams),
        "numpy": (numpy.geterr(), numpy.get_printoptions()),
        "random": (random.getstate(), numpy.random.get_state()[1].tolist()),
        "torch": (torch.get_rng_state().tolist(), torch.get_default_dtype()),
    }

before = state()
for package in ("d2d_env", "d2d_baselines", "d2d_train", "d2d_cli"):
    for module in pkgutil.walk_packages(__import__(package).__path__, f"{package}."):
        if not module.name.endswith(("__main__", "benchmarl", "torchrl_view")):
            __import__(module.name)
print([name for name, value in state().items() if value != before[name]])

@numba.experimental.jitclass([("total", numba.float64)])
class Counter:
    def __init__(self):
        self.total = 2.0
print(Counter().total)
"""


@pytest.mark.slow
def test_importing_us_changes_nothing_else():
    done = python("-c", IMPORTING_EVERYTHING)
    assert done.stdout.splitlines() == ["[]", "2.0"], done.stderr

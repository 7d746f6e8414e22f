import contextlib
import gc
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from hypothesis import settings

THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")

os.environ["MPLBACKEND"] = "agg"
# Each core has a worker of its own. The idle threads of BLAS and torch would spin on the other's.
os.environ.update(dict.fromkeys(THREAD_LIMITS, "1"))
# Compiling, drawing and importing make many objects, and each collection walks all that live.
gc.set_threshold(100_000)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def root():
    return Path(__file__).parent.parent


@pytest.fixture
def d2d(capsys, monkeypatch, tmp_path, request):
    """Return a function that runs the command in this process, in an empty folder.

    The function checks the exit code, and returns the standard output and error.
    A sweep's jobs run here too, unless the test uses `worker_processes`.
    """
    from d2d_cli.main import main
    from d2d_cli.sweep import workers

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path[:])
    if "worker_processes" not in request.fixturenames:
        monkeypatch.setattr(workers, "local_workers", one_thread_as_worker)

    def run(*arguments, code=0):
        monkeypatch.setattr(sys, "argv", ["d2d", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        captured = capsys.readouterr()
        assert stopped.value.code == code, captured.err
        return captured

    return run


@contextlib.contextmanager
def one_thread_as_worker(n_workers):
    """Stand in for a sweep's worker processes with one thread of this process."""
    from d2d_env.jit.threads import get_threads, set_threads

    n_threads = get_threads()  # A job limits its process to one thread.
    try:
        with ThreadPoolExecutor(1) as executor:
            yield executor
    finally:
        set_threads(n_threads)


@pytest.fixture
def worker_processes(monkeypatch):
    """Let a sweep start real processes, which have to limit their own threads."""
    for name in THREAD_LIMITS:
        monkeypatch.delenv(name)


@pytest.fixture
def few_validation_drops(monkeypatch):
    """Validate on few drops, for a test that reads no training log.

    Scoring takes most of a tiny run.
    """
    monkeypatch.setattr("d2d_baselines.scoring.drop_set._VALIDATION_UES", 1)


@pytest.fixture
def few_tuning_drops(monkeypatch):
    """Tune rules briefly, for a test that reads no tuned rule's score.

    The constants that this tuning finds reach no other test.
    """
    from d2d_baselines.policies.tuning import TunedRule
    from d2d_baselines.tasks.delivery.paced import Paced
    from d2d_baselines.tasks.game.fixed_price import FixedPrice

    monkeypatch.setattr("d2d_baselines.policies.tuning._MAX_TRIAL_GAINS", 1000)
    for rule in (TunedRule, FixedPrice, Paced):
        monkeypatch.setattr(rule, "n_passes", 1)
    monkeypatch.setattr("d2d_baselines.policies.tuning._search_results", {})


@pytest.fixture
def blank_figures(monkeypatch):
    """Save no figure, for a test that reads no figure's file.

    Each figure is still drawn once, so that an error shows.
    """
    drawn = []

    def draw(figure, *_, **__):
        if figure not in drawn:
            drawn.append(figure)
            figure.set_layout_engine("none")  # A layout engine would draw the figure twice more.
            figure.draw_without_rendering()

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", draw)


@pytest.fixture
def figures(monkeypatch, blank_figures):
    """Return a dictionary that collects the figures that a command writes, by name."""
    from d2d_cli.report.files import ReportFiles

    written = {}

    def collect(_, name, figure, *formats):
        written[name] = figure

    monkeypatch.setattr(ReportFiles, "add_figure", collect)
    return written

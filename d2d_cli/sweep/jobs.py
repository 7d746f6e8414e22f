"""What a worker does. Arguments and results travel in memory, and each job keeps to one core."""

import tempfile
import threading
import warnings
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from d2d_baselines.policies.trained.folder import SavedPolicy
from d2d_baselines.scoring.benchmark import benchmark_on
from d2d_baselines.scoring.drop_set import DropSet
from d2d_cli.methods import RunsByLabel, score_methods
from d2d_cli.report.leaderboard import tidy_rows
from d2d_env import InputError, Scenario, set_threads
from d2d_env.channels.source import DropSource
from d2d_env.errors import PhysicsError
from d2d_env.inputs.plugins import describe_error

# Training seeds the process's global generators, so two threads of one worker must take turns.
_TRAINING = threading.Lock()


def _set_up_worker() -> None:
    # The plan has named the fields that no point uses. At a single point, many are unused.
    warnings.filterwarnings("ignore", r"\w+ has no effect here, because")
    set_threads(1)
    threadpool_limits(1)


def train_agent(scenario: Scenario, settings: dict[str, Any]) -> dict[str, bytes]:
    import d2d_train

    _set_up_worker()
    unused = d2d_train.TrainingSettings(**settings).unused(scenario.task)
    settings = {name: value for name, value in settings.items() if name not in unused}
    with _TRAINING, tempfile.TemporaryDirectory() as scratch:
        folder = d2d_train.train(Path(scratch), scenario, **settings)
        return {file.name: file.read_bytes() for file in folder.glob("[!.]*") if file.is_file()}


def score_point(
    scenario: Scenario,
    fields: list[str],
    methods: RunsByLabel,
    saved: dict[str, SavedPolicy],
    n_drops: int,
    seed: int,
    objective: str,
) -> list[dict[str, Any]]:
    _set_up_worker()
    loaded = {run: policy.playing(scenario, seed) for run, policy in saved.items()}
    benchmark = benchmark_on(DropSet(DropSource(scenario), seed), objective)
    varies_cap = any(field.endswith("max_power_w") for field in fields)
    try:
        results = score_methods(methods, benchmark, n_drops, loaded, varies_cap=varies_cap)
    except (InputError, PhysicsError):
        raise
    except Exception as error:  # The line of the user's code is known only in this process.
        raise InputError(describe_error(error)) from error
    values = scenario.model_dump(mode="json")
    return [{field: values[field] for field in fields} | row for row in tidy_rows(results)]

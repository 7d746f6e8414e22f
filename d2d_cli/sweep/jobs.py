"""The two jobs that a sweep's worker does: training an agent, and scoring a point.

Arguments and results are passed in memory, and each job uses only one core.
"""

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
from d2d_cli.report.leaderboard import leaderboard_data
from d2d_env import InputError, Scenario, set_threads
from d2d_env.channels.source import DropSource
from d2d_env.errors import PhysicsError
from d2d_env.inputs.plugins import describe_error

# Training seeds the process's global generators, so two threads of one worker must take turns.
_TRAINING_LOCK = threading.Lock()


def train_agent(scenario: Scenario, settings: dict[str, Any]) -> dict[str, bytes]:
    """Train one agent, and return the contents of its folder's files, by name."""
    import d2d_train

    _set_up_worker()
    unused = d2d_train.TrainingSettings(**settings).unused(scenario.task)
    used_settings = {name: value for name, value in settings.items() if name not in unused}

    with _TRAINING_LOCK, tempfile.TemporaryDirectory() as scratch:
        folder = d2d_train.train(Path(scratch), scenario, **used_settings)
        visible_paths = folder.glob("[!.]*")
        return {path.name: path.read_bytes() for path in visible_paths if path.is_file()}


def score_point(
    scenario: Scenario,
    varied_fields: list[str],
    methods: RunsByLabel,
    saved: dict[str, SavedPolicy],
    n_drops: int,
    seed: int,
    objective: str,
) -> list[dict[str, Any]]:
    """Score the methods at one point, and return a row for each policy and metric.

    Each row starts with the point's values of `varied_fields`. `saved` maps each run that is a
    trained folder to its loaded policy.
    """
    _set_up_worker()
    loaded = {run: policy.policy_for(scenario, seed) for run, policy in saved.items()}
    benchmark = benchmark_on(DropSet(DropSource(scenario), seed), objective)
    varies_cap = any(field.endswith("max_power_w") for field in varied_fields)
    try:
        results = score_methods(methods, benchmark, n_drops, loaded, varies_cap=varies_cap)
    except (InputError, PhysicsError):
        raise
    except Exception as error:
        # Describe the error here, since only this process can find the failing line of the user's
        # code.
        raise InputError(describe_error(error)) from error

    scenario_values = scenario.model_dump(mode="json")
    point_values = {field: scenario_values[field] for field in varied_fields}
    return [point_values | row for row in leaderboard_data(results)]


def _set_up_worker() -> None:
    """Limit this process to one thread, and silence the warnings about unused fields."""
    # Planning has already warned about the fields that are unused at every point. A field that is
    # unused at only some points is not a mistake.
    warnings.filterwarnings("ignore", r"\w+ has no effect here, because")
    set_threads(1)
    threadpool_limits(limits=1)

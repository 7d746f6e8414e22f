"""Running a plan: train each point's agents, score the point, and save results as they arrive."""

from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from typing import Any, NamedTuple

from d2d_baselines.policies.trained.folder import SavedPolicy
from d2d_cli import console
from d2d_cli.progress import make_progress_note, progress
from d2d_cli.sweep.folder import SweepFolder
from d2d_cli.sweep.jobs import score_point, train_agent
from d2d_cli.sweep.plan import Plan
from d2d_env import InputError, Scenario
from d2d_env.errors import PhysicsError


def run_sweep(plan: Plan, folder: SweepFolder, executor: Executor) -> dict[str, str]:
    """Run the points that are not yet done. Return the reason for each failure, by point name."""
    folder.save_plan()
    runner = _SweepRunner(plan, folder, executor)
    runner.run()
    return runner.failures


class _Job(NamedTuple):
    """A piece of work for one worker: training one run at a point, or scoring that point."""

    point: int
    training_run: str | None  # None if the job scores the point.


class _SweepRunner:
    """The jobs of one sweep, from their submission until their results are saved."""

    def __init__(self, plan: Plan, folder: SweepFolder, executor: Executor) -> None:
        self._plan = plan
        self._folder = folder
        self._executor = executor
        self._pending: dict[Future, _Job] = {}
        self._note_progress = make_progress_note()
        self.failures: dict[str, str] = {}

        # Name each training run. The name is both its folder's name and its entry in `_methods`.
        self._settings_by_run: dict[str, dict[str, Any]] = {}
        self._methods = dict(plan.methods)
        for number, (label, runs) in enumerate(plan.recipes.items()):
            named_runs = {f"method-{number}-seed-{settings['seed']}": settings for settings in runs}
            self._settings_by_run |= named_runs
            self._methods[label] = list(named_runs)

    def run(self) -> None:
        n_points = len(self._plan.points)
        remaining_points = [point for point in range(n_points) if not self._folder.is_done(point)]
        console.note(f"{len(remaining_points)} of {n_points} points to do.")
        for point in remaining_points:
            self._submit_next_jobs(point)

        with progress("Sweeping") as update:
            n_done = 0
            while self._pending:
                update(n_done / (n_done + self._count_jobs_left()), "")
                finished_futures = wait(self._pending, return_when=FIRST_COMPLETED).done
                for future in finished_futures:
                    self._collect(future)
                    n_done += 1

    def _count_jobs_left(self) -> int:
        """Count the pending jobs, plus one scoring job for each point that is still training."""
        jobs = self._pending.values()
        points_in_training = {job.point for job in jobs if job.training_run is not None}
        return len(jobs) + len(points_in_training)

    def _submit_next_jobs(self, point: int) -> None:
        """Submit the point's missing training runs. If none is missing, submit its scoring job."""
        try:
            scenario = self._plan.scenario_at(point)
        except InputError as error:
            self._record_failure(point, error)
            return

        trained = {}
        for run in self._settings_by_run:
            if agent := self._folder.load_agent(point, run):
                trained[run] = agent

        missing_runs = [run for run in self._settings_by_run if run not in trained]
        for run in missing_runs:
            self._submit_training(point, scenario, run)
        if not missing_runs:
            self._submit_scoring(point, scenario, trained)

    def _submit_training(self, point: int, scenario: Scenario, run: str) -> None:
        future = self._executor.submit(train_agent, scenario, self._settings_by_run[run])
        self._pending[future] = _Job(point, training_run=run)

    def _submit_scoring(
        self, point: int, scenario: Scenario, trained: dict[str, SavedPolicy]
    ) -> None:
        plan = self._plan
        future = self._executor.submit(
            score_point,
            scenario,
            plan.varied_fields,
            self._methods,
            plan.saved | trained,
            plan.n_drops,
            plan.seed,
            plan.objective,
        )
        self._pending[future] = _Job(point, training_run=None)

    def _collect(self, future: Future) -> None:
        """Save a finished job's result. Once a point is fully trained, submit its scoring job."""
        point, training_run = self._pending.pop(future)
        point_name = self._plan.name_point(point)
        try:
            result = future.result()
        except Exception as error:
            self._record_failure(point, error)
            return

        if training_run is None:
            self._folder.save_point(point, result)
            self._note_progress(f"done    {point_name}")
            return

        self._folder.save_agent(point, training_run, result)
        self._note_progress(f"trained {point_name} {training_run}")
        is_still_training = any(job.point == point for job in self._pending.values())
        if not is_still_training and point_name not in self.failures:
            self._submit_next_jobs(point)

    def _record_failure(self, point: int, error: Exception) -> None:
        point_name = self._plan.name_point(point)
        has_user_message = isinstance(error, InputError | PhysicsError)
        reason = str(error) if has_user_message else repr(error)
        self.failures[point_name] = reason
        console.note(f"FAILED  {point_name}: {reason}")

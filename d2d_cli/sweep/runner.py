"""Running a plan: train what a point needs, then score it, saving each piece as it arrives."""

from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from typing import Any

from d2d_cli import console
from d2d_cli.progress import notes_on_progress, progress
from d2d_cli.sweep.folder import SweepFolder
from d2d_cli.sweep.jobs import score_point, train_agent
from d2d_cli.sweep.plan import Plan
from d2d_env import InputError
from d2d_env.errors import PhysicsError


class _Runner:
    def __init__(self, plan: Plan, folder: SweepFolder, executor: Executor) -> None:
        self._plan, self._folder, self._executor = plan, folder, executor
        self._settings: dict[str, dict[str, Any]] = {}
        self._methods = dict(plan.methods)
        for number, (label, runs) in enumerate(plan.recipes.items()):
            named = {f"method-{number}-seed-{settings['seed']}": settings for settings in runs}
            self._settings |= named
            self._methods[label] = list(named)
        # Each job's point, and the run it trains, or None if it scores.
        self._jobs: dict[Future, tuple[int, str | None]] = {}
        self.failures: dict[str, str] = {}
        self._note = notes_on_progress()

    def run(self) -> None:
        n_points = len(self._plan.points)
        to_do = [point for point in range(n_points) if not self._folder.is_done(point)]
        console.note(f"{len(to_do)} of {n_points} points to do.")
        for point in to_do:
            self._advance(point)
        with progress("Sweeping") as update:
            n_done = 0
            while self._jobs:
                to_score = {point for point, run in self._jobs.values() if run is not None}
                update(n_done / (n_done + len(self._jobs) + len(to_score)), "")
                for job in wait(self._jobs, return_when=FIRST_COMPLETED).done:
                    self._collect(job, *self._jobs.pop(job))
                    n_done += 1

    def _advance(self, point: int) -> None:
        """Submit the point's missing training runs or, when none is missing, its scoring."""
        plan, submit = self._plan, self._executor.submit
        try:
            scenario = plan.scenario_at(point)
        except InputError as error:
            return self._fail(point, error)
        trained = {
            run: agent for run in self._settings if (agent := self._folder.agent(point, run))
        }
        missing = [run for run in self._settings if run not in trained]
        for run in missing:
            self._jobs[submit(train_agent, scenario, self._settings[run])] = (point, run)
        if not missing:
            policies = (self._methods, plan.saved | trained)
            job = submit(
                score_point,
                scenario,
                plan.varied_fields,
                *policies,
                plan.n_drops,
                plan.seed,
                plan.objective,
            )
            self._jobs[job] = (point, None)

    def _collect(self, job: Future, point: int, run: str | None) -> None:
        name = self._plan.name_point(point)
        try:
            result = job.result()
        except Exception as error:
            return self._fail(point, error)
        if run is None:
            self._folder.save_point(point, result)
            return self._note(f"done    {name}")
        self._folder.save_agent(point, run, result)
        self._note(f"trained {name} {run}")
        is_waiting = any(other == point for other, _ in self._jobs.values())
        if not is_waiting and name not in self.failures:
            self._advance(point)

    def _fail(self, point: int, error: Exception) -> None:
        name = self._plan.name_point(point)
        self.failures[name] = (
            str(error) if isinstance(error, InputError | PhysicsError) else repr(error)
        )
        console.note(f"FAILED  {name}: {self.failures[name]}")


def run_sweep(plan: Plan, folder: SweepFolder, executor: Executor) -> dict[str, str]:
    """Returns why each failed point failed."""
    folder.save_plan()
    runner = _Runner(plan, folder, executor)
    runner.run()
    return runner.failures

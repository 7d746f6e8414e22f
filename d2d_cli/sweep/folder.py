"""A sweep's folder: its plan, one file for each finished point, and the agents it trained.

A point is outdated if our methods have changed since it was scored. It is then scored again, so
that a policy's name means the same method at every point. The point's old file is kept in
`points/earlier`.
"""

import hashlib
import json
from pathlib import Path
from typing import Any

from d2d_baselines.policies.trained.folder import DESCRIPTION_FILE, SavedPolicy, load_policy
from d2d_baselines.versions import installed_versions
from d2d_cli.console import json_text, note
from d2d_cli.sweep.grid import check_units
from d2d_cli.sweep.outdated import ChangeFinder
from d2d_cli.sweep.plan import FORMAT, VERSION, Plan
from d2d_cli.sweep.resuming import match_stored_sweep
from d2d_cli.upgrades import upgrade_sweep_folder, upgraded_point
from d2d_env import InputError
from d2d_env.errors import counted, warn
from d2d_env.files.output import Output
from d2d_env.inputs.versioned import read_versioned_json, with_checksum

Rows = list[dict[str, Any]]  # The rows of sweep.csv: one for each point, policy and metric.

_POINT_FORMAT = "d2d-sweep-point"


class SweepFolder:
    """The folder in which a plan's work is saved. A point is identified by its index in the plan.

    The folder must be empty, or hold the same sweep, which is then resumed.
    """

    def __init__(self, out: Output, plan: Plan) -> None:
        self._out = out
        self._path = out.folder
        self._plan = plan
        self._plan_file = out.folder / "sweep.json"
        self._change_finder = ChangeFinder(plan)
        self._outdated: set[int] = set()

        if self._plan_file.exists():
            self._resume()
        else:
            out.check_is_empty()
            check_units(plan.grid)
            plan.check_can_be_scored()

    # The plan

    def save_plan(self) -> None:
        """Write `sweep.json`, unless a resumed sweep already has that file."""
        if not self._plan_file.exists():
            content = {**self._plan.describe(), "versions": installed_versions()}
            self._save_json(self._plan_file, content)

    def _read_plan(self) -> dict[str, Any]:
        try:
            return read_versioned_json(self._plan_file, FORMAT, VERSION)
        except InputError:
            # If the user's own, unrelated sweep.json is in the folder, raise a clearer error.
            self._out.check_may_write([self._plan_file.name])
            raise

    def _resume(self) -> None:
        """Check that the folder holds this sweep, and find the points that are outdated."""
        stored = self._read_plan()
        checksums_at_start = match_stored_sweep(self._plan, stored, self._plan_file)

        changes_by_point = {}
        done_points = self._done_points()
        for point in done_points:
            stored_point = self._read_point(point)
            if changes := self._change_finder.since(point, stored_point, checksums_at_start):
                changes_by_point[point] = changes

        is_finished = len(done_points) == len(self._plan.points)
        if changes_by_point or not is_finished:
            self._prepare_to_score(changes_by_point, is_finished)
        upgrade_sweep_folder(self._out, stored["version"])

    def _prepare_to_score(self, changes_by_point: dict[int, str], is_finished: bool) -> None:
        """Mark the changed points as outdated, if the sweep can still be scored.

        If it cannot be scored, raise for an unfinished sweep, and only warn for a finished sweep.
        """
        outdated = list(changes_by_point)
        longest_changes = max(changes_by_point.values(), key=len, default="")
        changes_note = f"Since then, {longest_changes}."
        try:
            self._plan.check_can_be_scored(outdated)
        except InputError as error:
            if not is_finished:
                raise InputError(
                    f"{self._path} cannot go on. {error} Then choose another --out."
                ) from None
            warn(
                f"{self._path} is shown as it was scored. {changes_note} "
                f"It cannot be scored again. {error}"
            )
            return

        self._outdated = set(outdated)
        if outdated:
            n_points = counted(len(outdated), "finished point")
            note(f"Scoring {n_points} again, and keeping the old in points/earlier. {changes_note}")

    # The points

    def is_done(self, point: int) -> bool:
        """Return whether the point has been scored, and is not outdated."""
        return point not in self._outdated and self._point_file(point).exists()

    def rows(self) -> Rows:
        """Return the rows of all points that are done."""
        return [row for point in self._done_points() for row in self._read_point(point)["rows"]]

    def save_point(self, point: int, rows: Rows) -> None:
        """Write a point's rows. If the point was outdated, keep its earlier file too."""
        if point in self._outdated:
            earlier = self._point_file(point).read_bytes()
            short_checksum = hashlib.sha256(earlier).hexdigest()[:8]
            self._out.replace(f"points/earlier/{point}-{short_checksum}.json", earlier)

        content = {
            "format": _POINT_FORMAT,
            "version": VERSION,
            "point": self._plan.points[point],
            "scored_with": self._change_finder.current_inputs,
            "rows": rows,
        }
        self._save_json(self._point_file(point), content)
        self._outdated.discard(point)

    def _done_points(self) -> list[int]:
        return [point for point in range(len(self._plan.points)) if self.is_done(point)]

    def _read_point(self, point: int) -> dict[str, Any]:
        """Return the contents of a point's file, in the current format."""
        file = self._point_file(point)
        fix = "Move it away, and that point is scored again."
        try:
            stored = read_versioned_json(file, _POINT_FORMAT, VERSION)
        except InputError as error:
            # Keep only the first sentence, which states the problem. The rest suggests a fix that
            # does not apply to a point's file.
            problem = str(error).partition(". ")[0]
            raise InputError(f"{problem}. {fix}") from None

        planned_values = json.loads(json_text(self._plan.points[point]))
        if stored.get("point") != planned_values:
            raise InputError(f"{file} is of another sweep, at {stored.get('point')}. {fix}")
        return upgraded_point(stored, self._plan.methods)

    def _point_file(self, point: int) -> Path:
        return self._path / "points" / f"{point}.json"

    def _save_json(self, file: Path, content: dict[str, Any]) -> None:
        name = str(file.relative_to(self._path))
        self._out.replace(name, with_checksum(json_text(content)))

    # The agents

    def save_agent(self, point: int, run: str, files: dict[str, bytes]) -> None:
        """Write the files of an agent that was trained at a point."""
        folder = self._agent_folder(point, run).relative_to(self._path)
        # The description is written last, because its presence marks the agent as complete.
        ordered_names = sorted(files, key=lambda name: name == DESCRIPTION_FILE)
        for name in ordered_names:
            self._out.replace(str(folder / name), files[name])

    def load_agent(self, point: int, run: str) -> SavedPolicy | None:
        """Return the agent that a run trained at a point, or None if it is still to be trained."""
        folder = self._agent_folder(point, run)
        return load_policy(folder) if (folder / DESCRIPTION_FILE).exists() else None

    def _agent_folder(self, point: int, run: str) -> Path:
        return self._path / "agents" / f"point-{point}" / run

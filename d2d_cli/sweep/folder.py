"""A sweep's folder: its plan, one file for each finished point, and the agents it trained.

A point is outdated if our methods have changed since it was scored. It is then scored again, so
that one name never stands for two methods, and its earlier file is kept in `points/earlier`.
"""

import functools
import hashlib
import json
from itertools import chain
from pathlib import Path
from typing import Any

from d2d_baselines.policies.trained.folder import DESCRIPTION_FILE, SavedPolicy, load_policy
from d2d_baselines.scoring.source import locate
from d2d_baselines.versions import installed_versions
from d2d_cli.console import json_text, note
from d2d_cli.methods import RunsByLabel, sources_in
from d2d_cli.sweep.grid import check_units
from d2d_cli.sweep.plan import FORMAT, VERSION, Plan
from d2d_cli.upgrades import (
    Players,
    corrections_since,
    corrections_to_intervals,
    upgrade_sweep_folder,
    upgraded_point,
    upgraded_sweep,
)
from d2d_env import InputError, Scenario
from d2d_env.errors import counted, warn
from d2d_env.files.output import Output
from d2d_env.inputs.versioned import read_versioned_json, with_checksum

_POINT_FORMAT = "d2d-sweep-point"
Rows = list[dict[str, Any]]


class SweepFolder:
    def __init__(self, out: Output, plan: Plan) -> None:
        self._out, self._path, self._plan = out, out.folder, plan
        self._outdated: set[int] = set()
        if (file := out.folder / "sweep.json").exists():
            stored = self._read_plan(file)
            self._go_on_from(stored)
            upgrade_sweep_folder(out, stored["version"])
        else:
            out.check_is_empty()
            check_units(plan.grid)
            plan.check_can_be_scored()

    def _read_plan(self, file: Path) -> dict[str, Any]:
        try:
            return read_versioned_json(file, FORMAT, VERSION)
        except InputError:
            self._out.check_may_write([file.name])  # It may be a user's file of the same name.
            raise

    def _go_on_from(self, stored: dict[str, Any]) -> None:
        path, plan = self._path, self._plan
        try:
            stored = upgraded_sweep(stored)
            stored["policies"] = sources_in(stored["policies"])
            stored["scenario"] = Scenario(**stored["scenario"]).model_dump(mode="json")
            self._keep_its_rows(stored["policies"])
            self._keep_its_training(stored["train"], stored["had_other_defaults"])
            checksums = dict(stored["inputs"])
        except (KeyError, TypeError, AttributeError) as error:
            raise InputError(f"{path / 'sweep.json'} is incomplete ({error!r}).") from None
        self._check_same_options(stored)
        fix = "It is another sweep now. Restore that, or choose another --out."
        plan.dependencies().check_unchanged(checksums, f"the sweep in {path}", fix)
        finished = list(filter(self.is_done, range(len(plan.points))))
        changes = {point: self._changes_since(point, checksums) for point in finished}
        outdated = [point for point in finished if changes[point]]
        is_finished = len(finished) == len(plan.points)
        if is_finished and not outdated:
            return
        since_then = f"Since then, {max(changes.values(), key=len, default='')}."
        try:
            plan.check_can_be_scored(outdated)
        except InputError as error:
            if not is_finished:
                raise InputError(
                    f"{path} cannot go on. {error} Then choose another --out."
                ) from None
            warn(
                f"{path} is shown as it was scored. {since_then} It cannot be scored again. {error}"
            )
            return
        self._outdated = set(outdated)
        if outdated:
            n_points = counted(len(outdated), "finished point")
            note(f"Scoring {n_points} again, and keeping the old in points/earlier. {since_then}")

    def _keep_its_rows(self, stored: RunsByLabel) -> None:
        """A sweep keeps its rows where the default ones have grown, or it pools the same runs."""
        asked = self._plan.methods
        if self._plan.has_default_policies:
            is_same_sweep = stored.keys() <= asked.keys()
        else:
            has_same_runs = set(chain(*stored.values())) == set(chain(*asked.values()))
            is_same_sweep = has_same_runs and asked.keys() <= stored.keys()
        if is_same_sweep:
            kept = {label: asked.get(label, runs) for label, runs in stored.items()}
            asked.clear()
            asked.update(kept)

    def _keep_its_training(self, stored: dict[str, Rows], had_other_defaults: bool) -> None:
        """Only the settings that the user chose then say whether it is the same sweep."""
        plan = self._plan

        def chosen(train: dict[str, Rows]) -> dict[str, list]:
            return {
                label: [[run[name] for name in sorted(plan.asked_settings)] for run in runs]
                for label, runs in json.loads(json_text(train)).items()
            }

        if had_other_defaults and chosen(stored) == chosen(plan.recipes):
            plan.recipes.update(stored)

    def _check_same_options(self, stored: dict[str, Any]) -> None:
        asked = json.loads(json_text(self._plan.describe()))
        asked["policies"] = sources_in(asked["policies"])
        for key in ("scenario", "vary", "policies", "train", "drops", "seed", "objective"):
            if stored.get(key) != asked[key]:
                raise InputError(
                    f"{self._path} holds another sweep: its {key!r} differs. Repeat the options in "
                    f"{self._path / 'sweep.json'}, or choose another --out."
                )

    def _changes_since(self, point: int, checksums_at_start: dict[str, str]) -> str:
        """Return what may have moved a finished point's numbers, in words. Else ""."""
        plan, stored = self._plan, self._read_point(point)
        rows, version = stored["rows"], stored["version"]
        has_guard = any(row["guard"] and not row["feasible_guard"] for row in rows)
        scenario = plan.scenario_at(point)
        changes = [corrections_since(version, scenario, plan.objective, self._players, has_guard)]
        changes.append(corrections_to_intervals(version, scenario))
        has_saved_part = any(saved.learners.others for saved in self._players.saved)
        if version < 5 and (has_saved_part or any(row["learners_note"] for row in rows)):
            changes.append("a row beside fixed players has the regret and outage of its own UEs")
        then, now = stored.get("scored_with", checksums_at_start), self._scored_with
        changes += [f"{name} has changed" for name in now if then.get(name, "") != now[name]]
        return "; ".join(filter(None, changes))

    @functools.cached_property
    def _players(self) -> Players:
        plan = self._plan
        recipes = list(chain(*plan.recipes.values()))
        beside_learners = [recipe["others"] for recipe in recipes if recipe["role"] != "all"]
        return Players.of([*chain(*plan.methods.values()), *beside_learners], plan.base)

    @functools.cached_property
    def _scored_with(self) -> dict[str, str]:
        """What a point depends on, and may change while the sweep stays the same one."""
        plan, checksums = self._plan, self._plan.dependencies().checksums
        inputs = {name: checksums[name] for name in checksums if locate(name).kind == "shipped"}
        if "bandwidth_hz" in plan.varied_fields:
            following = plan.base.given_with_bandwidth.keys() - plan.varied_fields
            inputs["how the noise or a minimum rate follows the bandwidth"] = ", ".join(
                sorted(following)
            )
        return inputs

    def save_plan(self) -> None:
        if not (file := self._path / "sweep.json").exists():
            self._save(file, {**self._plan.describe(), "versions": installed_versions()})

    def is_done(self, point: int) -> bool:
        return point not in self._outdated and self._point_file(point).exists()

    def save_point(self, point: int, rows: Rows) -> None:
        content = {"format": _POINT_FORMAT, "version": VERSION, "point": self._plan.points[point]}
        if point in self._outdated:
            earlier = self._point_file(point).read_bytes()
            name = f"{point}-{hashlib.sha256(earlier).hexdigest()[:8]}.json"
            self._out.replace(f"points/earlier/{name}", earlier)
        content |= {"scored_with": self._scored_with, "rows": rows}
        self._save(self._point_file(point), content)
        self._outdated.discard(point)

    def rows(self) -> Rows:
        done = filter(self.is_done, range(len(self._plan.points)))
        return [row for point in done for row in self._read_point(point)["rows"]]

    def _read_point(self, point: int) -> dict[str, Any]:
        file, fix = self._point_file(point), "Move it away, and that point is scored again."
        try:
            stored = read_versioned_json(file, _POINT_FORMAT, VERSION)
        except InputError as error:
            raise InputError(f"{str(error).partition('. ')[0]}. {fix}") from None
        if stored.get("point") != json.loads(json_text(self._plan.points[point])):
            raise InputError(f"{file} is of another sweep, at {stored.get('point')}. {fix}")
        return upgraded_point(stored, self._plan.methods)

    def _save(self, file: Path, content: dict[str, Any]) -> None:
        self._out.replace(str(file.relative_to(self._path)), with_checksum(json_text(content)))

    def save_agent(self, point: int, run: str, files: dict[str, bytes]) -> None:
        folder = self._agent_folder(point, run).relative_to(self._path)
        for name in sorted(files, key=lambda name: name == DESCRIPTION_FILE):  # That one last.
            self._out.replace(str(folder / name), files[name])

    def agent(self, point: int, run: str) -> SavedPolicy | None:
        folder = self._agent_folder(point, run)
        return load_policy(folder) if (folder / DESCRIPTION_FILE).exists() else None

    def _point_file(self, point: int) -> Path:
        return self._path / "points" / f"{point}.json"

    def _agent_folder(self, point: int, run: str) -> Path:
        return self._path / "agents" / f"point-{point}" / run

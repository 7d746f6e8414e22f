"""A sweep's folder: its plan, one file for each finished point, and the agents it trained."""

import json
from itertools import chain
from pathlib import Path
from typing import Any

from d2d_baselines.policies.trained.folder import DESCRIPTION_FILE, SavedPolicy, load_policy
from d2d_baselines.versions import installed_versions
from d2d_cli.console import json_text
from d2d_cli.methods import RunsByLabel, sources_in
from d2d_cli.sweep.plan import FORMAT, VERSION, Plan
from d2d_cli.upgrades import corrections_since, upgraded_point, upgraded_sweep, with_fixed_rules
from d2d_env import InputError, Scenario
from d2d_env.errors import warn
from d2d_env.files.output import Output
from d2d_env.inputs.versioned import read_versioned_json, with_checksum

_POINT_FORMAT = "d2d-sweep-point"
Rows = list[dict[str, Any]]


class SweepFolder:
    def __init__(self, out: Output, plan: Plan) -> None:
        self._out, self._path, self._plan = out, out.folder, plan
        if (file := out.folder / "sweep.json").exists():
            self._go_on_from(read_versioned_json(file, FORMAT, VERSION))
        elif out.entries():
            raise InputError(f"{out.folder} holds other files and no sweep. Choose another --out.")
        else:
            plan.check_can_be_scored()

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
        ours = plan.dependencies().check_unchanged(checksums, f"the sweep in {path}", fix)
        self._warn_of_corrections(stored["version"])
        if all(map(self.is_done, range(len(plan.points)))):
            return
        try:
            plan.check_can_be_scored()
        except InputError as error:
            raise InputError(f"{path} cannot go on. {error} Then choose another --out.") from None
        if ours:
            warn(f"{path} was begun with another {' and '.join(ours)}. New points may differ.")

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

    def _warn_of_corrections(self, version: int) -> None:
        plan, rows = self._plan, self.rows()  # So a damaged point is named before any long work.
        sources = with_fixed_rules(list(chain(*plan.methods.values())))
        has_guard = any(row["guard"] and not row["feasible_guard"] for row in rows)
        of_points = (
            corrections_since(version, scenario, plan.objective, sources, has_guard)
            for scenario in plan.scenarios()
        )
        if corrections := max(of_points, key=len, default=""):
            warn(
                f"{self._path} was begun by an earlier release, and its finished points are kept. "
                f"Since then, {corrections}. To score them all anew, choose another --out."
            )

    def save_plan(self) -> None:
        if not (file := self._path / "sweep.json").exists():
            self._save(file, {**self._plan.describe(), "versions": installed_versions()})

    def is_done(self, point: int) -> bool:
        return self._point_file(point).exists()

    def save_point(self, point: int, rows: Rows) -> None:
        content = {"format": _POINT_FORMAT, "version": VERSION, "point": self._plan.points[point]}
        self._save(self._point_file(point), {**content, "rows": rows})

    def rows(self) -> Rows:
        done = filter(self.is_done, range(len(self._plan.points)))
        return [row for point in done for row in self._rows_of(point)]

    def _rows_of(self, point: int) -> Rows:
        file, fix = self._point_file(point), "Delete it, and that point is scored again."
        try:
            stored = read_versioned_json(file, _POINT_FORMAT, VERSION)
        except InputError as error:
            raise InputError(f"{str(error).partition('. ')[0]}. {fix}") from None
        if stored.get("point") != json.loads(json_text(self._plan.points[point])):
            raise InputError(f"{file} is of another sweep, at {stored.get('point')}. {fix}")
        return upgraded_point(stored, self._plan.methods)["rows"]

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

"""A sweep's folder: its plan, one file for each finished point, and the agents it trained."""

import json
from pathlib import Path
from typing import Any

from d2d_baselines.dependencies import OURSELVES
from d2d_baselines.policies.trained.folder import DESCRIPTION_FILE, SavedPolicy, load_policy
from d2d_baselines.versions import installed_versions
from d2d_cli.console import json_text
from d2d_cli.methods import canonical_label, sources_in, stored_checksums
from d2d_cli.report.record import corrections_since
from d2d_cli.sweep.plan import FORMAT, VERSION, Plan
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
            self._check_same_sweep(read_versioned_json(file, FORMAT, VERSION))
            self.rows()  # A damaged point is named before any long work.
        elif out.entries():
            raise InputError(f"{out.folder} holds other files and no sweep. Choose another --out.")

    def _check_same_sweep(self, stored: dict[str, Any]) -> None:
        path, plan = self._path, self._plan
        fix = f"Repeat the options in {path / 'sweep.json'}, or choose another --out."
        try:
            checksums, version = stored_checksums(stored), stored["version"]
            stored = stored | {"policies": sources_in(stored["policies"])}
            stored["scenario"] = Scenario(**stored["scenario"]).model_dump(mode="json")
            self._keep_earlier_defaults(stored)
        except (KeyError, TypeError, AttributeError) as error:
            raise InputError(f"{path / 'sweep.json'} is incomplete ({error!r}).") from None
        asked = json.loads(json_text(plan.describe()))
        asked["policies"] = sources_in(asked["policies"])
        for key in ("scenario", "vary", "policies", "train", "drops", "seed", "objective"):
            if stored.get(key) != asked[key]:
                raise InputError(f"{path} holds another sweep: its {key!r} differs. {fix}")
        fix = "It is another sweep now. Restore that, or choose another --out."
        ours = plan.dependencies().check_unchanged(checksums, f"the sweep in {path}", fix)
        is_finished = all(map(self.is_done, range(len(plan.points))))
        scenarios = plan.scenarios() if version < VERSION else ()
        of_points = (corrections_since(version, each, plan.objective) for each in scenarios)
        if corrections := max(of_points, key=len, default=""):
            warn(
                f"{path} was begun by an earlier release, and its finished points are kept. Since "
                f"then, {corrections}. To score them all anew, choose another --out."
            )
        if ours and not is_finished:
            warn(f"{path} was begun with another {' and '.join(ours)}. New points may differ.")

    def _keep_earlier_defaults(self, stored: dict[str, Any]) -> None:
        """An earlier release's defaults stay: fewer policies, and longer training."""
        plan = self._plan
        stored.setdefault("objective", "ee")
        for label in stored["policies"].keys() - plan.methods.keys():  # Then it was kept as typed.
            if canonical_label(label) in plan.methods:
                plan.methods[label] = plan.methods.pop(canonical_label(label))
        if plan.has_default_policies and stored["policies"].keys() <= plan.methods.keys():
            for label in plan.methods.keys() - stored["policies"].keys():
                del plan.methods[label]

        def chosen(train: dict[str, Rows]) -> dict[str, list]:
            return {
                label: [[run.get(name) for name in sorted(plan.asked_settings)] for run in runs]
                for label, runs in json.loads(json_text(train)).items()
            }

        if stored["version"] == 1 and chosen(stored["train"]) == chosen(plan.recipes):
            for label, runs in stored["train"].items():
                plan.recipes[label] = [run | {"episode_steps": 20} for run in runs]
            stored["train"] = plan.recipes
        elif plan.recipes:
            from d2d_train import TrainingSettings

            # A setting that was added since had its default then.
            defaults = TrainingSettings().model_dump(mode="json")
            for label, runs in stored["train"].items():
                stored["train"][label] = [defaults | run for run in runs]

    def save_plan(self) -> None:
        """Write the plan, or give that of an earlier release the checksums that it lacks."""
        file = self._path / "sweep.json"
        if not file.exists():
            content = {**self._plan.describe(), "versions": installed_versions()}
            self._save(file, content)
        elif "inputs" not in (stored := read_versioned_json(file, FORMAT, VERSION)):
            inputs = self._plan.dependencies().checksums | stored_checksums(stored)
            del inputs[OURSELVES]
            self._save(file, stored | {"inputs": inputs})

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
        return stored["rows"]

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

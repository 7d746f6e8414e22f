"""A sweep's folder: its plan, one file for each finished point, and the agents it trained."""

import contextlib
import json
from pathlib import Path
from typing import Any

from d2d_baselines.policies.trained.folder import DESCRIPTION_FILE, SavedPolicy, load_policy
from d2d_baselines.versions import installed_versions
from d2d_cli.console import json_text
from d2d_cli.entrants import is_same_policy
from d2d_cli.report.record import corrections_since_version_1
from d2d_cli.sweep.plan import FORMAT, VERSION, Plan
from d2d_env import InputError, Scenario
from d2d_env.errors import warn
from d2d_env.files.atomic import check_folder, write_atomically
from d2d_env.inputs.versioned import read_versioned_json

_POINT_FORMAT = "d2d-sweep-point"
Rows = list[dict[str, Any]]


class SweepFolder:
    def __init__(self, path: Path, plan: Plan) -> None:
        self._path, self._plan = path, plan
        check_folder(path)
        if (path / "sweep.json").exists():
            stored = read_versioned_json(path / "sweep.json", FORMAT, VERSION)
            asked = json.loads(json_text(plan.describe()))
            if stored["version"] == 1:
                with contextlib.suppress(KeyError, TypeError, AttributeError):  # It then differs.
                    stored = self._from_version_1(stored, asked)
            for key in asked:
                if stored.get(key) != asked[key]:
                    raise InputError(
                        f"{path} holds another sweep: its {key!r} differs. Repeat the options in "
                        f"{path / 'sweep.json'} with the same files, or choose another --out."
                    )
        elif any(not entry.name.startswith(".") for entry in path.glob("*")):
            raise InputError(f"{path} holds other files and no sweep. Choose another --out.")

    def _from_version_1(self, stored: dict[str, Any], asked: dict[str, Any]) -> dict[str, Any]:
        """Version 1 had fewer fields, no checksums of code, and other defaults for training."""
        plan, now = self._plan, {"version": VERSION, "objective": "ee", "code": asked["code"]}
        now["scenario"] = Scenario(**stored["scenario"]).model_dump(mode="json")
        now["policies"] = {
            label: asked["policies"][label]
            if is_same_policy(runs, asked["policies"].get(label, []))
            else runs
            for label, runs in stored["policies"].items()
        }
        # What was left to the defaults then stays as it was: fewer policies, and longer training.
        if plan.has_default_policies and now["policies"].keys() <= asked["policies"].keys():
            for label in asked["policies"].keys() - now["policies"].keys():
                del plan.entrants[label], asked["policies"][label]

        def chosen(train: dict[str, Rows]) -> dict[str, list]:
            return {
                label: [[run.get(name) for name in sorted(plan.asked_settings)] for run in runs]
                for label, runs in train.items()
            }

        if chosen(stored["train"]) == chosen(asked["train"]):
            plan.recipes.update(
                {
                    label: [run | {"episode_steps": 20} for run in runs]
                    for label, runs in stored["train"].items()
                }
            )
            now["train"] = asked["train"]
        if not all(map(self.is_done, range(len(plan.points)))):
            warn(
                f"{self._path} was begun by an earlier release. New points will differ in that "
                f"{corrections_since_version_1(plan.base)}."
            )
        return stored | now

    def claim(self) -> None:
        if not (self._path / "sweep.json").exists():
            content = {**self._plan.describe(), "versions": installed_versions()}
            write_atomically(self._path / "sweep.json", json_text(content))

    def is_done(self, point: int) -> bool:
        return self._point_file(point).exists()

    def save_point(self, point: int, rows: Rows) -> None:
        content = {"format": _POINT_FORMAT, "version": VERSION, "point": self._plan.points[point]}
        write_atomically(self._point_file(point), json_text({**content, "rows": rows}))

    def rows(self) -> Rows:
        return [
            row
            for point in filter(self.is_done, range(len(self._plan.points)))
            for row in read_versioned_json(self._point_file(point), _POINT_FORMAT, VERSION)["rows"]
        ]

    def save_agent(self, point: int, run: str, files: dict[str, bytes]) -> None:
        for name in sorted(files, key=lambda name: name == DESCRIPTION_FILE):  # That one last.
            write_atomically(self._agent_folder(point, run) / name, files[name])

    def agent(self, point: int, run: str) -> SavedPolicy | None:
        folder = self._agent_folder(point, run)
        return load_policy(folder) if (folder / DESCRIPTION_FILE).exists() else None

    def _point_file(self, point: int) -> Path:
        return self._path / "points" / f"{point}.json"

    def _agent_folder(self, point: int, run: str) -> Path:
        return self._path / "agents" / f"point-{point}" / run

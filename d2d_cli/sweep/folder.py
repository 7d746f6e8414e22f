"""A sweep's folder: its plan, one file for each finished point, and the agents it trained."""

import json
from pathlib import Path
from typing import Any

from d2d_baselines.policies.trained.folder import DESCRIPTION_FILE, SavedPolicy, load_policy
from d2d_baselines.versions import installed_versions
from d2d_cli.console import json_text
from d2d_cli.sweep.plan import FORMAT, VERSION, Plan
from d2d_env import InputError
from d2d_env.toolkit import check_folder, read_versioned_json, write_atomically

_POINT_FORMAT = "d2d-sweep-point"
Rows = list[dict[str, Any]]


class SweepFolder:
    def __init__(self, path: Path, plan: Plan) -> None:
        self._path, self._plan = path, plan
        check_folder(path)
        if (path / "sweep.json").exists():
            stored = read_versioned_json(path / "sweep.json", FORMAT, VERSION)
            for key, value in json.loads(json_text(plan.describe())).items():
                if stored.get(key) != value:
                    raise InputError(
                        f"{path} holds another sweep: its {key!r} differs. Repeat the options in "
                        f"{path / 'sweep.json'}, or choose another --out."
                    )
        elif any(not entry.name.startswith(".") for entry in path.glob("*")):
            raise InputError(f"{path} holds other files and no sweep. Choose another --out.")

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

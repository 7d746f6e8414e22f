"""Finding what has changed in this package since a sweep's point was scored."""

import functools
from typing import Any

from d2d_baselines.scoring.source import locate
from d2d_cli.corrections import (
    Players,
    corrections_since,
    corrections_to_intervals,
    corrections_to_rows_with_fixed_players,
)
from d2d_cli.methods import all_runs
from d2d_cli.sweep.plan import Plan

_BANDWIDTH_INPUT = "how the noise or a minimum rate follows the bandwidth"


class ChangeFinder:
    """A comparison of a plan's stored points with the current code and shipped agents."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    @functools.cached_property
    def current_inputs(self) -> dict[str, str]:
        """The inputs that can change a point's results even if the sweep's options stay the same.

        These inputs are the shipped agents' checksums. In a sweep over the bandwidth, they also
        include the names of the fields that are derived from it. Each point's file stores them.
        """
        plan = self._plan
        checksums = plan.dependencies().checksums
        inputs = {name: checksums[name] for name in checksums if locate(name).kind == "shipped"}
        if "bandwidth_hz" in plan.varied_fields:
            derived_fields = plan.base.given_with_bandwidth.keys() - plan.varied_fields
            inputs[_BANDWIDTH_INPUT] = ", ".join(sorted(derived_fields))
        return inputs

    def since(self, point: int, stored: dict[str, Any], checksums_at_start: dict[str, str]) -> str:
        """Describe what may have changed a finished point's numbers, or return "" if nothing has.

        `stored` is the contents of the point's file. If the file does not record the point's
        inputs, the checksums from the start of the sweep are used instead.
        """
        changes = self._corrections(point, stored["rows"], stored["version"])

        stored_inputs = stored.get("scored_with", checksums_at_start)
        for name, current in self.current_inputs.items():
            if stored_inputs.get(name, "") != current:
                changes.append(f"{name} has changed")
        return "; ".join(changes)

    def _corrections(self, point: int, rows: list[dict[str, Any]], version: int) -> list[str]:
        """Return the corrections made since format `version` that can change this point's rows."""
        has_guard = any(row["guard"] and not row["feasible_guard"] for row in rows)
        scenario = self._plan.scenario_at(point)
        objective = self._plan.objective
        corrections = [
            corrections_since(version, scenario, objective, self._players, has_guard),
            corrections_to_intervals(version, scenario),
            corrections_to_rows_with_fixed_players(version, self._players, rows),
        ]
        return [description for description in corrections if description]

    @functools.cached_property
    def _players(self) -> Players:
        """The policies that are scored, plus the fixed players that are used during training."""
        names = all_runs(self._plan.methods)
        for runs in self._plan.recipes.values():
            names += [settings["others"] for settings in runs if settings["role"] != "all"]
        return Players.of(names, self._plan.base)

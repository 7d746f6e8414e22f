"""Finding what has changed on our side since a sweep's point was scored."""

import functools
from typing import Any

from d2d_baselines.scoring.source import locate
from d2d_cli.corrections import (
    Players,
    corrections_beside_fixed_players,
    corrections_since,
    corrections_to_intervals,
)
from d2d_cli.methods import all_runs
from d2d_cli.sweep.plan import Plan

_BANDWIDTH_INPUT = "how the noise or a minimum rate follows the bandwidth"


class ChangeFinder:
    """A comparison of a plan's stored points with today's code and shipped agents."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    @functools.cached_property
    def current_inputs(self) -> dict[str, str]:
        """The inputs that a point depends on, and that may change while the sweep stays the same.

        Each point stores them. They are the shipped agents' checksums, and in a sweep over the
        bandwidth also the fields that follow the bandwidth.
        """
        plan = self._plan
        checksums = plan.dependencies().checksums
        inputs = {name: checksums[name] for name in checksums if locate(name).kind == "shipped"}
        if "bandwidth_hz" in plan.varied_fields:
            following_fields = plan.base.given_with_bandwidth.keys() - plan.varied_fields
            inputs[_BANDWIDTH_INPUT] = ", ".join(sorted(following_fields))
        return inputs

    def since(self, point: int, stored: dict[str, Any], checksums_at_start: dict[str, str]) -> str:
        """Return, in words, what may have moved a finished point's numbers, or "" if nothing has.

        `stored` is what the point's file holds. If that lacks the point's inputs, the checksums
        from the start of the sweep stand in for them.
        """
        changes = self._corrections(point, stored["rows"], stored["version"])

        stored_inputs = stored.get("scored_with", checksums_at_start)
        for name, current in self.current_inputs.items():
            if stored_inputs.get(name, "") != current:
                changes.append(f"{name} has changed")
        return "; ".join(changes)

    def _corrections(self, point: int, rows: list[dict[str, Any]], version: int) -> list[str]:
        """Return our corrections since a format's version that can move this point's rows."""
        has_guard = any(row["guard"] and not row["feasible_guard"] for row in rows)
        scenario = self._plan.scenario_at(point)
        objective = self._plan.objective
        corrections = [
            corrections_since(version, scenario, objective, self._players, has_guard),
            corrections_to_intervals(version, scenario),
            corrections_beside_fixed_players(version, self._players, rows),
        ]
        return [words for words in corrections if words]

    @functools.cached_property
    def _players(self) -> Players:
        """The policies that are scored, and those that play beside the agents that are trained."""
        names = all_runs(self._plan.methods)
        for runs in self._plan.recipes.values():
            names += [settings["others"] for settings in runs if settings["role"] != "all"]
        return Players.of(names, self._plan.base)

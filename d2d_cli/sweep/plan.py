"""A sweep's plan, which describes all the work and is checked before the work starts."""

import contextlib
import functools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from d2d_baselines.dependencies import Dependencies
from d2d_baselines.policies.trained.folder import SavedPolicy
from d2d_cli.methods import (
    RunsByLabel,
    check_can_be_scored,
    check_labels,
    check_users_policies,
    dependencies_of,
    methods_as_stored,
)
from d2d_cli.sweep.grid import Grid, fields_in, points_of
from d2d_cli.sweep.recipes import Recipes
from d2d_env import InputError, Scenario
from d2d_env.channels.source import DropSource
from d2d_env.scenario.unused import MODEL_FIELDS
from d2d_env.scenario.values import with_watts_unit

FORMAT = "d2d-sweep"
VERSION = 5


@dataclass(frozen=True)
class Plan:
    """The work that a sweep is to do. A point is identified by its index in `points`.

    Attributes:
        base: The scenario that each point changes.
        grid: The values of the varied fields.
        methods: The runs that are scored at every point, by their row's label.
        saved: The loaded policy of each run that is a trained folder. Policies are loaded once, in
            the main process, since the workers may be unable to read the folders.
        recipes: The runs that are trained at every point, by their row's label.
        n_drops: How many drops each point is scored on.
        seed: The seed of those drops.
        objective: "ee" or "rate".
        has_default_policies: Whether the user gave no `--policy`.
        explicit_settings: The names of the training settings that are not left to their defaults.
    """

    base: Scenario
    grid: Grid
    methods: RunsByLabel
    saved: dict[str, SavedPolicy]
    recipes: Recipes
    n_drops: int
    seed: int
    objective: str
    has_default_policies: bool
    explicit_settings: set[str]

    @functools.cached_property
    def points(self) -> list[dict[str, str]]:
        """Each point's values, by field."""
        return list(points_of(self.grid))

    @property
    def varied_fields(self) -> list[str]:
        return fields_in(self.grid)

    def name_point(self, point: int) -> str:
        """Return a name such as "n_pairs=5 cell_radius_m=250"."""
        return " ".join(f"{field}={value}" for field, value in self.points[point].items())

    def scenario_at(self, point: int) -> Scenario:
        """Return a point's scenario, or raise if its values are invalid."""
        # A power with no unit is refused if it looks like dBm, but earlier releases read it as
        # watts. Add the unit "W", so that sweeps stored by those releases can still resume. A new
        # sweep has already been checked for such powers by `check_units`.
        changes = {
            field: with_watts_unit(field, value) for field, value in self.points[point].items()
        }
        return self.base.replace(**changes)

    def scenarios(self) -> Iterator[Scenario]:
        """Yield the valid points' scenarios. An invalid point reports its error when it is run."""
        for point in range(len(self.points)):
            with contextlib.suppress(InputError):
                yield self.scenario_at(point)

    def check_can_be_scored(self, points: Iterable[int] = ()) -> None:
        """Raise if no point can be scored, or if a user's policy is invalid at any of `points`."""
        has_valid_point = next(self.scenarios(), None) is not None
        if not has_valid_point:
            self.scenario_at(point=0)  # This call raises the first point's error.

        check_labels(self.methods, self.base)
        check_users_policies(self.methods, self.base, self.objective)
        for point in points:
            check_can_be_scored(self.methods, DropSource(self.scenario_at(point)), self.objective)

    def dependencies(self) -> Dependencies:
        """Return the files and code that are read by the policies, channel models and training."""
        dependencies = dependencies_of(self.methods, self.base)
        for field in MODEL_FIELDS:
            dependencies.add_code(self._values_of(field))
        for runs in self.recipes.values():
            # A row's runs differ only in their seed, so they all read the same files as the first.
            dependencies.add_training(runs[0], self.base)
        return dependencies

    def _values_of(self, field: str) -> list[Any]:
        """Return a field's values in the grid, or only its base value if it is not varied."""
        for key, values in self.grid.items():
            if field in key.split("="):
                return values
        return [getattr(self.base, field)]

    def describe(self) -> dict[str, Any]:
        """Return the plan in the form that is written to `sweep.json`."""
        dependencies = self.dependencies()
        return {
            "format": FORMAT,
            "version": VERSION,
            "scenario": self.base.model_dump(mode="json"),
            "vary": [[key, values] for key, values in self.grid.items()],
            "policies": methods_as_stored(self.methods, self.base, dependencies),
            "train": self.recipes,
            "drops": self.n_drops,
            "seed": self.seed,
            "objective": self.objective,
            "inputs": dependencies.checksums,
        }

"""A sweep's plan: all that it is to do, which is checked before any of the work starts."""

import contextlib
import functools
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from d2d_baselines.dependencies import Dependencies
from d2d_baselines.policies.given_powers import PowersFile
from d2d_baselines.policies.trained import shipped
from d2d_baselines.policies.trained.folder import SavedPolicy, load_policy
from d2d_baselines.scoring.source import check_solver, load, locate
from d2d_cli.console import note
from d2d_cli.methods import (
    RunsByLabel,
    check_are_scored,
    check_labels,
    check_users_policies,
    dependencies_of,
    describe_methods,
    parse_methods,
)
from d2d_cli.sweep.grid import Grid, fields_in, parse_grid, points_of
from d2d_cli.sweep.recipes import Recipes, read_recipe, settings_for_each_seed
from d2d_env import InputError, Scenario, load_scenario
from d2d_env.channels.source import DropSource
from d2d_env.errors import warn
from d2d_env.game.rewards import check_objective
from d2d_env.game.task import task_of
from d2d_env.scenario.unused import MODEL_FIELDS, fields_set_by_hand, unused_fields, warn_of_unused
from d2d_env.scenario.values import in_watts, needs_bandwidth

FORMAT = "d2d-sweep"
VERSION = 5

_MAX_POINTS_CHECKED_FOR_UNUSED_FIELDS = 2000


@dataclass(frozen=True)
class Plan:
    """The work that a sweep is to do. A point is given by its index in `points`.

    Attributes:
        base: The scenario that each point changes.
        grid: The values of the varied fields.
        methods: The runs that are scored at every point, by their row's label.
        saved: The policy in each folder among those runs. It is read here, once, since the workers
            may share no disk with us.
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
        """Return words such as "n_pairs=5 cell_radius_m=250"."""
        return " ".join(f"{field}={value}" for field, value in self.points[point].items())

    def scenario_at(self, point: int) -> Scenario:
        """Return a point's scenario, or raise if its values are invalid."""
        # A new sweep refuses a power that could be dBm or watts. A stored one had read it as watts.
        changes = {field: in_watts(field, value) for field, value in self.points[point].items()}
        return self.base.replace(**changes)

    def scenarios(self) -> Iterator[Scenario]:
        """Yield the valid points' scenarios. An invalid point reports its error when it is run."""
        for point in range(len(self.points)):
            with contextlib.suppress(InputError):
                yield self.scenario_at(point)

    def check_can_be_scored(self, points: Iterable[int] = ()) -> None:
        """Raise if no point can be scored, or if a user's policy is refused at any of `points`."""
        has_valid_point = next(self.scenarios(), None) is not None
        if not has_valid_point:
            self.scenario_at(point=0)  # This call raises the first point's error.

        check_labels(self.methods, self.base)
        check_users_policies(self.methods, self.base, self.objective)
        for point in points:
            check_are_scored(self.methods, DropSource(self.scenario_at(point)), self.objective)

    def dependencies(self) -> Dependencies:
        """Return the files and the code that the policies, channel models and training read."""
        dependencies = dependencies_of(self.methods, self.base)
        for field in MODEL_FIELDS:
            dependencies.add_code(self._values_of(field))
        for runs in self.recipes.values():
            dependencies.add_training(runs[0], self.base)  # The runs differ only in their seed.
        return dependencies

    def _values_of(self, field: str) -> list[Any]:
        """Return the values that a field takes: the grid's, or else the base's one."""
        for key, values in self.grid.items():
            if field in key.split("="):
                return values
        return [getattr(self.base, field)]

    def describe(self) -> dict[str, Any]:
        """Return the plan as `sweep.json` holds it."""
        dependencies = self.dependencies()
        return {
            "format": FORMAT,
            "version": VERSION,
            "scenario": self.base.model_dump(mode="json"),
            "vary": [[key, values] for key, values in self.grid.items()],
            "policies": describe_methods(self.methods, self.base, dependencies),
            "train": self.recipes,
            "drops": self.n_drops,
            "seed": self.seed,
            "objective": self.objective,
            "inputs": dependencies.checksums,
        }


def read_base(scenario: str | None, changes: dict[str, Any], vary: list[str]) -> Scenario:
    """Return the scenario that each point changes.

    A change such as a noise per hertz needs a bandwidth. If the scenario has none, it takes the
    first point's.
    """
    base = load_scenario(scenario or "paper")
    first_point = next(points_of(parse_grid(vary)))
    if base.bandwidth_hz is None and _any_needs_bandwidth(changes):
        changes = {"bandwidth_hz": first_point.get("bandwidth_hz")} | changes
    return base.replace(**changes)


def _any_needs_bandwidth(changes: dict[str, Any]) -> bool:
    return any(needs_bandwidth(field, value) for field, value in changes.items())


def make_plan(
    base: Scenario,
    vary: list[str],
    policies: list[str] | None,
    n_drops: int,
    seed: int,
    train: list[str],
    train_seeds: int,
    train_steps: float | None,
    objective: str,
) -> Plan:
    """Return the plan that the options of `d2d sweep` describe."""
    grid = parse_grid(vary)
    methods = parse_methods(policies, base, objective)
    check_objective(objective, task_of(base).objectives)
    _warn_of_unused_fields(base, grid)
    _warn_if_noise_ignores_bandwidth(base, grid)

    methods = _without_unfit_agents(methods, base, grid, are_requested=bool(policies))
    methods, saved = _prepare_runs(methods, base, seed, objective)

    recipes = {}
    explicit_settings = {"seed"}
    varies_max_cycles = "max_cycles" in fields_in(grid)
    for name in train:
        recipe = read_recipe(name, train_steps, objective)
        explicit_settings.update(recipe)
        label = f"{name} trained here"
        recipes[label] = settings_for_each_seed(recipe, base, train_seeds, varies_max_cycles)

    return Plan(
        base=base,
        grid=grid,
        methods=methods,
        saved=saved,
        recipes=recipes,
        n_drops=n_drops,
        seed=seed,
        objective=objective,
        has_default_policies=not policies,
        explicit_settings=explicit_settings,
    )


def _without_unfit_agents(
    methods: RunsByLabel, base: Scenario, grid: Grid, are_requested: bool
) -> RunsByLabel:
    """Return the rows without the shipped agents, if the grid varies a field that they must fit.

    If the user asked for such an agent by name, raise instead.
    """
    varied_fitting_fields = sorted(set(fields_in(grid)) & set(shipped.FITTING_FIELDS))
    agents = [agent for agent in shipped.AGENTS if agent in methods]
    if not (varied_fitting_fields and agents):
        return methods

    if are_requested:
        agent = agents[0]
        raise InputError(
            f"{agent} was trained for one {varied_fitting_fields[0]}. Use --train {agent}, or ask "
            f"for {shipped.full_name(agent, base)} to use it all the same."
        )
    return {label: runs for label, runs in methods.items() if label not in agents}


def _prepare_runs(
    methods: RunsByLabel, base: Scenario, seed: int, objective: str
) -> tuple[RunsByLabel, dict[str, SavedPolicy]]:
    """Check each run. Return the rows with shipped agents' full names, and each folder's policy.

    A .zip or a user's code is not checked here, since a finished sweep opens without loading it.
    """
    prepared = {label: list(runs) for label, runs in methods.items()}
    saved = {}
    for runs in prepared.values():
        for index, run in enumerate(runs):
            source = locate(run)
            if source.kind == "shipped":
                # A short name could mean another agent at each point, and its line would mix them.
                runs[index] = shipped.full_name(run, base)
            elif source.kind == "folder":
                saved[run] = load_policy(source.path)
            elif source.kind == "solver":
                check_solver(run, base)
            elif source.kind not in ("zip", "code"):
                loaded = load(source, base, seed, objective)
                if isinstance(loaded, PowersFile):
                    raise loaded.needs_its_gains()
    return prepared, saved


# Telling the user of options that have no effect


def note_overridden_changes(changes: dict[str, Any], plan: Plan) -> None:
    """Tell the user of each field that `--set` changes in vain, because it is also varied."""
    overridden = changes.keys() & set(plan.varied_fields)
    overridden.discard("bandwidth_hz")  # A bandwidth still converts the other values of --set.
    for field in overridden:
        note(f"--set {field} has no effect, because --vary gives its values.")


def _warn_of_unused_fields(base: Scenario, grid: Grid) -> None:
    """Warn of each varied or changed field that has no effect at any point."""
    unused_by_point = []
    for point in itertools.islice(points_of(grid), _MAX_POINTS_CHECKED_FOR_UNUSED_FIELDS):
        with contextlib.suppress(InputError):  # An invalid point fails when it is run.
            unused_by_point.append(unused_fields(base.replace(**point)))
    if not unused_by_point:
        return

    unused_everywhere = {}
    for field, reason in unused_by_point[0].items():
        if all(field in unused for unused in unused_by_point):
            unused_everywhere[field] = reason

    chosen_fields = dict.fromkeys([*fields_in(grid), *fields_set_by_hand(base)])
    warn_of_unused(chosen_fields, unused_everywhere)


def _warn_if_noise_ignores_bandwidth(base: Scenario, grid: Grid) -> None:
    varied_fields = fields_in(grid)
    noise_varies = "noise_power_w" in (*varied_fields, *base.given_with_bandwidth)
    if "bandwidth_hz" in varied_fields and not noise_varies:
        warn(
            "The noise is given in watts, so it stays the same at each bandwidth_hz. For noise "
            'that follows it, give it per hertz, as in --set "noise_power_w=-165 dBm/Hz".'
        )

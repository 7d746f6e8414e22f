"""What a sweep is to do, checked before any of it starts."""

import contextlib
import functools
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from d2d_baselines.dependencies import Dependencies
from d2d_baselines.policies.given_powers import PowersFile
from d2d_baselines.policies.trained import shipped
from d2d_baselines.policies.trained.folder import SavedPolicy, load_policy
from d2d_baselines.scoring.source import (
    check_solver,
    load,
    locate,
)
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
from d2d_env import InputError, Scenario, load_scenario
from d2d_env.channels.source import DropSource
from d2d_env.errors import suggest, warn
from d2d_env.game.rewards import check_objective
from d2d_env.game.task import task_of
from d2d_env.inputs.fields_file import read_fields
from d2d_env.scenario.unused import MODEL_FIELDS, fields_set_by_hand, unused_fields, warn_of_unused
from d2d_env.scenario.values import in_watts, needs_bandwidth

FORMAT, VERSION = "d2d-sweep", 5
_RECIPES: dict[str, dict[str, Any]] = {
    f"{algo}-{aim}": {"algo": algo, "reward": reward}
    for algo in ("ppo", "sac", "td3")
    for aim, reward in (("selfish", "ee"), ("team", "difference"))
} | {"apg-team": {"algo": "apg"}, "apg-neighbours": {"algo": "apg", "neighbours": 5}}


@dataclass(frozen=True)
class Plan:
    """`saved` holds the policy folders, read once, since workers may share no disk with us."""

    base: Scenario
    grid: Grid
    methods: RunsByLabel
    saved: dict[str, SavedPolicy]
    recipes: dict[str, list[dict[str, Any]]]
    n_drops: int
    seed: int
    objective: str
    has_default_policies: bool
    asked_settings: set[str]  # The training settings that are not left to their defaults.

    @functools.cached_property
    def points(self) -> list[dict[str, str]]:
        return list(points_of(self.grid))

    @property
    def varied_fields(self) -> list[str]:
        return fields_in(self.grid)

    def scenario_at(self, point: int) -> Scenario:
        """Raise for an invalid point. Only a stored sweep gets here with a bare power."""
        changes = {field: in_watts(field, value) for field, value in self.points[point].items()}
        return self.base.replace(**changes)

    def scenarios(self) -> Iterator[Scenario]:
        """Of the points, but for any that is invalid: it fails when it is run, and says why."""
        for point in range(len(self.points)):
            with contextlib.suppress(InputError):
                yield self.scenario_at(point)

    def name_point(self, index: int) -> str:
        return " ".join(f"{field}={value}" for field, value in self.points[index].items())

    def check_can_be_scored(self, points: Iterable[int] = ()) -> None:
        """Raise if no point can be scored, or if a user's policy is refused at any of these."""
        if next(self.scenarios(), None) is None:
            self.scenario_at(0)  # It raises, and says why.
        check_labels(self.methods, self.base)
        check_users_policies(self.methods, self.base, self.objective)
        for point in points:
            check_are_scored(self.methods, DropSource(self.scenario_at(point)), self.objective)

    def dependencies(self) -> Dependencies:
        needs = dependencies_of(self.methods, self.base)
        for field in MODEL_FIELDS:
            varied = (values for key, values in self.grid.items() if field in fields_in([key]))
            needs.add_code(next(varied, [getattr(self.base, field)]))
        for runs in self.recipes.values():
            needs.add_training(runs[0], self.base)
        return needs

    def describe(self) -> dict[str, Any]:
        needs = self.dependencies()
        return {
            "format": FORMAT,
            "version": VERSION,
            "scenario": self.base.model_dump(mode="json"),
            "vary": list(map(list, self.grid.items())),
            "policies": describe_methods(self.methods, self.base, needs),
            "train": self.recipes,
            "drops": self.n_drops,
            "seed": self.seed,
            "objective": self.objective,
            "inputs": needs.checksums,
        }


def _asked_settings(name: str, steps: float | None, objective: str) -> dict[str, Any]:
    from d2d_train import TrainingSettings

    if name in _RECIPES:
        is_selfish = name.endswith("selfish")
        for_rate = {"reward": "rate"} if is_selfish else {"objective": "rate"}
        settings = _RECIPES[name] | (for_rate if objective == "rate" else {})
    elif Path(name).suffix:
        settings = read_fields(Path(name), TrainingSettings).model_dump(exclude_unset=True)
    else:
        raise InputError(
            f"--train {name!r} is no method or settings file. {suggest(name, _RECIPES)}"
        )
    return settings | ({} if steps is None else {"steps": steps})


def _warn_of_flat_lines(base: Scenario, grid: Grid) -> None:
    """A field is of no use only if it is so whatever the other fields are."""
    unused: dict[str, str] | None = None
    for point in itertools.islice(points_of(grid), 2000):
        with contextlib.suppress(InputError):  # The point itself will fail, and say why.
            here = unused_fields(base.replace(**point))
            unused = (
                here
                if unused is None
                else {name: why for name, why in unused.items() if name in here}
            )
    fields = fields_in(grid)
    warn_of_unused(dict.fromkeys([*fields, *fields_set_by_hand(base)]), unused or {})
    if "bandwidth_hz" in fields and "noise_power_w" not in (*fields, *base.given_with_bandwidth):
        warn(
            "The noise is given in watts, so it stays the same at each bandwidth_hz. For noise "
            'that follows it, give it per hertz, as in --set "noise_power_w=-165 dBm/Hz".'
        )


def read_base(scenario: str | None, changes: dict[str, Any], vary: list[str]) -> Scenario:
    """Return the scenario that each point changes. If it needs a bandwidth, it has the first."""
    base, first_point = load_scenario(scenario or "paper"), next(points_of(parse_grid(vary)))
    if base.bandwidth_hz is None and any(itertools.starmap(needs_bandwidth, changes.items())):
        changes = {"bandwidth_hz": first_point.get("bandwidth_hz")} | changes
    return base.replace(**changes)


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
    grid, methods, saved = parse_grid(vary), parse_methods(policies, base, objective), {}
    check_objective(objective, task_of(base).objectives)
    _warn_of_flat_lines(base, grid)
    if unfit := sorted(set(fields_in(grid)) & set(shipped.FITTING_FIELDS)):
        for agent in shipped.AGENTS:
            if agent in methods:
                if policies:
                    raise InputError(
                        f"{agent} was trained for one {unfit[0]}. Use --train {agent}, or ask for "
                        f"{shipped.full_name(agent, base)} to use it all the same."
                    )
                del methods[agent]
    for runs in methods.values():
        for index, run in enumerate(runs):
            source = locate(run)
            if source.kind == "shipped":
                # One agent at every point, or its curve would mix several.
                runs[index] = shipped.full_name(run, base)
            elif source.kind == "folder":
                saved[run] = load_policy(source.path)
            elif source.kind == "solver":
                check_solver(run, base)
            elif source.kind not in ("zip", "code"):  # Those need not load for a finished sweep.
                made = load(source, base, seed, objective)
                if isinstance(made, PowersFile):
                    raise made.needs_its_gains()
    recipes, asked = {}, {"seed"}
    for name in train:
        from d2d_train import TrainingSettings

        settings = _asked_settings(name, train_steps, objective)
        given = TrainingSettings(**settings)
        completed = given.completed(base.task, base.max_cycles)
        warn_of_unused(unused := completed.unused(base.task), unused)
        # Where max_cycles sets an episode's length, each point has its own.
        if "max_cycles" in fields_in(grid):
            completed = completed.replace(episode_steps=given.episode_steps)
        seeded = [completed.replace(seed=completed.seed + run) for run in range(train_seeds)]
        recipes[f"{name} trained here"], asked = (
            [run.model_dump() for run in seeded],
            asked | settings.keys(),
        )
    return Plan(base, grid, methods, saved, recipes, n_drops, seed, objective, not policies, asked)

"""What a sweep is to do, checked before any of it starts."""

import functools
import itertools
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from d2d_baselines import make_policy
from d2d_baselines.policies.catalogue import CENTRALISED, is_shipped, trained_folder
from d2d_baselines.policies.trained import shipped
from d2d_baselines.policies.trained.folder import SavedPolicy, load_policy
from d2d_cli.entrants import Entrants, describe_source, parse_entrants
from d2d_cli.inputs import split_assignment
from d2d_env import InputError, Scenario
from d2d_env.toolkit import read_fields, suggest

FORMAT, VERSION = "d2d-sweep", 1
MAX_POINTS = 100_000
_RECIPES: dict[str, dict[str, Any]] = {
    f"{algo}-{aim}": {"algo": algo, "reward": reward}
    for algo in ("ppo", "sac", "td3")
    for aim, reward in (("selfish", "ee"), ("team", "difference"))
}


@dataclass(frozen=True)
class Plan:
    """`saved` holds the policy folders, read once, since workers may share no disk with us."""

    base: Scenario
    grid: dict[str, list[str]]
    entrants: Entrants
    saved: dict[str, SavedPolicy]
    recipes: dict[str, list[dict[str, Any]]]
    n_drops: int
    seed: int

    @functools.cached_property
    def points(self) -> list[dict[str, str]]:
        return [
            dict(zip(self.grid, row, strict=True)) for row in itertools.product(*self.grid.values())
        ]

    def name_point(self, index: int) -> str:
        return " ".join(f"{field}={value}" for field, value in self.points[index].items())

    def describe(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "version": VERSION,
            "scenario": self.base.model_dump(mode="json"),
            "vary": list(map(list, self.grid.items())),
            "policies": {
                label: [describe_source(run, self.base) for run in runs]
                for label, runs in self.entrants.items()
            },
            "train": self.recipes,
            "drops": self.n_drops,
            "seed": self.seed,
        }


def _parse_grid(vary: list[str]) -> dict[str, list[str]]:
    grid: dict[str, list[str]] = {}
    for field, listed in (split_assignment("--vary", text) for text in vary):
        values = [value.strip() for value in listed.split(",")]
        if field not in Scenario.model_fields:
            hint = suggest(field, Scenario.model_fields)
            raise InputError(f"--vary: unknown scenario field {field!r}. {hint}")
        if field in grid or len(set(values)) < len(values) or "" in values:
            raise InputError(f"--vary {field}: give the field once, and each of its values once.")
        grid[field] = values
    if math.prod(map(len, grid.values())) > MAX_POINTS:
        raise InputError(f"The grid has more than {MAX_POINTS:,} points. Split the sweep.")
    return grid


def _parse_recipe(name: str, n_seeds: int, steps: float | None) -> list[dict[str, Any]]:
    from d2d_train import TrainingSettings

    if name in _RECIPES:
        settings = TrainingSettings(**_RECIPES[name])
    elif Path(name).suffix:
        settings = read_fields(Path(name), TrainingSettings)
    else:
        raise InputError(
            f"--train {name!r} is no method or settings file. {suggest(name, _RECIPES)}"
        )
    settings = (settings if steps is None else settings.replace(steps=steps)).completed()
    return [settings.replace(seed=settings.seed + run).model_dump() for run in range(n_seeds)]


def make_plan(
    base: Scenario,
    vary: list[str],
    policies: list[str] | None,
    n_drops: int,
    seed: int,
    train: list[str],
    train_seeds: int,
    train_steps: float | None,
) -> Plan:
    grid, entrants, saved = _parse_grid(vary), parse_entrants(policies, base), {}
    if unfit := sorted(set(grid) & set(shipped.FITTING_FIELDS)):
        for agent in (agent for agent in shipped.AGENTS if agent in entrants):
            if policies:
                raise InputError(
                    f"{agent} was trained for one {unfit[0]}. Use --train {agent}, or ask for "
                    f"{shipped.full_name(agent, base)} to use it all the same."
                )
            del entrants[agent]
    for runs in entrants.values():
        for index, run in enumerate(runs):
            if is_shipped(run):  # One agent at every point, or its curve would mix several.
                runs[index] = shipped.full_name(run, base)
            elif folder := trained_folder(run, base):
                saved[run] = load_policy(folder)
            elif run not in CENTRALISED:
                make_policy(run, base)
    recipes = {
        f"{name} trained here": _parse_recipe(name, train_seeds, train_steps) for name in train
    }
    return Plan(base, grid, entrants, saved, recipes, n_drops, seed)

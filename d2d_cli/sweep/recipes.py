"""Reading `--train`: the settings of each agent that a sweep trains at every point."""

from pathlib import Path
from typing import Any

from d2d_env import InputError, Scenario
from d2d_env.errors import suggest
from d2d_env.inputs.fields_file import read_fields
from d2d_env.scenario.unused import warn_of_unused

# Maps a row's label to the training settings of its runs. A row has one run for each seed.
Recipes = dict[str, list[dict[str, Any]]]

_BUILT_IN_RECIPES: dict[str, dict[str, Any]] = {
    "ppo-selfish": {"algo": "ppo", "reward": "ee"},
    "ppo-team": {"algo": "ppo", "reward": "difference"},
    "sac-selfish": {"algo": "sac", "reward": "ee"},
    "sac-team": {"algo": "sac", "reward": "difference"},
    "td3-selfish": {"algo": "td3", "reward": "ee"},
    "td3-team": {"algo": "td3", "reward": "difference"},
    "apg-team": {"algo": "apg"},
    "apg-neighbours": {"algo": "apg", "neighbours": 5},
}


def read_recipe(name: str, steps: float | None, objective: str) -> dict[str, Any]:
    """Return the settings of a built-in recipe or a settings file, with no defaults filled in."""
    from d2d_train import TrainingSettings

    if name in _BUILT_IN_RECIPES:
        settings = _built_in_recipe(name, objective)
    elif Path(name).suffix:
        settings = read_fields(Path(name), TrainingSettings).model_dump(exclude_unset=True)
    else:
        raise InputError(
            f"--train {name!r} is no method or settings file. {suggest(name, _BUILT_IN_RECIPES)}"
        )

    if steps is not None:
        settings["steps"] = steps
    return settings


def _built_in_recipe(name: str, objective: str) -> dict[str, Any]:
    settings = dict(_BUILT_IN_RECIPES[name])
    if objective == "rate":
        # A selfish UE is rewarded with its own rate. A cooperative recipe keeps its kind of reward,
        # but computes that reward from rates instead of EE.
        if name.endswith("selfish"):
            settings["reward"] = "rate"
        else:
            settings["objective"] = "rate"
    return settings


def settings_for_each_seed(
    recipe: dict[str, Any], base: Scenario, n_seeds: int, varies_max_cycles: bool
) -> list[dict[str, Any]]:
    """Return the settings of `n_seeds` runs with consecutive seeds, with defaults filled in."""
    from d2d_train import TrainingSettings

    requested = TrainingSettings(**recipe)
    completed = requested.completed(base.task, base.max_cycles)
    unused = completed.unused(base.task)
    warn_of_unused(unused.keys(), unused)

    if varies_max_cycles:
        # The default episode length can depend on max_cycles, so leave it to each point to fill in.
        completed = completed.replace(episode_steps=requested.episode_steps)

    seeds = range(completed.seed, completed.seed + n_seeds)
    return [completed.replace(seed=seed).model_dump() for seed in seeds]

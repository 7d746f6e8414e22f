"""Checking that a command asks for the same sweep that its output folder already holds."""

import json
from pathlib import Path
from typing import Any

from d2d_cli.console import json_text
from d2d_cli.methods import RunsByLabel, all_runs, runs_without_checksums
from d2d_cli.sweep.plan import Plan
from d2d_cli.sweep.recipes import Recipes
from d2d_cli.upgrades import upgraded_sweep
from d2d_env import InputError, Scenario

# Two sweeps are the same if their sweep.json files have equal values for these keys.
_DEFINING_KEYS = ("scenario", "vary", "policies", "train", "drops", "seed", "objective")


def match_stored_sweep(plan: Plan, stored: dict[str, Any], plan_file: Path) -> dict[str, str]:
    """Raise unless the plan matches the stored sweep. Return the stored checksums of its inputs.

    `stored` is the contents of `plan_file`. If the plan differs from the stored sweep only in
    options that the user left at their defaults, the plan is changed in place to match.
    """
    try:
        stored = upgraded_sweep(stored)
        stored["policies"] = runs_without_checksums(stored["policies"])
        stored["scenario"] = Scenario(**stored["scenario"]).model_dump(mode="json")
        _adopt_stored_methods(plan, stored["policies"])
        _adopt_stored_recipes(plan, stored["train"], stored["had_other_defaults"])
        checksums = dict(stored["inputs"])
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{plan_file} is incomplete ({error!r}).") from None

    _check_same_options(plan, stored, plan_file)
    fix = "It is another sweep now. Restore that, or choose another --out."
    plan.dependencies().check_unchanged(checksums, f"the sweep in {plan_file.parent}", fix)
    return checksums


def _adopt_stored_methods(plan: Plan, stored: RunsByLabel) -> None:
    """Give the plan the stored sweep's rows, if the command still asks for the same policies.

    The planned rows can differ from the stored rows even then. With no `--policy`, default rows may
    have been added since the sweep was stored. With `--policy`, runs that were stored in separate
    rows may now be pooled into one row.
    """
    planned = plan.methods
    if plan.has_default_policies:
        is_same_sweep = stored.keys() <= planned.keys()
    else:
        has_same_runs = set(all_runs(stored)) == set(all_runs(planned))
        is_same_sweep = has_same_runs and planned.keys() <= stored.keys()

    if is_same_sweep:
        adopted = {label: planned.get(label, runs) for label, runs in stored.items()}
        plan.methods.clear()
        plan.methods.update(adopted)


def _adopt_stored_recipes(plan: Plan, stored: Recipes, had_other_defaults: bool) -> None:
    """Give the plan the stored training settings, if only the default values differ."""
    if not had_other_defaults:
        return

    names = sorted(plan.explicit_settings)
    if _values_of(names, stored) == _values_of(names, plan.recipes):
        plan.recipes.update(stored)


def _values_of(setting_names: list[str], recipes: Recipes) -> dict[str, list[list[Any]]]:
    """Return the values of these settings in each row's runs, as read back from JSON."""
    values = {}
    for label, runs in _as_stored(recipes).items():
        values[label] = [[settings[name] for name in setting_names] for settings in runs]
    return values


def _check_same_options(plan: Plan, stored: dict[str, Any], plan_file: Path) -> None:
    planned = _as_stored(plan.describe())
    planned["policies"] = runs_without_checksums(planned["policies"])
    for key in _DEFINING_KEYS:
        if stored.get(key) != planned[key]:
            raise InputError(
                f"{plan_file.parent} holds another sweep: its {key!r} differs. Repeat the options "
                f"in {plan_file}, or choose another --out."
            )


def _as_stored(content: Any) -> Any:
    """Return the content as it would be read back from JSON, with lists in place of tuples."""
    return json.loads(json_text(content))

"""From the options of `d2d sweep` to a checked `Plan`."""

import contextlib
import itertools
from typing import Any

from d2d_baselines.policies.given_powers import PowersFile
from d2d_baselines.policies.trained import shipped
from d2d_baselines.policies.trained.folder import SavedPolicy, load_policy
from d2d_baselines.scoring.source import check_solver, load, locate
from d2d_cli.console import note
from d2d_cli.methods import (
    RunsByLabel,
    parse_methods,
)
from d2d_cli.sweep.grid import Grid, fields_in, parse_grid, points_of
from d2d_cli.sweep.plan import Plan
from d2d_cli.sweep.recipes import read_recipe, settings_for_each_seed
from d2d_env import InputError, Scenario, load_scenario
from d2d_env.errors import warn
from d2d_env.game.rewards import check_objective
from d2d_env.game.task import task_of
from d2d_env.scenario.unused import fields_set_by_hand, unused_fields, warn_of_unused
from d2d_env.scenario.values import needs_bandwidth

_MAX_POINTS_CHECKED_FOR_UNUSED_FIELDS = 2000


def read_base(scenario: str | None, changes: dict[str, Any], vary: list[str]) -> Scenario:
    """Return the base scenario, with `changes` applied. Each point then varies this scenario.

    Some changes, such as a noise per hertz, need a bandwidth. If the scenario has no bandwidth, the
    first point's bandwidth is used.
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
    """Remove the shipped agents' rows if the grid varies any of `shipped.FITTING_FIELDS`.

    A shipped agent was trained for only one value of each such field. If the user asked for
    the agent by name, raise instead.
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
    """Check each run, and return the rows and the loaded policy of each trained folder.

    In the returned rows, shipped agents have their full names. A .zip or a user's code is not
    checked here, so that a finished sweep can be opened without loading either.
    """
    prepared = {label: list(runs) for label, runs in methods.items()}
    saved = {}
    for runs in prepared.values():
        for index, run in enumerate(runs):
            source = locate(run)
            if source.kind == "shipped":
                # Use the full name, NAME@PRESET. A short name could select a different agent at
                # each point, so that one line of a figure would mix several agents.
                runs[index] = shipped.full_name(run, base)
            elif source.kind == "folder":
                saved[run] = load_policy(source.path)
            elif source.kind == "solver":
                check_solver(run, base)
            elif source.kind not in ("zip", "code"):
                loaded = load(source, base, seed, objective)
                if isinstance(loaded, PowersFile):
                    raise loaded.missing_gains_error()
    return prepared, saved


def note_overridden_changes(changes: dict[str, Any], plan: Plan) -> None:
    """Tell the user about each `--set` that has no effect because `--vary` overrides it."""
    overridden = changes.keys() & set(plan.varied_fields)
    # A --set of the bandwidth still has an effect: it is used to convert the other --set values.
    overridden.discard("bandwidth_hz")
    for field in overridden:
        note(f"--set {field} has no effect, because --vary gives its values.")


def _warn_of_unused_fields(base: Scenario, grid: Grid) -> None:
    """Warn about each varied or changed field that has no effect at any point."""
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

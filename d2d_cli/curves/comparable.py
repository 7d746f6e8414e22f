"""Checks that runs can share a figure, and that runs with one label are seeds of one method."""

from collections.abc import Mapping

from d2d_baselines.curves.curve import Curve
from d2d_baselines.policies.base import describe_differences
from d2d_cli.curves.runs import Runs
from d2d_env import InputError, Scenario
from d2d_env.errors import warn

_FIELDS_SHARED_BY_SEEDS = ("learners", "options", "knows", "n_drops")


def check_comparable(runs: Mapping[str, Runs]) -> None:
    """Raise if runs cannot be drawn together, and warn if they were scored differently."""
    all_curves = {name: curve for seeds in runs.values() for name, curve in seeds.items()}
    first_name, first = next(iter(all_curves.items()))
    for name, curve in all_curves.items():
        if curve.scenario.task != first.scenario.task or curve.objective != first.objective:
            raise InputError(
                f"{name} is scored on another task or objective than {first_name}. Draw them apart."
            )

    for label, seeds in runs.items():
        _check_are_seeds(label, seeds)
        first_seed = next(iter(seeds.values()))
        if difference := _difference_in_problem(first, first_seed):
            warn(f"{label} is not scored like {first_name}: {difference}.")
        for name, curve in seeds.items():
            has_learnt = curve.points[-1]["steps"] > 0
            if curve.caution and has_learnt:
                warn(f"{name} {curve.caution}")


def _check_are_seeds(label: str, seeds: Runs) -> None:
    first_name, first = next(iter(seeds.items()))
    for name, curve in seeds.items():
        difference = _difference_in_problem(first, curve) or _difference_in_method(first, curve)
        if difference:
            raise InputError(
                f"{name} and {first_name} are not seeds of one method: {difference}. Give them "
                f"two labels, and not both {label}."
            )


def _difference_in_problem(first: Curve, second: Curve) -> str:
    """Describe how the problems on which two runs were scored differ, or return ""."""
    if first.data_sha256 != second.data_sha256:
        return "their gains or positions differ"
    fixed_players = {first.options["others"], second.options["others"]} - {None}
    if len(fixed_players) > 1:
        names = " and ".join(sorted(map(str, fixed_players)))
        return f"their fixed players are {names}"
    return describe_differences(first.scenario, second.scenario, tuple(Scenario.model_fields))


def _difference_in_method(first: Curve, second: Curve) -> str:
    for field in _FIELDS_SHARED_BY_SEEDS:
        first_value = getattr(first, field)
        second_value = getattr(second, field)
        # A curve has n_drops = 0 if its number of drops was not recorded.
        is_unknown = field == "n_drops" and 0 in (first_value, second_value)
        if first_value != second_value and not is_unknown:
            return f"{field} is {second_value} in one and {first_value} in the other"
    return ""

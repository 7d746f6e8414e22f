"""Finds the fields that have no effect in a scenario, so that no field is silently ignored."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from d2d_env.errors import InputError, warn
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.presets import PRESETS

_Unused = tuple[list[str], str]  # Some fields, and the reason why they have no effect.

MODEL_FIELDS = ("placement", "path_loss", "fading", "movement")

_PAIR_FIELDS = [
    "pair_max_power_w",
    "pair_min_rate",
    "max_pair_distance_m",
    "min_pair_distance_m",
    "ue_shadowing_db",
]
_CELLULAR_FIELDS = ["cellular_max_power_w", "cellular_min_rate", "bs_shadowing_db"]
_DISTANCE_FIELDS = [
    "cell_radius_m",
    "max_pair_distance_m",
    "min_pair_distance_m",
    "n_stations",
    "min_distance_m",
    "movement",
]
_CHANNEL_FIELDS = [
    "placement",
    *_DISTANCE_FIELDS,
    "path_loss",
    "path_loss_exponent",
    "bs_shadowing_db",
    "ue_shadowing_db",
    "fading",
    "rician_factor_db",
    "speed_m_per_s",
    "carrier_hz",
    "slot_s",
]


def is_users_model(model: str | Callable[..., Any]) -> bool:
    """Return whether a channel model is the user's own: a function, or a reference to one."""
    return callable(model) or ":" in model


def own_models(scenario: Scenario) -> list[str]:
    """Return the names of the fields that hold a user's code."""
    return [name for name in MODEL_FIELDS if is_users_model(getattr(scenario, name))]


def unused_fields(
    scenario: Scenario, has_gains: bool = False, has_positions: bool = False
) -> dict[str, str]:
    """Return each field that changes no gain, observation or score, with the reason.

    `has_gains` and `has_positions` say whether the user supplied gains or positions.
    """
    findings = list(_unused_by_missing_roles(scenario))
    if has_gains:
        findings.append((_CHANNEL_FIELDS, "the gains are your own"))
    # A user's model may read any field, so the remaining checks apply only to built-in models.
    if not own_models(scenario):
        if has_positions:
            findings.extend(_unused_by_users_positions(scenario))
        findings.extend(_unused_by_choice_of_model(scenario))
        findings.extend(_unused_by_lack_of_motion(scenario, has_gains))

    reasons: dict[str, str] = {}
    for names, reason in findings:
        for name in names:
            reasons.setdefault(name, reason)  # Of several reasons, the first is shown.
    return reasons


def _unused_by_missing_roles(scenario: Scenario) -> Iterator[_Unused]:
    if scenario.n_pairs == 0:
        yield _PAIR_FIELDS, "there are no pairs"
    if scenario.n_cells == 0:
        yield _CELLULAR_FIELDS, "n_cells is 0"


def _unused_by_users_positions(scenario: Scenario) -> Iterator[_Unused]:
    reason = "the positions are your own"
    yield ["max_pair_distance_m", "min_pair_distance_m", "n_stations"], reason

    # Even with the user's positions, the radius matters if UEs walk, since it limits how far they
    # go. It also matters with several base stations, since it sets their spacing.
    ues_walk = scenario.speed_m_per_s > 0 and scenario.movement == "straight"
    if not ues_walk and scenario.n_cells < 2:
        yield ["cell_radius_m"], reason


def _unused_by_choice_of_model(scenario: Scenario) -> Iterator[_Unused]:
    if scenario.path_loss != "power-law":
        yield ["path_loss_exponent"], f"path_loss is {scenario.path_loss}"
    if scenario.path_loss == "none":
        yield _DISTANCE_FIELDS, "path_loss is none"

    if scenario.placement == "stations":
        yield ["max_pair_distance_m"], "placement is stations"
    else:
        yield ["n_stations"], f"placement is {scenario.placement}"

    if scenario.fading != "rician":
        yield ["rician_factor_db"], f"fading is {scenario.fading}"


def _unused_by_lack_of_motion(scenario: Scenario, has_gains: bool) -> Iterator[_Unused]:
    is_still = scenario.speed_m_per_s == 0
    if is_still:
        yield ["slot_s", "movement"], "speed_m_per_s is 0"
    if is_still and not has_gains:  # A user's own gains may change from slot to slot.
        yield ["pilots"], "speed_m_per_s is 0"

    path_loss_uses_carrier = scenario.path_loss in ("urban", "macro", "itu-1411")
    fading_uses_carrier = not is_still and scenario.fading != "none"
    if not path_loss_uses_carrier and not fading_uses_carrier:
        yield ["carrier_hz"], "neither path loss nor fading depends on it"

    if scenario.fading == "none" and scenario.movement == "none":
        yield ["speed_m_per_s", "slot_s"], "nothing fades or moves"


def warn_of_unused(names: Iterable[str], unused: dict[str, str]) -> None:
    """Warn about each of `names` that is in `unused`, and say why it has no effect."""
    for name in names:
        if name in unused:
            warn(f"{name} has no effect here, because {unused[name]}.")


def refuse_unused(names: Iterable[str], unused: dict[str, str]) -> None:
    """Raise for the first of `names` that is in `unused`, and say why it has no effect.

    Use this for fields that the user typed for this run, and `warn_of_unused` for fields in a file.
    """
    for name in names:
        if name in unused:
            raise InputError(f"{name} would have no effect, because {unused[name]}. Leave it out.")


def fields_set_by_hand(scenario: Scenario) -> list[str]:
    """Return the fields that differ from the most similar preset, so were probably set by hand."""
    differences = [_differing_fields(scenario, preset) for preset in PRESETS.values()]
    return min(differences, key=len)


def _differing_fields(scenario: Scenario, preset: Scenario) -> list[str]:
    return [name for name, value in scenario if value != getattr(preset, name)]

"""Which fields have no effect in a scenario, so that setting one is never ignored in silence."""

from collections.abc import Callable, Iterable
from typing import Any

from d2d_env.errors import InputError, warn
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.presets import PRESETS

_PLACEMENT = "placement cell_radius_m max_pair_distance_m min_pair_distance_m n_stations"
_GEOMETRY = f"{_PLACEMENT} min_distance_m movement"
_CHANNEL = (
    f"{_GEOMETRY} path_loss path_loss_exponent bs_shadowing_db ue_shadowing_db fading "
    "rician_factor_db speed_m_per_s carrier_hz slot_s"
)
MODEL_FIELDS = ("placement", "path_loss", "fading", "movement")


def is_own(model: str | Callable[..., Any]) -> bool:
    return callable(model) or ":" in model


def own_models(scenario: Scenario) -> list[str]:
    """The fields that hold a user's code."""
    return [name for name in MODEL_FIELDS if is_own(getattr(scenario, name))]


def unused_fields(
    s: Scenario, has_gains: bool = False, has_positions: bool = False
) -> dict[str, str]:
    """Each field that changes no gain, observation or score, with the reason."""
    rules = [
        (
            not s.n_pairs,
            "pair_max_power_w pair_min_rate max_pair_distance_m min_pair_distance_m "
            "ue_shadowing_db",
            "there are no pairs",
        ),
        (not s.n_cells, "cellular_max_power_w cellular_min_rate bs_shadowing_db", "n_cells is 0"),
        (has_gains, _CHANNEL, "the gains are your own"),
    ]
    if not own_models(s):  # A user's model may read any field.
        is_still, walks = not s.speed_m_per_s, s.speed_m_per_s and s.movement == "straight"
        has_band = s.path_loss in ("urban", "macro", "itu-1411")
        rules += [
            (
                has_positions,
                "max_pair_distance_m min_pair_distance_m n_stations",
                "the positions are your own",
            ),
            (
                has_positions and not walks and s.n_cells < 2,
                "cell_radius_m",
                "the positions are your own",
            ),
            (s.path_loss != "power-law", "path_loss_exponent", f"path_loss is {s.path_loss}"),
            (s.path_loss == "none", _GEOMETRY.removeprefix("placement"), "path_loss is none"),
            (s.placement == "stations", "max_pair_distance_m", "placement is stations"),
            (s.placement != "stations", "n_stations", f"placement is {s.placement}"),
            (s.fading != "rician", "rician_factor_db", f"fading is {s.fading}"),
            (is_still, "slot_s movement", "speed_m_per_s is 0"),
            (is_still and not has_gains, "pilots", "speed_m_per_s is 0"),
            (
                not has_band and (is_still or s.fading == "none"),
                "carrier_hz",
                "neither path loss nor fading depends on it",
            ),
            (s.fading == s.movement == "none", "speed_m_per_s slot_s", "nothing fades or moves"),
        ]
    return {name: why for holds, names, why in reversed(rules) if holds for name in names.split()}


def warn_of_unused(names: Iterable[str], unused: dict[str, str]) -> None:
    for name in names:
        if name in unused:
            warn(f"{name} has no effect here, because {unused[name]}.")


def refuse_unused(names: Iterable[str], unused: dict[str, str]) -> None:
    """Raise for a name that was typed for this run. One that a file holds only gets a warning."""
    for name in names:
        if name in unused:
            raise InputError(f"{name} would have no effect, because {unused[name]}. Leave it out.")


def fields_set_by_hand(scenario: Scenario) -> list[str]:
    """Those in which it differs from the nearest preset."""
    by_preset = (
        [name for name, value in scenario if value != getattr(preset, name)]
        for preset in PRESETS.values()
    )
    return min(by_preset, key=len)

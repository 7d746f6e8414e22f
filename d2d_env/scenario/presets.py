"""The named scenarios, and `load_scenario`."""

import os
from pathlib import Path
from types import MappingProxyType

from d2d_env.errors import InputError, suggest
from d2d_env.inputs.fields_file import read_fields
from d2d_env.inputs.units import from_db
from d2d_env.scenario.fields import Scenario

ScenarioLike = Scenario | str | os.PathLike[str]

# docs/scenarios.md gives the source of each urban value.
_THERMAL_NOISE_W_PER_HZ = from_db(-174.0 - 30.0)
_RESOURCE_BLOCK_HZ = 180e3
_NOISE_FIGURE_DB = 9.0
_URBAN = Scenario(
    path_loss="urban",
    bs_shadowing_db=8.0,
    ue_shadowing_db=7.0,
    noise_power_w=_THERMAL_NOISE_W_PER_HZ * _RESOURCE_BLOCK_HZ * from_db(_NOISE_FIGURE_DB),
)

PRESETS = MappingProxyType(
    {
        "paper": Scenario(),
        "dense": Scenario(n_pairs=20, n_cellular=4, cell_radius_m=250.0),
        "urban": _URBAN,
        "urban-mobile": _URBAN.replace(
            speed_m_per_s=3.0 / 3.6,
            slot_s=0.01,
            measurement_noise_db=1.0,
            measurement_delay_steps=1,
        ),
    }
)


def load_scenario(scenario: ScenarioLike = "paper") -> Scenario:
    """The scenario for a preset's name, a file's path, or a `Scenario` itself."""
    if isinstance(scenario, Scenario):
        return scenario
    if isinstance(scenario, str) and scenario in PRESETS:
        return PRESETS[scenario]
    if not isinstance(scenario, str | os.PathLike):
        raise InputError(
            f"A scenario is a preset's name, a path or a Scenario, not {type(scenario).__name__}. "
            "From a dict, build Scenario(**fields)."
        )
    path = Path(scenario)
    if not path.suffix and not path.is_file():
        raise InputError(f"No preset or file is named {str(path)!r}. {suggest(path, PRESETS)}")
    return read_fields(path, Scenario)

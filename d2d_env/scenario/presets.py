"""The named scenarios, and `load_scenario`.

Where the values come from:

- `paper` is Table I of the paper. The urban presets keep its cell, counts, caps and minimum rates.
- `urban` has the 8 dB of shadowing that is customary with the macro-cell loss. The 7 dB between UEs
  is from 3GPP TR 36.843, as in NIST's hybrid-3gpp-propagation-loss-model.cc. The noise, -112.4 dBm,
  is the thermal noise in one LTE resource block, plus a customary noise figure.
- `urban-mobile` is our own design. UEs move at walking pace, and a slot is one LTE frame, so the
  fading has a slot-to-slot correlation of 0.97. In the delivery presets, that correlation is 0.69.
- `gaussian` follows Sun et al., Learning to Optimize.
- `adhoc` follows Cui, Shen and Yu.
- `downlink` follows Nasir and Guo, whose stations are 800 m apart. Their users walk, but our UEs
  stand still.

In `gaussian`, `adhoc` and `downlink`, we chose the circuit powers and the amplifier efficiencies.
"""

import math
import os
from pathlib import Path
from types import MappingProxyType

from scipy.constants import speed_of_light

from d2d_env.errors import InputError, suggest
from d2d_env.inputs.fields_file import read_fields
from d2d_env.inputs.units import DBM_TO_DBW, from_db
from d2d_env.scenario.fields import Scenario

ScenarioLike = Scenario | str | os.PathLike[str]

_THERMAL_NOISE_W_PER_HZ = from_db(-174.0 + DBM_TO_DBW)
_RESOURCE_BLOCK_HZ = 180e3
_NOISE_FIGURE_DB = 9.0
_WALKING_PACE_M_PER_S = 3.0 / 3.6  # This is 3 km/h.

_URBAN = Scenario(
    path_loss="urban",
    bs_shadowing_db=8.0,
    ue_shadowing_db=7.0,
    noise_power_w=_THERMAL_NOISE_W_PER_HZ * _RESOURCE_BLOCK_HZ * from_db(_NOISE_FIGURE_DB),
)

_PAIRS_ONLY = Scenario(n_cells=0, n_channels=1, pair_min_rate=0.0)

_presets = {
    "paper": Scenario(),
    "dense": Scenario(n_pairs=20, n_cellular=4, cell_radius_m=250.0),
    "urban": _URBAN,
    "urban-mobile": _URBAN.replace(
        speed_m_per_s=_WALKING_PACE_M_PER_S,
        slot_s=0.01,
        measurement_noise_db=1.0,
        measurement_delay_steps=1,
    ),
    "multi-cell": _URBAN.replace(n_cells=7, n_pairs=35),
    "gaussian": _PAIRS_ONLY.replace(
        n_pairs=10,
        placement="none",
        path_loss="none",
        pair_max_power_w=1.0,
        noise_power_w=1.0,
        circuit_power_w=0.5,
        pa_efficiency=0.25,
    ),
    "adhoc": _PAIRS_ONLY.replace(
        n_pairs=50,
        placement="square",
        min_pair_distance_m=2.0,
        max_pair_distance_m=65.0,
        path_loss="itu-1411",
        carrier_hz=2.4e9,
        ue_shadowing_db=8.0,
        pair_max_power_w="40 dBm",
        noise_power_w=from_db(-169.0 + DBM_TO_DBW) * 5e6,  # This is -169 dBm/Hz over 5 MHz.
        circuit_power_w=0.1,
    ),
    "downlink": _PAIRS_ONLY.replace(
        n_pairs=40,
        placement="stations",
        cell_radius_m=800 / math.sqrt(3),
        min_pair_distance_m=35.0,
        path_loss="macro",
        ue_shadowing_db=10.0,
        pair_max_power_w="38 dBm",
        noise_power_w="-114 dBm",
        circuit_power_w=0.5,
        speed_m_per_s=10 * speed_of_light / 2e9,  # At 2 GHz, the Doppler shift is 10 Hz.
        slot_s=0.02,
        movement="none",
        pilots=True,
    ),
}
PRESETS = MappingProxyType(_presets)  # Other tasks add their presets when they are registered.


def add_preset(name: str, scenario: Scenario) -> None:
    """Add a scenario to `PRESETS`, or raise if the name is taken."""
    if name in _presets:
        raise InputError(f"There is a preset {name!r} already. Choose another name.")
    _presets[name] = scenario


def load_scenario(scenario: ScenarioLike = "paper") -> Scenario:
    """Return a scenario from its name or its file.

    Args:
        scenario: A key of `PRESETS`, the path of a TOML, JSON or YAML file, or a `Scenario`.

    Returns:
        The checked `Scenario`.
    """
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

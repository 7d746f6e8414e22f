"""The tuned rules' constants for each preset, stored so that every machine uses the same values.

`make constants` searches for them again, and rewrites constants.json.
"""

import functools
from pathlib import Path
from typing import Any

from d2d_baselines.policies.rules import RULES, Rule
from d2d_env import PRESETS, Scenario
from d2d_env.inputs.versioned import read_versioned_json

FORMAT = "d2d-constants"
VERSION = 1
PATH = Path(__file__).with_name("constants.json")


def matching_preset(scenario: Scenario) -> str | None:
    """Return the name of the preset that the scenario equals, or None.

    The bandwidth is ignored, since it changes only the units of a score.
    """
    without_bandwidth = scenario.replace(bandwidth_hz=None)
    for name, preset in PRESETS.items():
        if preset == without_bandwidth:
            return name
    return None


@functools.cache
def constants_by_preset() -> dict[str, Any]:
    """Return all the stored constants, keyed by preset, then by objective, then by rule name."""
    return read_versioned_json(PATH, FORMAT, VERSION)["presets"]


def stored_constants(rule: type[Rule], scenario: Scenario, objective: str) -> dict[str, float]:
    """Return a built-in rule's constants on a preset, or {} for any other rule or scenario."""
    preset = matching_preset(scenario)
    constants_by_objective = constants_by_preset().get(preset, {}) if preset else {}
    constants_by_rule = constants_by_objective.get(objective, {})
    for name, built_in_rule in RULES[scenario.task].items():
        if built_in_rule is rule:
            return dict(constants_by_rule.get(name, {}))
    return {}

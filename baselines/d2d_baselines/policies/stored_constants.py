"""The tuned rules' constants on each preset, so that the rule to beat is the same on every machine.

`make constants` searches for them again, and rewrites constants.json.
"""

import functools
from pathlib import Path
from typing import Any

from d2d_baselines.policies.rules import RULES, Rule
from d2d_env import PRESETS, Scenario
from d2d_env.inputs.versioned import read_versioned_json

FORMAT, VERSION = "d2d-constants", 1
PATH = Path(__file__).with_name("constants.json")


def preset_of(scenario: Scenario) -> str | None:
    """A bandwidth changes only the units of a score."""
    plain = scenario.replace(bandwidth_hz=None)
    return next((name for name, preset in PRESETS.items() if preset == plain), None)


@functools.cache
def constants_by_preset() -> dict[str, Any]:
    return read_versioned_json(PATH, FORMAT, VERSION)["presets"]


def stored_constants(rule: type[Rule], scenario: Scenario, objective: str) -> dict[str, float]:
    """Empty off the presets, and for a rule that is not ours."""
    by_name = constants_by_preset().get(preset_of(scenario) or "", {}).get(objective, {})
    names = [name for name, each in RULES[scenario.task].items() if each is rule]
    return dict(by_name.get(names[0], {})) if names else {}

"""Tune the rules' constants on the presets, store them, and print the constants that changed.

python tune_rules.py [PRESET ...] [RULE ...]

By default, the script tunes every preset and every rule.
"""

import json
import sys

from d2d_baselines.policies.rules import RULES, rule_names
from d2d_baselines.policies.stored_constants import FORMAT, PATH, VERSION, constants_by_preset
from d2d_baselines.policies.tuning import TunedRule
from d2d_env import PRESETS
from d2d_env.files.output import claim_file
from d2d_env.game.task import task_of


def parse_arguments(arguments: list[str]) -> tuple[list[str], list[str]]:
    """Return the presets and the rules to tune. Exit if an argument names neither."""
    presets = [word for word in arguments if word in PRESETS]
    rules = [word for word in arguments if word not in PRESETS]

    unknown = set(rules) - set(rule_names())
    if unknown:
        listed = ", ".join(unknown)
        sys.exit(f"These are neither presets nor rules: {listed}")
    return presets or list(PRESETS), rules or list(rule_names())


def tune_preset(preset: str, chosen_rules: list[str], constants_by_objective: dict) -> None:
    """Tune the chosen rules for each objective of a preset, and update its constants in place."""
    scenario = PRESETS[preset]
    for objective in task_of(scenario).objectives:
        constants_by_rule = constants_by_objective.setdefault(objective, {})
        for name, rule in RULES[scenario.task].items():
            if name not in chosen_rules or not issubclass(rule, TunedRule):
                continue

            constants = rule(scenario, objective=objective).tune()
            if constants != constants_by_rule.get(name):
                print(f"{preset}, {objective}, {name}: {constants}", flush=True)
            constants_by_rule[name] = constants


def store(constants: dict) -> None:
    """Write the constants of all presets to the package's file."""
    contents = {"format": FORMAT, "version": VERSION, "presets": constants}
    with claim_file(PATH, "constants") as output:
        output.replace(PATH.name, json.dumps(contents, indent=1) + "\n")


def main() -> None:
    presets, rules = parse_arguments(sys.argv[1:])

    # The rules read this same cached dict, so each search uses the results of earlier searches.
    # The search of `probed-price` needs that, because it builds on the constants of `fixed-price`.
    constants = constants_by_preset()
    for preset in presets:
        tune_preset(preset, rules, constants.setdefault(preset, {}))
        store(constants)


if __name__ == "__main__":
    main()

"""Search for the tuned rules' constants on the presets, store them, and print those that moved.

python tune_rules.py [PRESET ...] [RULE ...]

By default it takes every preset and every rule.
"""

import json
import sys

from d2d_baselines.policies.rules import RULES, rule_names
from d2d_baselines.policies.stored_constants import FORMAT, PATH, VERSION, constants_by_preset
from d2d_baselines.policies.tuning import TunedRule
from d2d_env import PRESETS
from d2d_env.files.output import claim_file
from d2d_env.game.task import task_of

presets = [word for word in sys.argv[1:] if word in PRESETS]
names = [word for word in sys.argv[1:] if word not in PRESETS]
if unknown := set(names) - set(rule_names()):
    sys.exit(f"These are neither presets nor rules: {', '.join(unknown)}")
# These are the ones that rules play with, since probed-price's search builds on fixed-price's.
stored: dict = {"format": FORMAT, "version": VERSION, "presets": constants_by_preset()}
for preset in presets or PRESETS:
    scenario = PRESETS[preset]
    for objective in task_of(scenario).objectives:
        by_name = stored["presets"].setdefault(preset, {}).setdefault(objective, {})
        for name, rule in RULES[scenario.task].items():
            if issubclass(rule, TunedRule) and (name in names or not names):
                found = rule(scenario, objective=objective).tune()
                if found != by_name.get(name):
                    print(f"{preset}, {objective}, {name}: {found}", flush=True)
                by_name[name] = found
    with claim_file(PATH, "constants") as out:
        out.replace(PATH.name, json.dumps(stored, indent=1) + "\n")

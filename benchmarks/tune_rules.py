"""Search for every tuned rule's constants on these presets, or on all, and store them.

python tune_rules.py [PRESET ...]
"""

import json
import sys

from d2d_baselines.policies.rules import RULES
from d2d_baselines.policies.stored_constants import PATH
from d2d_baselines.policies.tuning import TunedRule
from d2d_env import PRESETS
from d2d_env.files.atomic import write_atomically
from d2d_env.game.task import task_of

stored = json.loads(PATH.read_text())
for preset in sys.argv[1:] or PRESETS:
    print(preset, flush=True)
    scenario = PRESETS[preset]
    stored["presets"][preset] = {
        objective: {
            name: rule(scenario, objective=objective).tune()
            for name, rule in RULES[scenario.task].items()
            if issubclass(rule, TunedRule)
        }
        for objective in task_of(scenario).objectives
    }
    write_atomically(PATH, json.dumps(stored, indent=1) + "\n")

"""Energy-efficient power control for D2D pairs and cellular UEs, as RL environments."""

from importlib.metadata import version

from d2d_env import d2d_v0, d2d_v1, delivery_v0
from d2d_env.channels.positions import Positions
from d2d_env.channels.source import draw_gains
from d2d_env.d2d_v0 import env, parallel_env, raw_env
from d2d_env.envs.batch import BatchEnv, batch_env
from d2d_env.envs.optional import torchrl_env
from d2d_env.envs.registry import register_environments
from d2d_env.envs.wrappers import ActionsInWatts
from d2d_env.errors import InputError
from d2d_env.files.export import export_drops
from d2d_env.files.gains_file import exported_scenario, load_gains
from d2d_env.files.positions_file import load_positions
from d2d_env.game.actions import action_to_power, power_to_action
from d2d_env.game.observation import Observation, decode_observation
from d2d_env.inputs.plugins import import_modules_of
from d2d_env.jit.threads import set_threads
from d2d_env.physics.links import Links, measure
from d2d_env.physics.tensors import measure_tensors
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.presets import PRESETS, load_scenario

__version__ = version("d2d-env")
register_environments()
# The tasks are imported last, so that a task's module can import the names above from `d2d_env`.
import_modules_of("d2d_env.tasks")

__all__ = [
    "PRESETS",
    "ActionsInWatts",
    "BatchEnv",
    "InputError",
    "Links",
    "Observation",
    "Positions",
    "Scenario",
    "action_to_power",
    "batch_env",
    "d2d_v0",
    "d2d_v1",
    "decode_observation",
    "delivery_v0",
    "draw_gains",
    "env",
    "export_drops",
    "exported_scenario",
    "load_gains",
    "load_positions",
    "load_scenario",
    "measure",
    "measure_tensors",
    "parallel_env",
    "power_to_action",
    "raw_env",
    "set_threads",
    "torchrl_env",
]

"""The modules that defined exported names in earlier releases. Programs and pickles name them."""

import pkgutil
import sys
from collections.abc import Mapping
from types import ModuleType

# Each old module's names. Unless the package exports one, "=" says where it stands today.
OLD_PATHS = {
    "d2d_env.actions": "action_to_power power_to_action",
    "d2d_env.batch": "BatchEnv batch_env",
    "d2d_env.compiled": "set_threads",
    "d2d_env.envs.batch": "torchrl_env",
    "d2d_env.game.decoding": "Observation decode_observation",
    "d2d_env.observations": "Observation decode_observation",
    "d2d_env.parallel": "D2DParallelEnv=parallel_env",
    "d2d_env.physics": "Links measure",
    "d2d_env.presets": "PRESETS load_scenario",
    "d2d_env.scenario": "Scenario",
    "d2d_env.wrappers": "ActionsInWatts",
    # Never exported, but named in the pickle of gains or of an environment.
    "d2d_env.channels.recorded": "GainsWithMeans=channels.own_data:GainsWithMeans",
    "d2d_env.envs.aec": "D2DAECEnv=envs.wrappers:D2DAECEnv OrderedEnv=envs.wrappers:OrderedEnv",
}


def restore_old_paths(old_paths: Mapping[str, str]) -> None:
    """Make these modules importable. Call it once their package has its exports."""
    for path, names in old_paths.items():
        package, (parent, _, child) = path.partition(".")[0], path.rpartition(".")
        module = sys.modules.setdefault(path, ModuleType(path))
        setattr(sys.modules[parent], child, module)
        for name in names.split():
            old, _, new = name.partition("=")
            setattr(module, old, pkgutil.resolve_name(f"{package}.{new or old}"))

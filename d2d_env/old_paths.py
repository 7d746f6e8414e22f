"""The modules that defined exported names in earlier releases. Programs and pickles name them."""

import sys
from types import ModuleType

OLD_PATHS = {
    "d2d_env.actions": ("action_to_power", "power_to_action"),
    "d2d_env.batch": ("BatchEnv", "batch_env"),
    "d2d_env.compiled": ("set_threads",),
    "d2d_env.envs.batch": ("torchrl_env",),
    "d2d_env.observations": ("Observation", "decode_observation"),
    "d2d_env.parallel": ("D2DParallelEnv",),
    "d2d_env.physics": ("Links", "measure"),
    "d2d_env.presets": ("PRESETS", "load_scenario"),
    "d2d_env.scenario": ("Scenario",),
    "d2d_env.wrappers": ("ActionsInWatts",),
    "d2d_baselines.catalogue": ("make_policy", "policy_names"),
    "d2d_baselines.equilibrium": ("Equilibrium", "solve_equilibrium"),
    "d2d_baselines.optimum": ("Optimum", "solve_optimum", "solve_pricing"),
    "d2d_baselines.policy": ("Policy",),
    "d2d_baselines.response": ("best_response", "regret"),
    "d2d_baselines.solvers.ceiling": ("delivery_ceiling", "delivery_regret"),
    "d2d_baselines.wmmse": ("solve_wmmse",),
}
_EXPORTED_AS = {"D2DParallelEnv": "parallel_env"}


def restore_old_paths(package_name: str) -> None:
    """Make the package's old modules importable. Call it once the package has its exports."""
    package = sys.modules[package_name]
    for path, names in OLD_PATHS.items():
        if path.startswith(f"{package_name}."):
            parent, _, child = path.rpartition(".")
            module = sys.modules.setdefault(path, ModuleType(path))
            vars(module).update({n: getattr(package, _EXPORTED_AS.get(n, n)) for n in names})
            setattr(sys.modules[parent], child, module)

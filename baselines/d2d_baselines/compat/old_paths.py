"""Where names stood in earlier releases, for programs and pickles. See d2d_env/old_paths.py."""

from typing import Any

OLD_PATHS = {
    "d2d_baselines.catalogue": "make_policy policy_names",
    "d2d_baselines.equilibrium": "Equilibrium solve_equilibrium",
    "d2d_baselines.optimum": "Optimum solve_optimum solve_pricing",
    "d2d_baselines.policies.catalogue": "make_policy policy_names",
    "d2d_baselines.policy": "Policy",
    "d2d_baselines.response": "best_response regret",
    "d2d_baselines.solvers.ceiling": "delivery_ceiling delivery_regret",
    "d2d_baselines.wmmse": "solve_wmmse",
    # Never exported, but named in the pickle of a policy.
    "d2d_baselines.policies.asking": "_Memo=compat.guesses:_Memo",
    "d2d_baselines.policies.rules": "Dinkelbach=policies.dinkelbach:Dinkelbach",
    "d2d_baselines.policies.trained.design": (
        "Design=policies.trained.features_and_head:FeaturesAndHead"
    ),
    "d2d_baselines.policies.trained.experience": (
        "Experience=policies.trained.training_distribution:TrainingDistribution"
    ),
    "d2d_baselines.tasks.delivery.design": (
        "DeliveryDesign=tasks.delivery.features_and_head:DeliveryFeaturesAndHead"
    ),
}
_RENAMED_ATTRIBUTES = {"design": "features_and_head", "experience": "training_distribution"}


def renamed(state: dict[str, Any]) -> dict[str, Any]:
    """A pickled agent's attributes, under today's names."""
    return {_RENAMED_ATTRIBUTES.get(name, name): value for name, value in state.items()}

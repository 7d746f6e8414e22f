"""Checks for reasons to doubt a score.

Each `if_` function returns a warning, or "" if there is none. The caller puts the policy's name in
front.
"""

from typing import Any

from d2d_baselines.policies.base import Policy
from d2d_baselines.policies.other_version import unconverted
from d2d_baselines.policies.trained.trained_policy import TrainedPolicy
from d2d_baselines.scoring.benchmark import Benchmark
from d2d_baselines.scoring.predictor import is_model
from d2d_baselines.scoring.wrapped_env import WrappedEnv
from d2d_env.channels.source import DropSource
from d2d_env.scenario.roles import pairs_have_choice

CAP_MAY_DIFFER = (
    "does not say which cap it was made for. Actions are shares of the cap, so a network that "
    "learnt under one cap sends other watts under the next, and may do poorly. To act in watts, "
    "give it a make_env with ActionsInWatts."
)


def in_one_text(*cautions: str) -> str:
    """Join the distinct warnings into one text, which can still follow a policy's name."""
    return " It ".join(caution for caution in dict.fromkeys(cautions) if caution)


def if_guarded_again(policy: Any, env: WrappedEnv) -> str:
    """Return a warning if the environment's guard overrides a different guard in the policy."""
    env_guard = env.simulator.action_options.guard
    if not (isinstance(policy, Policy) and policy.guards_itself and env_guard):
        return ""
    is_tuned = getattr(unconverted(policy), "has_tuned_guard", False)
    if policy.guards_itself == env_guard and not is_tuned:
        return ""
    return (
        "has a guard of its own, which this environment's guard overrides. For its usual score, "
        "give its name, or use an environment with no guard."
    )


def if_statistics_are_empty(env: WrappedEnv) -> str:
    if not env.has_empty_statistics:
        return ""
    return (
        "played under a wrapper that normalises, and that had seen no observation. Pass the "
        "one that it learnt under, or load its statistics, as by VecNormalize.load."
    )


def if_own_data_is_set_aside(own_env: WrappedEnv, source: DropSource) -> str:
    if own_env.simulator.source.digest() in (None, source.digest()):
        return ""
    return (
        "played the same drops as every other row, and not the gains or positions in its "
        "make_env. To score on those, pass them to evaluate, or to --gains or --positions."
    )


def if_pairs_have_levels(policy: Any, name: str, env: WrappedEnv, benchmark: Benchmark) -> str:
    """Return a warning if `levels` limit each pair to one channel, unlike the solvers' pairs.

    Raise instead if such a policy belongs in another task.
    """
    simulator = env.simulator
    have_levels = simulator.action_options.levels is not None and "pair" in simulator.learning_ues
    original = unconverted(policy)
    if isinstance(original, TrainedPolicy):  # It may turn levels into powers itself.
        have_levels = have_levels or original.pairs_have_levels
    has_choice = pairs_have_choice(benchmark.scenario) and benchmark.references_use_all_channels
    if not (have_levels and has_choice):
        return ""
    benchmark.check_takes_levels(name)
    return (
        "has levels, so each pair sends on one channel, but is measured against pairs that may "
        "use them all."
    )


def if_untrained(policy: Any) -> str:
    if not is_model(policy) or getattr(policy, "num_timesteps", None) != 0:
        return ""
    return (
        "has learnt for no steps, as its num_timesteps is 0. Unless you set its weights, it is "
        "untrained: `load` returns a new model, and does not change the old."
    )

"""Checks for reasons to doubt a score.

Each check returns a *caution*: the text of a warning, or "" if there is nothing to warn of. The
caller puts the policy's name in front.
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


def join_cautions(*cautions: str) -> str:
    """Join the distinct warnings into one text, which can still follow a policy's name."""
    return " It ".join(caution for caution in dict.fromkeys(cautions) if caution)


def overridden_guard_caution(policy: Any, env: WrappedEnv) -> str:
    """Return a warning if the environment's guard overrides a different guard in the policy."""
    env_guard = env.simulator.action_options.guard
    if not (isinstance(policy, Policy) and policy.guards_itself and env_guard):
        return ""
    has_tuned_guard = getattr(unconverted(policy), "has_tuned_guard", False)
    if policy.guards_itself == env_guard and not has_tuned_guard:
        return ""
    return (
        "has a guard of its own, which this environment's guard overrides. For its usual score, "
        "give its name, or use an environment with no guard."
    )


def empty_statistics_caution(env: WrappedEnv) -> str:
    if not env.has_empty_statistics:
        return ""
    return (
        "played under a wrapper that normalises, and that had seen no observation. Pass the "
        "one that it learnt under, or load its statistics, as by VecNormalize.load."
    )


def unused_data_caution(policy_env: WrappedEnv, source: DropSource) -> str:
    if policy_env.simulator.source.digest() in (None, source.digest()):
        return ""
    return (
        "played the same drops as every other row, and not the gains or positions in its "
        "make_env. To score on those, pass them to evaluate, or to --gains or --positions."
    )


def levels_caution(policy: Any, name: str, env: WrappedEnv, benchmark: Benchmark) -> str:
    """Return a warning if `levels` limit a pair to one channel, while the solvers may use several.

    Raise instead if the benchmark refuses such a policy, because another task suits it.
    """
    simulator = env.simulator
    env_has_levels = simulator.action_options.levels is not None
    pairs_have_levels = env_has_levels and "pair" in simulator.learning_ues
    original = unconverted(policy)
    if isinstance(original, TrainedPolicy):  # It may use levels even if `env` does not.
        pairs_have_levels = pairs_have_levels or original.pairs_have_levels
    solvers_use_several_channels = (
        pairs_have_choice(benchmark.scenario) and benchmark.references_use_all_channels
    )
    if not (pairs_have_levels and solvers_use_several_channels):
        return ""
    benchmark.check_takes_levels(name)
    return (
        "has levels, so each pair sends on one channel, but is measured against pairs that may "
        "use them all."
    )


def untrained_caution(policy: Any) -> str:
    """Return a warning if the policy is a Stable-Baselines3 model with no training steps."""
    if not is_model(policy) or getattr(policy, "num_timesteps", None) != 0:
        return ""
    return (
        "has learnt for no steps, as its num_timesteps is 0. Unless you set its weights, it is "
        "untrained: `load` returns a new model, and does not change the old."
    )

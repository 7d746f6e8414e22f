"""`policy.make_env`: the environment in which a policy asks to be scored."""

from collections.abc import Callable
from typing import Any

from d2d_baselines.compat.guesses import may_be_for_other_ends, meant_make_env
from d2d_baselines.scoring.wrapped_env import WrappedEnv, is_environment, scenario_differences
from d2d_env import InputError, Scenario
from d2d_env.channels.source import DropSource
from d2d_env.inputs.plugins import describe_error


def environment_of(policy: Any, name: str, source: DropSource) -> tuple[WrappedEnv | None, str]:
    """The environment, if the policy has one, and any caution."""
    if (make_env := meant_make_env(policy, name)) is None:
        return None, ""
    try:
        env = _made(make_env, name, source.scenario)
        env.check_takes(policy, name)
    except Exception as error:
        if not may_be_for_other_ends(policy):
            raise
        reason = error if isinstance(error, InputError) else f"{describe_error(error)}."
        return None, f"was scored without its make_env, which could not be used: {reason}"
    if env.simulator.source.digest() not in (None, source.digest()):
        return env, (
            "played the same drops as every other row, and not the gains or positions in its "
            "make_env. To score on those, pass them to evaluate, or to --gains or --positions."
        )
    return env, ""


def _made(make_env: Callable[[Scenario], Any], name: str, scenario: Scenario) -> WrappedEnv:
    made = make_env(scenario)
    if not is_environment(made):
        raise InputError(f"{name}.make_env gave {made!r:.60}. Return an environment.")
    env = WrappedEnv(made)
    if differences := scenario_differences(scenario, env.scenario):
        raise InputError(
            f"{name}.make_env made another scenario than it was given: {differences}. Pass its "
            "argument on to the environment."
        )
    if env.scenario.max_cycles != scenario.max_cycles:
        raise InputError(
            f"{name}.make_env made episodes of {env.scenario.max_cycles} steps, and every policy "
            f"here plays {scenario.max_cycles}. Leave max_cycles out there, or score them all with "
            f"max_cycles={env.scenario.max_cycles}."
        )
    return env

"""Making an environment for a policy, and checking that a `Policy` fits a given environment."""

from typing import Any

from d2d_baselines.policies.base import Policy, declared_options
from d2d_baselines.policies.other_version import in_version, unconverted
from d2d_baselines.policies.rules import Rule
from d2d_baselines.policies.trained.trained_policy import TrainedPolicy
from d2d_baselines.scoring.benchmark import BENCHMARKS
from d2d_baselines.scoring.predictor import is_model
from d2d_baselines.scoring.wrapped_env import WrappedEnv, is_environment, scenario_differences
from d2d_env import BatchEnv, InputError, Scenario
from d2d_env.channels.source import DropSource
from d2d_env.game.action_options import ActionOptions
from d2d_env.game.observation_options import ObservationOptions, takes_one_argument
from d2d_env.game.options import Options
from d2d_env.game.simulator import Simulator
from d2d_env.game.versions import version_numbered


def declared_batch(policy: Policy, source: DropSource, n_envs: int) -> WrappedEnv:
    """Return a batch environment with the options that the policy declares."""
    declared = declared_options(policy)
    simulator = Simulator(
        n_envs,
        source,
        Options(source.scenario),
        ObservationOptions(declared["neighbours"], declared["observe"]),
        action_options=ActionOptions(declared["guard"], declared["levels"]),
        version=version_numbered(declared["version"]),
    )
    return WrappedEnv(BatchEnv(simulator, autoreset=False))


def check_says_where_it_plays(policy: Any, name: str) -> None:
    """Raise unless the policy is a `Policy` or has a `make_env`."""
    if isinstance(policy, Policy) or hasattr(policy, "make_env"):
        return
    alternative = "make it a d2d_baselines.Policy"
    if is_model(policy):
        alternative = "export it with d2d_train.as_policy(model)"
    raise InputError(
        f"{name} does not say which environment it is made for. Pass that, as in "
        "evaluate(policy, env), or set policy.make_env to a function from a scenario to that "
        f"environment, or {alternative}."
    )


def call_make_env(policy: Any, name: str, scenario: Scenario) -> WrappedEnv:
    """Return the environment that the policy's `make_env` creates for the scenario."""
    if not takes_one_argument(policy.make_env):
        raise InputError(
            f"{name}.make_env must be a function of the scenario alone, such as lambda scenario: "
            "d2d_env.parallel_env(scenario). In the body of a class, wrap it in staticmethod."
        )
    made_env = policy.make_env(scenario)
    if not is_environment(made_env):
        raise InputError(f"{name}.make_env gave {made_env!r:.60}. Return an environment.")
    env = WrappedEnv(made_env)
    _check_plays_the_scenario(env, name, scenario)
    return env


def _check_plays_the_scenario(env: WrappedEnv, name: str, scenario: Scenario) -> None:
    if differences := scenario_differences(scenario, env.scenario):
        raise InputError(
            f"{name}.make_env made another scenario than it was given: {differences}. Pass its "
            "argument on to the environment."
        )
    length_is_part_of_task = BENCHMARKS[scenario.task].least_steps is None
    if length_is_part_of_task and env.scenario.max_cycles != scenario.max_cycles:
        raise InputError(
            f"{name}.make_env made episodes of {env.scenario.max_cycles} steps, and every policy "
            f"here plays {scenario.max_cycles}. Leave max_cycles out there, or score them all with "
            f"max_cycles={env.scenario.max_cycles}."
        )


def fit_policy_to_env(env: WrappedEnv, policy: Policy, name: str) -> Policy:
    """Return the `Policy` adapted to this environment, or raise if the two do not match."""
    if env.view is not None:
        raise InputError(
            f"{name} takes a dict of observations, and this environment gives an array. Give "
            "a model or a function of that array, or score it on the scenario."
        )
    simulator = env.simulator
    if isinstance(unconverted(policy), Rule | TrainedPolicy):
        if env.changes_spaces or env.normalisers:
            raise InputError(
                f"{name} is made for an environment without wrappers, and these change the "
                "observations or the actions. Give its name, or pass the scenario."
            )
        policy = in_version(simulator.version.number, policy)
    _check_has_declared_options(simulator, policy, name)
    return policy


def _check_has_declared_options(simulator: Simulator, policy: Policy, name: str) -> None:
    declared = declared_options(policy)
    is_met_by_option = {
        "version": declared["version"] == simulator.version.number,
        "neighbours": declared["neighbours"] <= simulator.observation_options.neighbours,
        "observe": declared["observe"] in (None, simulator.observation_options.observe),
        "guard": declared["guard"] in (False, simulator.action_options.guard),
        "levels": declared["levels"] in (None, simulator.action_options.levels),
    }
    for option, is_met in is_met_by_option.items():
        if not is_met:
            raise InputError(
                f"{name} declares {option} = {declared[option]!r:.60}, and this environment was "
                f"made with another. Give both the same {option}, or pass the scenario."
            )

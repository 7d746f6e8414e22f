"""From a policy's name, folder or `module:callable` to something that can be played or scored."""

import inspect
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from d2d_baselines.policies.allocator import Allocator, is_allocator, name_of_callable
from d2d_baselines.policies.base import Policy, PolicyFunction
from d2d_baselines.policies.controller import ControllerPolicy
from d2d_baselines.policies.given_powers import PowersFile, powers_file
from d2d_baselines.policies.rules import make_rule, rule_names
from d2d_baselines.policies.trained import shipped
from d2d_baselines.policies.trained.folder import DESCRIPTION_FILE, load_policy
from d2d_baselines.policies.trained.training_distribution import caution_for
from d2d_baselines.sb3.model_file import load_sb3_policy, sb3_archive
from d2d_baselines.scoring.benchmark import BENCHMARKS, solver_names
from d2d_env import InputError, Scenario, load_scenario
from d2d_env.errors import suggest, warn
from d2d_env.game.rewards import check_objective
from d2d_env.inputs.plugins import import_callable, is_reference, moved_files
from d2d_env.scenario.presets import ScenarioLike

PolicyLike = str | os.PathLike[str] | Callable[..., Any]
Method = PolicyFunction | ControllerPolicy | Allocator | PowersFile  # All that can be scored.
# Users of release 0.2 were free to give these to a folder or a row.
LATER_NAMES = {"fp", "water-level", "sb3-ppo", "ppo-capped-rate"}


def policy_names(scenario: ScenarioLike = "paper") -> list[str]:
    """The built-in methods that fit the scenario. `evaluate` takes any of them.

    Args:
        scenario: A preset's name, the path of a scenario file, or a `Scenario`.

    Returns:
        The centralised methods, the shipped agents and the rules, in that order.
    """
    scenario = load_scenario(scenario)
    benchmark = BENCHMARKS[scenario.task]
    return [*benchmark.solvers, *shipped.fitting_agents(scenario), *benchmark.rules]


def check_method(method: str, scenario: Scenario) -> None:
    if method not in BENCHMARKS[scenario.task].solvers:
        names = ", ".join(policy_names(scenario))
        raise InputError(
            f"{method} is no method of the task {scenario.task!r}. Choose from: {names}."
        )


def is_own_folder(name: PolicyLike) -> bool:
    """Whether a user's trained folder has one of the later names. It then keeps that name."""
    return isinstance(name, str) and name in LATER_NAMES and Path(name, DESCRIPTION_FILE).exists()


def is_shipped(policy: PolicyLike) -> bool:
    is_named_so = isinstance(policy, str) and policy.partition("@")[0] in shipped.AGENTS
    return is_named_so and not is_own_folder(policy)


def trained_folder(policy: PolicyLike, scenario: Scenario) -> Path | None:
    """Where a trained policy's files are. A built-in name wins over any other folder."""
    if is_own_folder(policy):
        return Path(str(policy))
    if callable(policy) or policy in rule_names() or policy in solver_names():
        return None
    if is_shipped(policy):
        return shipped.folder_of(str(policy), scenario)
    folder = moved_files.get(os.fspath(policy), Path(policy))
    return folder if os.fspath(policy) and os.path.isdir(folder) else None  # noqa: PTH112 (no error for a long name)


def make_policy(
    name: PolicyLike,
    scenario: ScenarioLike = "paper",
    seed: int | None = None,
    *,
    objective: str = "ee",
) -> PolicyFunction:
    """A policy to play in an environment.

    Args:
        name: A built-in name, a trained folder, an SB3 .zip, a callable, "module:callable" or
            "folder/mine.py:act". A callable is a policy, or else a class or function that builds
            one: from nothing, or from an argument named `scenario`.
        scenario: A preset's name, the path of a scenario file, or a `Scenario`.
        seed: Makes `random` repeatable.
        objective: "ee" or "rate", for `local-pricing` and the tuned rules.

    Returns:
        A callable from a dict of observations to a dict of actions. Ours take both by agent or by
        role.

    Examples:
        >>> env = d2d_env.parallel_env("paper")
        >>> policy = d2d_baselines.make_policy("dinkelbach", env.scenario)
        >>> policy(env.reset(seed=0)[0])["pair_0"].shape
        (3,)
    """
    made: Any = make_method(name, load_scenario(scenario), seed, objective)
    if isinstance(made, PowersFile):
        raise made.needs_its_gains()
    if is_allocator(made):
        raise InputError(
            f"{made.__name__} is an allocator: it needs every gain, so it cannot act on "
            "observations. Pass it to evaluate, or call it with (scenario, gains)."
        )
    if caution := caution_for(made, load_scenario(scenario)):
        warn(f"{name_of(name)} {caution}")
    return made


def make_method(name: PolicyLike, scenario: Scenario, seed: int | None, objective: str) -> Method:
    """`make_policy`, which also gives what cannot act on observations."""
    made = _make(name, scenario, seed, objective)
    sets_powers = isinstance(made, PowersFile) or is_allocator(made)
    if sets_powers and not BENCHMARKS[scenario.task].takes_allocators:
        raise InputError(
            f"{name_of(name)} gives powers for each slot on its own, and the task "
            f"{scenario.task!r} is scored on whole episodes. Write a policy that acts on "
            "observations, or choose a scenario of the game."
        )
    return made


def name_of(policy: PolicyLike) -> str:
    return os.fspath(policy) if isinstance(policy, str | os.PathLike) else name_of_callable(policy)


def _make(name: PolicyLike, scenario: Scenario, seed: int | None, objective: str) -> Method:
    if callable(name):
        policy = name if is_allocator(name) else _built(name, scenario)
        if isinstance(policy, Policy | ControllerPolicy):
            policy.check_fits(scenario)
        return policy
    if not isinstance(name, str | os.PathLike):
        raise InputError(
            f"A policy is a name, a folder or a callable, not {type(name).__name__}. For a "
            "Stable-Baselines3 model, use d2d_train.as_policy(model, scenario). For powers, save "
            "them, and give the file's name."
        )
    if is_own_folder(name):
        warn(f"{name} is taken to be your folder, and not the built-in policy of that name.")
        name = Path(name)
    if name in rule_names():
        return make_rule(str(name), scenario, seed, check_objective(objective))
    if name in solver_names():
        raise InputError(
            f"{name} is centralised: it needs every gain, so it cannot act on observations. Pass "
            "its name to evaluate, or call its solver, which docs/benchmark.md lists."
        )
    if folder := trained_folder(name, scenario):
        return load_policy(folder).playing(scenario, seed)
    if archive := sb3_archive(name):
        return load_sb3_policy(*archive, scenario)
    if file := powers_file(name):
        return file
    if is_reference(str(name)):
        return _make(import_callable(str(name)), scenario, seed, objective)
    if set("*?") & set(str(name)):
        raise InputError(
            f"{str(name)!r} matches no folder, .zip or .py file. Patterns work in --policy alone."
        )
    hint = suggest(name, [*rule_names(), *shipped.AGENTS, *solver_names()])
    raise InputError(f"{str(name)!r} is no built-in policy, folder or module:callable. {hint}")


def _built(target: PolicyFunction, scenario: Scenario) -> PolicyFunction:
    if not (inspect.isclass(target) or inspect.isfunction(target)):
        return target
    build: Any = target
    signature = inspect.signature(target)
    names = list(signature.parameters)
    if inspect.isfunction(target) and names and names[0] != "scenario":
        return build
    arguments = {"scenario": scenario} if "scenario" in names else {}
    try:
        signature.bind(**arguments)
    except TypeError as error:
        raise InputError(
            f"Cannot build a policy with {build.__name__}: {error}. It may take `scenario` alone. "
            "If it maps gains to powers, mark it with @d2d_baselines.allocator."
        ) from None
    policy = build(**arguments)
    if not callable(policy):
        raise InputError(f"{build.__name__} built {policy!r:.60}. Return a callable policy.")
    return policy

"""From a policy's name, folder or `module:callable` to something that can be played or scored."""

import inspect
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from d2d_baselines.policies.base import Policy, PolicyFunction, describe_differences
from d2d_baselines.policies.rules import RULES
from d2d_baselines.policies.trained import shipped
from d2d_baselines.policies.trained.folder import load_policy
from d2d_baselines.policies.trained.network import TrainedPolicy
from d2d_baselines.solvers.equilibrium import Equilibrium
from d2d_baselines.solvers.optimum import solve_optimum, solve_pricing
from d2d_baselines.solvers.wmmse import solve_wmmse
from d2d_env import InputError, Scenario, load_scenario
from d2d_env.toolkit import Array, ScenarioLike, import_callable, is_reference, suggest

PolicyLike = str | os.PathLike[str] | PolicyFunction

# Methods that see every gain. Each maps a batch of gains and its equilibrium to powers.
CENTRALISED: dict[str, Callable[[Scenario, Array, Equilibrium], Array]] = {
    "equilibrium": lambda scenario, gains, found: found.powers_w,
    "optimum": lambda s, gains, found: solve_optimum(s, gains, equilibrium=found).powers_w,
    "pricing": lambda s, gains, found: solve_pricing(s, gains, equilibrium=found).powers_w,
    "wmmse": lambda scenario, gains, found: solve_wmmse(scenario, gains).powers_w,
}


def policy_names(scenario: ScenarioLike = "paper") -> list[str]:
    """The built-in methods that fit the scenario. `evaluate` takes any of them."""
    agents = () if shipped.misfit(load_scenario(scenario)) else shipped.AGENTS
    return [*CENTRALISED, *agents, *RULES]


def is_shipped(policy: PolicyLike) -> bool:
    return isinstance(policy, str) and policy.partition("@")[0] in shipped.AGENTS


def trained_folder(policy: PolicyLike, scenario: Scenario) -> Path | None:
    """Where a trained policy's files are. A built-in name wins over a folder of that name."""
    if callable(policy) or policy in RULES or policy in CENTRALISED:
        return None
    if is_shipped(policy):
        return shipped.folder_of(str(policy), scenario)
    return Path(policy) if os.fspath(policy) and Path(policy).is_dir() else None


def make_policy(
    name: PolicyLike, scenario: ScenarioLike = "paper", seed: int | None = None
) -> PolicyFunction:
    """The policy for a built-in name, a trained policy's folder, or `module:callable`.

    The callable is a policy, or else a class or function that builds one: from nothing, or from
    an argument named `scenario`. `seed` makes `random` repeatable.
    """
    scenario = load_scenario(scenario)
    if callable(name):
        policy = _built(name, scenario)
        if isinstance(policy, Policy):
            policy.check_fits(scenario)
        return policy
    if not isinstance(name, str | os.PathLike):
        raise InputError(
            f"A policy is a name, a folder or a callable, not {type(name).__name__}. For a "
            "Stable-Baselines3 model, use d2d_train.as_policy(model, scenario)."
        )
    if name in RULES:
        return RULES[str(name)](scenario, seed)
    if name in CENTRALISED:
        raise InputError(
            f"{name} is centralised: it needs every gain, so it cannot act on observations. Pass "
            f"its name to evaluate, or call solve_{name}."
        )
    if folder := trained_folder(name, scenario):
        saved = load_policy(folder)
        differences = describe_differences(saved.scenario, scenario, shipped.FITTING_FIELDS)
        if differences and not is_shipped(name):
            warnings.warn(f"{name} was trained on another scenario: {differences}.", stacklevel=2)
        return TrainedPolicy(scenario, saved.players, seed)
    if is_reference(str(name)):
        return make_policy(import_callable(str(name)), scenario)
    hint = suggest(name, [*RULES, *shipped.AGENTS, *CENTRALISED])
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
            f"Cannot build a policy with {build.__name__}: {error}. It may take `scenario` alone."
        ) from None
    policy = build(**arguments)
    if not callable(policy):
        raise InputError(f"{build.__name__} built {policy!r:.60}. Return a callable policy.")
    return policy

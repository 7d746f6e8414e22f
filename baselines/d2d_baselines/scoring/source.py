"""`locate` reads what a user named, and `load` makes the policy, allocator or powers behind it."""

import inspect
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from d2d_baselines.compat.guesses import LATER_NAMES
from d2d_baselines.policies.allocator import is_allocator, name_of_callable
from d2d_baselines.policies.base import Policy, PolicyFunction
from d2d_baselines.policies.controller import ControllerPolicy
from d2d_baselines.policies.given_powers import PowersFile
from d2d_baselines.policies.interface import declared_by
from d2d_baselines.policies.other_version import InVersion1, in_version
from d2d_baselines.policies.rules import make_rule, rule_names
from d2d_baselines.policies.trained import shipped
from d2d_baselines.policies.trained.folder import DESCRIPTION_FILE, load_policy
from d2d_baselines.policies.trained.training_distribution import TrainingDistribution
from d2d_baselines.policies.tuning import TunedRule
from d2d_baselines.sb3.model_file import load_sb3_policy
from d2d_baselines.sb3.predictor import Model, is_model
from d2d_baselines.scoring.benchmark import BENCHMARKS, solver_names
from d2d_env import InputError, Scenario, load_scenario
from d2d_env.channels.source import DropSource
from d2d_env.errors import suggest, warn
from d2d_env.files.array_file import SUFFIXES
from d2d_env.game.rewards import check_objective
from d2d_env.inputs.plugins import import_callable, is_reference, moved_files
from d2d_env.scenario.presets import ScenarioLike

PolicyLike = str | os.PathLike[str] | Callable[..., Any] | Model
Kind = Literal["rule", "solver", "shipped", "folder", "sb3", "powers", "code", "object", "unknown"]
_SB3 = re.compile(r"(.+\.zip)(?::(\w+))?")
_POWERS = re.compile(rf"(.+(?:{'|'.join(map(re.escape, SUFFIXES))}))(?::([\w./]+))?", re.IGNORECASE)


@dataclass(frozen=True)
class Source:
    """Where a method comes from. Finding that out loads nothing."""

    kind: Kind
    given: Any  # The text, path or object itself.
    typed_path: str = ""  # Of the user's folder or file.
    part: str | None = None  # After a file's name and a colon: a model's role, or an array's name.

    @property
    def name(self) -> str:
        return name_of_callable(self.given) if self.kind == "object" else os.fspath(self.given)

    @property
    def path(self) -> Path:
        """Where `typed_path` stands on this machine, which may be a sweep's worker."""
        return moved_files.get(self.typed_path, Path(self.typed_path))

    def trained_folder(self, scenario: Scenario) -> Path | None:
        """The user's, or that of the shipped agent for this scenario."""
        if self.kind == "shipped":
            return shipped.folder_of(self.name, scenario)
        return self.path if self.kind == "folder" else None


def locate(given: PolicyLike) -> Source:
    """The one place that reads a method's text. A built-in name wins over a folder of that name."""
    if not isinstance(given, str | os.PathLike):
        if callable(given) or is_model(given):
            return Source("object", given)
        raise InputError(
            f"A policy is a name, a folder or a callable, not {type(given).__name__}. For a "
            "Stable-Baselines3 model, give the model itself. For powers, save them, and give the "
            "file's name."
        )
    text = os.fspath(given)
    is_older_folder = text in LATER_NAMES and Path(text, DESCRIPTION_FILE).exists()
    if isinstance(given, str) and not is_older_folder:
        if text in rule_names():
            return Source("rule", given)
        if text in solver_names():
            return Source("solver", given)
        if text.partition("@")[0] in shipped.AGENTS:
            return Source("shipped", given)
    # Unlike Path, os.path gives no error for a name that is too long.
    if os.path.isdir(moved_files.get(text, text)):  # noqa: PTH112
        return Source("folder", given, text)
    if match := _SB3.fullmatch(text):
        return Source("sb3", given, match[1], match[2])
    # `package.mat:act` could be a module too.
    if (match := _POWERS.fullmatch(text)) and (os.path.isfile(match[1]) or not is_reference(text)):  # noqa: PTH113
        return Source("powers", given, match[1], match[2])
    return Source("code" if is_reference(text) else "unknown", given)


def load(source: Source, scenario: Scenario, seed: int | None, objective: str) -> Any:
    """A policy, an allocator or a `PowersFile`. A solver is the benchmark's to give."""
    made = _load(source, scenario, seed, objective)
    sets_powers = isinstance(made, PowersFile) or is_allocator(made)
    if sets_powers and not BENCHMARKS[scenario.task].takes_allocators:
        raise InputError(
            f"{source.name} gives powers for each slot on its own, and the task "
            f"{scenario.task!r} is scored on whole episodes. Write a policy that acts on "
            "observations, or choose a scenario of the game."
        )
    return made


def _load(source: Source, scenario: Scenario, seed: int | None, objective: str) -> Any:
    name = source.name
    if source.kind == "folder" and source.given in LATER_NAMES:
        warn(f"{name} is taken to be your folder, and not the built-in policy of that name.")
    if folder := source.trained_folder(scenario):
        saved = load_policy(folder)
        try:
            return saved.playing(scenario, seed)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    match source.kind:
        case "object":
            return _from_callable(source.given, scenario)
        case "code":
            return _from_callable(import_callable(name), scenario)
        case "rule":
            return make_rule(name, scenario, seed, check_objective(objective))
        case "sb3":
            return load_sb3_policy(source.path, source.part, scenario)
        case "powers":
            return PowersFile(source.path, source.part)
        case "solver":
            raise InputError(
                f"{name} is centralised: it needs every gain, so it cannot act on observations. "
                "Pass its name to evaluate, or call its solver, which docs/baselines.md lists."
            )
    if set("*?") & set(name):
        raise InputError(
            f"{name!r} matches no folder, .zip or .py file. Patterns work in --policy alone."
        )
    hint = suggest(name, [*rule_names(), *shipped.AGENTS, *solver_names()])
    raise InputError(f"{name!r} is no built-in policy, folder or module:callable. {hint}")


def _from_callable(target: Callable[..., Any], scenario: Scenario) -> Callable[..., Any]:
    made = target if is_allocator(target) else _built(target, scenario)
    if isinstance(made, Policy | ControllerPolicy | InVersion1):
        made.check_fits(scenario)
    return made


def _built(target: PolicyFunction, scenario: Scenario) -> PolicyFunction:
    """A class, or a function of `scenario` or of nothing, is called to build the policy."""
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
    if not (callable(policy) or is_model(policy)):
        raise InputError(f"{build.__name__} built {policy!r:.60}. Return a callable policy.")
    for name in declared_by(target) if inspect.isfunction(target) else ():
        if getattr(policy, name, None) != getattr(target, name):
            warn(f"{build.__name__}.{name} has no effect. Set it on the policy that it returns.")
    return policy


def make_policy(
    name: PolicyLike,
    scenario: ScenarioLike = "paper",
    seed: int | None = None,
    *,
    objective: str = "ee",
    version: int = 0,
) -> PolicyFunction:
    """A policy to play in an environment.

    Args:
        name: A built-in name, a trained folder, an SB3 .zip, a callable, "module:callable" or
            "folder/mine.py:act". A callable is a policy, or else a class or function that builds
            one: from nothing, or from an argument named `scenario`.
        scenario: A preset's name, the path of a scenario file, or a `Scenario`.
        seed: Makes `random` repeatable. In the task "one-channel", it picks when pairs switch.
        objective: "ee" or "rate", for `local-pricing` and the tuned rules.
        version: That of the environment in which it will play, whichever it learnt in. In version
            1, it steps towards the powers that it wants, by up to 5 dB at a time.

    Returns:
        A callable from a dict of observations to a dict of actions. Ours take both by agent or by
        role.

    Notes:
        - Python has one module for each name, so two policy files with different `network.py`
          beside them are refused in one run.
        - A .zip may hold a plain `MlpPolicy` of PPO, A2C, SAC, TD3, DDPG or DQN. It is not
          unpickled, and needs no torch. `dinkelbach` plays the other role. Write `model.zip:pair`,
          `:cellular`, `:all` or `:central` where it does not say whom it played. `as_policy` says
          what is checked.
        - A model that learnt in version 1 sends the same powers in version 0, so it can be scored
          by name and play as `others`. In a loop of your own, call its `reset()` before each
          episode. Else it takes a UE that is silent and hears only noise to be at an episode's
          start.
        - `evaluate(policy, env)` converts our own policies to `env`'s version by itself, but not
          one that is given by name. Our policies and models refuse the wrong version. Your own
          network fails on its size, unless `observe` adds exactly one number to version 0.
        - `probed-price` has a memory. Call it once for each step, with every pair of every drop,
          and in version 1 call its `reset()` for each episode.

    Examples:
        >>> env = d2d_env.parallel_env("paper")
        >>> policy = d2d_baselines.make_policy("dinkelbach", env.scenario)
        >>> policy(env.reset(seed=0)[0])["pair_0"].shape
        (3,)
    """
    source, scenario = locate(name), load_scenario(scenario)
    made = load(source, scenario, seed, objective)
    if isinstance(made, PowersFile):
        raise made.needs_its_gains()
    if is_model(made):
        raise InputError(
            f"{source.name} is a model, which takes no dict of observations. Pass "
            "d2d_train.as_policy(model)."
        )
    if is_allocator(made):
        raise InputError(
            f"{made.__name__} is an allocator: it needs every gain, so it cannot act on "
            "observations. Pass it to evaluate, or call it with (scenario, gains)."
        )
    if caution := caution_for(made, scenario):
        warn(f"{source.name} {caution}")
    return in_version(version, made, source.name)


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


def check_solver(name: str, scenario: Scenario) -> None:
    if name not in BENCHMARKS[scenario.task].solvers:
        names = ", ".join(policy_names(scenario))
        raise InputError(
            f"{name} is no method of the task {scenario.task!r}. Choose from: {names}."
        )


def caution_for(policy: Any, scenario: Scenario, drops: DropSource | None = None) -> str:
    """What to say after the name of a policy that plays far from what it was fitted to."""
    if isinstance(policy, TunedRule) and drops and drops.digest():
        return "was tuned on the scenario's own model, not on your data. It may do poorly."
    distribution = getattr(policy, "training_distribution", None)
    return (
        distribution.caution(scenario, drops)
        if isinstance(distribution, TrainingDistribution)
        else ""
    )

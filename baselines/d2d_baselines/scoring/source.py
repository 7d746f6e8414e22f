"""`locate` classifies what a user named, and `load` loads the policy, allocator or powers."""

import inspect
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from d2d_baselines.policies.allocator import is_allocator, name_of_callable
from d2d_baselines.policies.base import Policy
from d2d_baselines.policies.given_powers import PowersFile
from d2d_baselines.policies.other_version import in_version, unconverted
from d2d_baselines.policies.rules import make_rule, rule_names
from d2d_baselines.policies.trained import shipped
from d2d_baselines.policies.trained.exported import ExportedPolicy
from d2d_baselines.policies.trained.folder import DESCRIPTION_FILE, load_policy
from d2d_baselines.policies.trained.trained_policy import TrainedPolicy
from d2d_baselines.policies.tuning import TunedRule
from d2d_baselines.scoring.benchmark import BENCHMARKS, solver_names
from d2d_baselines.scoring.predictor import Model, is_model
from d2d_env import InputError, Scenario, load_scenario
from d2d_env.channels.source import DropSource
from d2d_env.errors import suggest, warn
from d2d_env.files.array_file import SUFFIXES
from d2d_env.game.rewards import check_objective
from d2d_env.inputs.plugins import import_object, is_reference, moved_files
from d2d_env.scenario.presets import ScenarioLike

PolicyLike = str | os.PathLike[str] | Callable[..., Any] | Model
Kind = Literal["rule", "solver", "shipped", "folder", "zip", "powers", "code", "object", "unknown"]
_BUILT_IN_KINDS = ("rule", "solver", "shipped")
_ARRAY_SUFFIX = "|".join(re.escape(suffix) for suffix in SUFFIXES)
# This pattern matches "powers.mat" and "powers.mat:p:drop,channel,link:w".
_POWERS_FILE = re.compile(
    rf"(?P<path>.+?(?:{_ARRAY_SUFFIX}))(?::(?P<part>[\w./,:]+))?", re.IGNORECASE
)


@dataclass(frozen=True)
class Source:
    """Where a method comes from. Creating a `Source` loads nothing.

    Attributes:
        kind: Which kind of thing the user named.
        given: The text, path or object itself.
        typed_path: The path of the user's folder or file, as they typed it.
        part: The array, axes and unit of a file of powers: "p:drop,link:W" in
            "powers.mat:p:drop,link:W".
    """

    kind: Kind
    given: Any
    typed_path: str = ""
    part: str | None = None

    @property
    def name(self) -> str:
        return name_of_callable(self.given) if self.kind == "object" else os.fspath(self.given)

    @property
    def is_built_in(self) -> bool:
        return self.kind in _BUILT_IN_KINDS

    @property
    def path(self) -> Path:
        """Where the file is now: `typed_path`, unless a sweep moved the file to a worker."""
        return moved_files.get(self.typed_path, Path(self.typed_path))

    def trained_folder(self, scenario: Scenario) -> Path | None:
        """Return the folder of a saved policy or of this scenario's shipped agent, or None."""
        if self.kind == "shipped":
            return shipped.folder_of(self.name, scenario)
        return self.path if self.kind == "folder" else None


def locate(given: PolicyLike) -> Source:
    """Classify a text, path or object as a `Source`. Only this function parses such text."""
    if not isinstance(given, str | os.PathLike):
        if callable(given) or is_model(given):
            return Source("object", given)
        raise InputError(
            f"A policy is a name, a folder or a callable, not {type(given).__name__}. Pass a "
            "function that calls it. For powers, save them, and give the file's name."
        )

    if isinstance(given, str):
        agent, _, _preset = given.partition("@")
        if given in rule_names():
            return Source("rule", given)
        if given in solver_names():
            return Source("solver", given)
        if agent in shipped.AGENTS:
            return Source("shipped", given)

    # Unlike Path, os.path does not raise for a name that is too long.
    text = os.fspath(given)
    if os.path.isdir(moved_files.get(text, text)):  # noqa: PTH112
        return Source("folder", given, typed_path=text)
    if re.search(r"\.zip(:\w+)?$", text):
        return Source("zip", given)
    if powers_match := _POWERS_FILE.fullmatch(text):
        # `package.mat:act` could also name a function, so then require that the file exists.
        exists = os.path.isfile(powers_match["path"])  # noqa: PTH113
        if exists or not is_reference(text):
            return Source(
                "powers", given, typed_path=powers_match["path"], part=powers_match["part"]
            )
    return Source("code" if is_reference(text) else "unknown", given)


def has_wildcard(text: str) -> bool:
    """Return whether the text could be a pattern for several runs."""
    return "*" in text or "?" in text


def check_is_not_also_a_folder(given: PolicyLike) -> None:
    """Raise if a name is both a built-in name and the folder of a saved policy."""
    source = locate(given)
    if source.is_built_in and Path(source.name, DESCRIPTION_FILE).is_file():
        raise InputError(
            f"{source.name} is both a built-in name and a saved policy's folder here. For yours, "
            f"write ./{source.name}. For ours, rename the folder."
        )


def load(
    source: Source,
    scenario: Scenario,
    seed: int | None,
    objective: str,
    drops: DropSource | None = None,
) -> Any:
    """Return a policy, an allocator or a `PowersFile`. Raise for a solver's name.

    If `drops` hold the user's own data, a tuned rule is tuned on those data. This applies both to a
    rule given by name and to a rule that is a saved agent's fixed player.
    """
    loaded = _load(source, scenario, seed, objective)
    is_named_rule_or_agent = source.kind in ("rule", "shipped", "folder")
    can_be_tuned = is_named_rule_or_agent or isinstance(loaded, ExportedPolicy)
    if drops and can_be_tuned:
        loaded.tune_on(drops)

    sets_powers = isinstance(loaded, PowersFile) or is_allocator(loaded)
    if sets_powers and not BENCHMARKS[scenario.task].takes_allocators:
        raise InputError(
            f"{source.name} gives powers for each slot on its own, and the task "
            f"{scenario.task!r} is scored on whole episodes. Write a policy that acts on "
            "observations, or choose a scenario of the game."
        )
    return loaded


def _load(source: Source, scenario: Scenario, seed: int | None, objective: str) -> Any:
    name = source.name
    if folder := source.trained_folder(scenario):
        saved = load_policy(folder)
        try:
            return saved.policy_for(scenario, seed)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    match source.kind:
        case "object":
            return _policy_from_object(source.given, name, scenario, seed)
        case "code":
            return _policy_from_object(import_object(name), name, scenario, seed)
        case "rule":
            return make_rule(name, scenario, seed, check_objective(objective))
        case "zip":
            raise InputError(
                f"{name} is not read, since a .zip does not hold the environment in which its "
                "model learnt. Export the model with d2d_train.as_policy(PPO.load(path), env)"
                ".save(folder), and give that folder."
            )
        case "powers":
            return PowersFile(source.path, source.part)
        case "solver":
            raise InputError(
                f"{name} is centralised: it needs every gain, so it cannot act on observations. "
                "Pass its name to evaluate, or call its solver, which docs/baselines.md lists."
            )
    if has_wildcard(name):
        raise InputError(f"{name!r} matches no folder or .py file. Only --policy takes patterns.")
    hint = suggest(name, [*rule_names(), *shipped.AGENTS, *solver_names()])
    raise InputError(f"{name!r} is no built-in policy, folder or module:callable. {hint}")


def _policy_from_object(given: Any, name: str, scenario: Scenario, seed: int | None) -> Any:
    """Return the user's object as a policy, calling it first if it is a builder."""
    loaded = _build(given, scenario) if _is_builder(given) else given
    if not (callable(loaded) or is_model(loaded)):
        raise InputError(f"{name} gives {loaded!r:.60}. Give a callable policy, or a model.")
    if isinstance(loaded, ExportedPolicy):  # Adapt it to the scenario, like a saved folder.
        return loaded.policy_for(scenario, seed)
    if isinstance(loaded, Policy):
        loaded.check_fits(scenario)
    return loaded


def _is_builder(candidate: Any) -> bool:
    """Return whether the object is a class, or a function that takes `scenario` or nothing."""
    if inspect.isfunction(candidate) and not is_allocator(candidate):
        parameters = list(inspect.signature(candidate).parameters)
        return not parameters or parameters[0] == "scenario"
    return inspect.isclass(candidate)


def _build(builder: Any, scenario: Scenario) -> Any:
    signature = inspect.signature(builder)
    arguments = {"scenario": scenario} if "scenario" in signature.parameters else {}
    try:
        signature.bind(**arguments)
    except TypeError as error:
        raise InputError(
            f"Cannot build a policy with {builder.__name__}: {error}. It may take `scenario` "
            "alone. If it maps gains to powers, mark it with @d2d_baselines.allocator."
        ) from None
    return builder(**arguments)


def make_policy(
    name: PolicyLike,
    scenario: ScenarioLike = "paper",
    seed: int | None = None,
    *,
    objective: str = "ee",
    version: int | None = None,
) -> Any:
    """Return a policy to play in a loop of your own.

    Args:
        name: A built-in name, a saved folder, a callable, "module:callable" or
            "folder/mine.py:act". A callable is either a policy, or a class or function that builds
            a policy from no arguments or from one argument named `scenario`.
        scenario: A preset's name, the path of a scenario file, or a `Scenario`.
        seed: Makes the `random` policy repeatable. In the task "one-channel", it also decides when
            pairs switch channels.
        objective: "ee" or "rate", for `local-pricing` and the tuned rules.
        version: The version of the environment in which the policy will play. By default a `Policy`
            keeps its version, which is 0 for a name or a folder. In version 1, a policy written for
            version 0 steps towards the powers that it wants, by up to 5 dB at a time.

    Returns:
        A callable from a dict of observations to a dict of actions. For a `Policy`, the dicts may
        be keyed by agent or by role.

    Notes:
        - Python imports each module name only once, so one run cannot load two policy files that
          each import a different `network.py` from their own folder.
        - A policy written for version 1 sends the same powers in version 0, but needs a `reset()`
          before each episode. Without a reset, it assumes a new episode whenever a UE is silent and
          hears only noise.
        - `probed-price` has a memory. Call it once for each step, with every pair of every drop.

    Examples:
        >>> env = d2d_env.parallel_env("paper")
        >>> policy = d2d_baselines.make_policy("dinkelbach", env.scenario)
        >>> policy(env.reset(seed=0)[0])["pair_0"].shape
        (3,)
    """
    source = locate(name)
    scenario = load_scenario(scenario)
    loaded = load(source, scenario, seed, objective)
    _check_takes_observations(loaded, source.name)
    if caution := caution_for(loaded, scenario):
        warn(f"{source.name} {caution}")
    if version is None:
        return loaded
    if not isinstance(loaded, Policy):
        raise InputError(
            f"{source.name} does not declare its version, so it cannot be converted. Leave version "
            "out, or make it a d2d_baselines.Policy."
        )
    return in_version(version, loaded)


def _check_takes_observations(loaded: Any, name: str) -> None:
    if isinstance(loaded, PowersFile):
        raise loaded.missing_gains_error()
    if is_model(loaded):
        raise InputError(
            f"{name} is a model, which takes no dict of observations. Pass "
            "d2d_train.as_policy(model)."
        )
    if is_allocator(loaded):
        raise InputError(
            f"{loaded.__name__} is an allocator: it needs every gain, so it cannot act on "
            "observations. Pass it to evaluate, or call it with (scenario, gains)."
        )


def policy_names(scenario: ScenarioLike = "paper") -> list[str]:
    """Return the names of the built-in methods that fit the scenario. `evaluate` takes any of them.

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
    """Return a warning if the policy was trained or tuned for other conditions, or else "".

    The caller puts the policy's name in front.
    """
    policy = unconverted(policy)
    if isinstance(policy, TunedRule) and drops and drops.digest() and not policy.own_data:
        return "was tuned on the scenario's model, and may do poorly on your data. Pass its name."
    if isinstance(policy, TunedRule) and policy.scenario.max_cycles != scenario.max_cycles:
        return (
            f"is tuned for max_cycles = {policy.scenario.max_cycles}, and plays "
            f"{scenario.max_cycles}. Make it for that scenario, or pass its name."
        )
    if isinstance(policy, TrainedPolicy) and policy.training_distribution:
        return policy.training_distribution.caution(scenario, drops)
    return ""

"""`WrappedEnv`: a user's environment, with our simulators found beneath its wrappers."""

import contextlib
import functools
import inspect
from collections.abc import Iterator, Mapping
from typing import Any, Protocol

import numpy as np

from d2d_baselines.policies.base import Policy, describe_differences
from d2d_baselines.policies.controller import CENTRAL, SIZE_FIELDS
from d2d_baselines.policies.other_version import InVersion1
from d2d_baselines.sb3.predictor import is_model, metadata_of
from d2d_baselines.scoring.snapshot import Snapshot
from d2d_baselines.scoring.source import locate
from d2d_env import ActionsInWatts, BatchEnv, InputError, Positions, Scenario, load_scenario
from d2d_env.channels.source import DropSource
from d2d_env.envs.adjustable import Adjustable
from d2d_env.errors import warn
from d2d_env.game.action_options import ActionOptions
from d2d_env.game.observation_options import ObservationOptions
from d2d_env.game.simulator import Simulator
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.roles import agent_names, role_of

_ALL_BUT_LENGTH = tuple(name for name in Scenario.model_fields if name != "max_cycles")


class Environment(Protocol):
    """Each library has its own arguments and results for these."""

    def reset(self, *args: Any, **kwargs: Any) -> Any: ...

    def step(self, *args: Any, **kwargs: Any) -> Any: ...


def is_environment(candidate: Any) -> bool:
    """A wrapper may define one of the two methods, and forward the other."""
    methods = ("reset", "step")
    defines_one = any(hasattr(type(candidate), name) for name in methods)
    return defines_one and all(callable(getattr(candidate, name, None)) for name in methods)


def scenario_differences(first: Scenario, second: Scenario) -> str:
    """In words, leaving out the length of an episode."""
    return "" if first is second else describe_differences(first, second, _ALL_BUT_LENGTH)


def layers_of(env: Any) -> list[Any]:
    """The environment and each one that it holds, from the outermost in."""
    layers = {id(env): env}
    to_open = [env]
    while to_open:
        for value in getattr(to_open.pop(0), "__dict__", {}).values():
            held = value.values() if isinstance(value, dict) else value
            for inner in held if isinstance(value, dict | list | tuple) else [held]:
                if is_environment(inner) and id(inner) not in layers:
                    layers[id(inner)] = inner
                    to_open += [] if isinstance(inner, Simulator) else [inner]
    return list(layers.values())


def _check_interface(env: Any) -> None:
    if hasattr(type(env), "agent_iter"):
        raise InputError(
            "This environment goes turn by turn (AEC). Pass its parallel form: a parallel_env, or "
            "pettingzoo.utils.aec_to_parallel(env)."
        )
    if hasattr(type(env), "observation_spec"):
        raise InputError(
            "This environment steps with TensorDicts. Pass the parallel_env inside it, or a "
            "batch_env with the same options, and a policy that takes their arrays."
        )


def _scenario_of(simulator: Simulator) -> Scenario:
    """That of its next episode."""
    scenario = load_scenario(simulator.options.scenario)
    n_steps = simulator.options.steps_in(scenario)
    return scenario if n_steps == scenario.max_cycles else scenario.replace(max_cycles=n_steps)


def _options_of(simulator: Simulator) -> dict[str, Any]:
    """Those that a score depends on. A copy of an environment may hold a copy of `observe`."""
    return {
        "scenario": _scenario_of(simulator).model_dump(mode="json"),
        "neighbours": simulator.observation_options.neighbours,
        "observe": simulator.layouts["pair"].n_observed,
        "version": simulator.version.number,
        "role or index": simulator.learning_ues,
        **vars(simulator.action_options),
    }


class WrappedEnv:
    """Wrappers are told by what they hold and what they give, so none is known by name.

    Attributes:
        outermost: What the user passed.
        layers: That, and every environment beneath it.
        simulators: Ours: several if a vector environment holds one for each copy.
        simulator: The first. The others have the same options.
        core: The first of our own environments, as it is without wrappers.
        scenario: Of the next episode, with that episode's `max_cycles`.
    """

    def __init__(self, env: Any) -> None:
        _check_interface(env)
        found = layers_of(env)
        self.outermost = env
        self.layers = [layer for layer in found if not isinstance(layer, Simulator)]
        self.simulators: list[Simulator] = [each for each in found if isinstance(each, Simulator)]
        if not self.simulators:
            raise InputError(
                f"{type(found[-1]).__name__} holds no environment of ours in this process, so the "
                "powers cannot be seen. Pass the same wrappers around one that runs here: "
                "make_vec_env or DummyVecEnv in place of SubprocVecEnv, SyncVectorEnv in place of "
                "AsyncVectorEnv, or SuperSuit's num_cpus=0."
            )
        self.simulator, self.scenario = self.simulators[0], _scenario_of(self.simulators[0])
        self.core = next(
            layer for layer in self.layers if isinstance(layer, Adjustable) and not layer.is_wrapper
        )
        self.n_copies = sum(simulator.n_envs for simulator in self.simulators)
        self._check_copies_are_alike()

    def _check_copies_are_alike(self) -> None:
        first = _options_of(self.simulator)
        others = list(map(_options_of, self.simulators[1:]))
        differing = [name for name in first if any(first[name] != each[name] for each in others)]
        if differing := differing or (["others"] if len(self._names_of_others()) > 1 else []):
            raise InputError(
                f"The copies in this environment differ in their {differing[0]}, so they have "
                "no one score. Pass one whose copies are alike."
            )

    def _names_of_others(self) -> set[str]:
        views = [vars(layer).get("view") for layer in self.layers if isinstance(layer, Adjustable)]
        given = [view.arguments.get("others") for view in views if view]
        return {locate(others).name for others in given if others is not None}

    def check_takes(self, policy: Any, name: str) -> None:
        if isinstance(policy, Policy | InVersion1) and self._has_rows:
            raise InputError(
                f"{name} takes a dict of observations, and this environment gives an array. Give "
                "a model or a function of that array, or score it on the scenario."
            )
        metadata, version = metadata_of(policy), self.simulator.version.number
        if metadata and metadata.environment_version != version:
            raise InputError(
                f"{name} learnt in version {metadata.environment_version}, and this environment is "
                f"of version {version}. Make it with version={metadata.environment_version}."
            )
        if is_model(policy) and isinstance(self.outermost, BatchEnv):
            raise InputError(
                f"{name} takes rows of observations, and a batch_env gives a dict by role. Pass "
                "the environment in which it learnt."
            )

    def own_data(self, will_learn: bool) -> tuple[Array | None, Positions | None]:
        """Its `gains` and `positions`, which unlike modelled drops have no held-out stream."""
        simulator, source = self.simulator, self.simulator.source
        if any(each.source.digest() != source.digest() for each in self.simulators[1:]):
            raise InputError(
                "The copies in this environment hold different gains or positions. Pass those to "
                "score on, as gains= or positions=."
            )
        if (
            simulator.stream == "training"
            and (will_learn or simulator.has_begun)
            and source.digest()
        ):
            warn(
                "These are the recorded drops that this environment trains on. If the policy "
                "learns on them, pass held-out ones as gains= or positions=."
            )
        return source.gains, source.positions

    @property
    def _has_rows(self) -> bool:
        """Whether the core is one of ours that gives arrays, and says whose they are."""
        return "view" in vars(self.core)

    @property
    def is_plain(self) -> bool:
        """Whether it is the one that a policy given by name would play in."""
        simulator = self.simulator
        options = (simulator.action_options, simulator.observation_options)
        return (
            options == (ActionOptions(), ObservationOptions())
            and not simulator.version.number
            and self.outermost is self.core
            and not getattr(self.core, "pad", False)
            and self._names_of_others() <= {"dinkelbach"}
        )

    @property
    def is_central(self) -> bool:
        return vars(self.core).get("role") == CENTRAL

    @property
    def takes_watts(self) -> bool:
        return any(isinstance(layer, ActionsInWatts) for layer in self.layers)

    @property
    def others(self) -> str:
        """The name of whatever plays the UEs that the policy does not."""
        return min(self._names_of_others(), default="a wrapper")

    @property
    def normalisers(self) -> list[Any]:
        """The layers that keep running statistics of the observations."""
        return [
            layer
            for layer in self.layers
            if "obs_rms" in (held := getattr(layer, "__dict__", {})) and held.get("norm_obs", True)
        ]

    @property
    def has_empty_statistics(self) -> bool:
        return any(getattr(layer.obs_rms, "count", 1) < 1 for layer in self.normalisers)

    @contextlib.contextmanager
    def borrowed(self, source: DropSource) -> Iterator[None]:
        """It plays that source in this block, and is afterwards as it was, even in mid-episode."""
        if differences := describe_differences(self.scenario, source.scenario, SIZE_FIELDS):
            raise InputError(
                f"The drops do not fit the environment: {differences}. Make one that fits them."
            )
        with Snapshot(self.layers).restored_afterwards():
            self._stop_learning_and_logging()
            for simulator in self.simulators:
                simulator.switch_to(source)
            yield

    def _stop_learning_and_logging(self) -> None:
        """By the switches that Stable-Baselines3's and Gymnasium's wrappers have for this."""
        for layer in [] if self.has_empty_statistics else self.normalisers:
            layer.training = layer.update_running_mean = False
        for layer in self.layers:
            if "results_writer" in getattr(layer, "__dict__", {}):
                layer.results_writer = None

    def reset(self, seed: int) -> tuple[Any, Any]:
        """The observations and infos, by any library's convention. The seed is for wrappers."""
        given = self.outermost.reset(seed=seed) if self._takes_seed else self.outermost.reset()
        infos = given[1] if isinstance(given, tuple) and len(given) == 2 else None
        holds_objects = getattr(infos, "dtype", None) == np.dtype(object)
        return given if isinstance(infos, Mapping | list) or holds_objects else (given, {})

    @functools.cached_property
    def _takes_seed(self) -> bool:
        if hasattr(type(self.outermost), "env_method"):  # A VecEnv, on which SuperSuit's fails.
            return False
        parameters = inspect.signature(self.outermost.reset).parameters.values()
        return any(each.name == "seed" or each.kind is each.VAR_KEYWORD for each in parameters)

    def step(self, actions: Any) -> tuple[Any, Any, bool]:
        """The observations, the infos, and whether any agent's episode has ended."""
        given = self.outermost.step(actions)
        if not (isinstance(given, tuple | list) and len(given) in (4, 5)):
            raise InputError(
                f"{type(self.outermost).__name__}.step must return the observations, rewards, one "
                "or two flags for the end, and infos. Pass the environment beneath it."
            )
        observations, _, *ends, infos = given
        has_ended = any(
            any(map(np.any, flags.values())) if isinstance(flags, Mapping) else np.any(flags)
            for flags in ends
        )
        return observations, infos, has_ended

    def learners_in(self, observations: Any, actions: Any = None) -> tuple[str, ...]:
        """The UEs that a policy plays, if one step's observations and actions show that."""
        agents = agent_names(self.scenario)
        if self._has_rows:
            ues = self.simulator.learning_ues
            of_role = {role: [a for a in agents if role_of(a) == role] for role in ues}
            return tuple(agent for role in ues for agent in of_role[role][ues[role]])
        for keyed in (actions, observations):  # A wrapper may fill in the actions of some UEs.
            keys = keyed if isinstance(keyed, Mapping) else ()
            if named := tuple(a for a in agents if a in keys or role_of(a) in keys):
                return named
        n_rows = [len(observations), len(actions)] if _are_rows(observations, actions) else [0]
        n_rows = [self.outermost.num_envs] if hasattr(self.outermost, "num_envs") else n_rows
        return tuple(agents) if set(n_rows) == {self.n_copies * len(agents)} else ()


def _are_rows(*given: Any) -> bool:
    return all(isinstance(each, list | tuple) or getattr(each, "ndim", 0) for each in given)

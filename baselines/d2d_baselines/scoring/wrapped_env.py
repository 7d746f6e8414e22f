"""`WrappedEnv`: a user's environment, with our simulators found beneath its wrappers."""

import functools
import inspect
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
from gymnasium.spaces import Space

from d2d_baselines.policies.base import describe_differences
from d2d_baselines.scoring.source import locate
from d2d_env import ActionsInWatts, InputError, Positions, Scenario, load_scenario
from d2d_env.envs.adjustable import Adjustable
from d2d_env.envs.central import Controller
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


def _spaces_of(env: Any, kind: str) -> list[Space]:
    space = getattr(env, f"single_{kind}_space", None) or getattr(env, f"{kind}_space", None)
    if callable(space):
        return [space(agent) for agent in getattr(env, "possible_agents", ())]
    return [space] if isinstance(space, Space) else []


class WrappedEnv:
    """Wrappers are told by what they hold and what they give, so none is known by name.

    Attributes:
        outermost: What the user passed.
        layers: That, and every environment beneath it.
        simulators: Ours: several if a vector environment holds one for each copy.
        simulator: The first. The others have the same options.
        core: The first of our own environments, as it is without wrappers.
        view: If the core gives arrays, what says whose they are. Else None.
        scenario: Of the next episode, with that episode's `max_cycles`.
    """

    def __init__(self, env: Any) -> None:
        _check_interface(env)
        found = layers_of(env)
        self.outermost = env
        self.layers = [e for e in found if hasattr(e, "__dict__") and not isinstance(e, Simulator)]
        self.simulators: list[Simulator] = [each for each in found if isinstance(each, Simulator)]
        if not self.simulators:
            raise InputError(
                f"{type(found[-1]).__name__} holds no environment of ours in this process, so the "
                "powers cannot be seen. Pass the same wrappers around one that runs here: "
                "make_vec_env or DummyVecEnv in place of SubprocVecEnv, SyncVectorEnv in place of "
                "AsyncVectorEnv, or SuperSuit's num_cpus=0. CurveCallback and as_policy take it as "
                "env=, so the model can go on learning in its own."
            )
        self.simulator, self.scenario = self.simulators[0], _scenario_of(self.simulators[0])
        self.core = next(
            layer for layer in self.layers if isinstance(layer, Adjustable) and not layer.is_wrapper
        )
        self.view: Any = vars(self.core).get("view")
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

    def own_data(self) -> tuple[Array | None, Positions | None]:
        """Its `gains` and `positions`, which unlike modelled drops have no held-out stream."""
        source = self.simulator.source
        if any(each.source.digest() != source.digest() for each in self.simulators[1:]):
            raise InputError(
                "The copies in this environment hold different gains or positions. Pass those to "
                "score on, as gains= or positions=."
            )
        return source.gains, source.positions

    def spaces(self, kind: str) -> list[Space]:
        """Return the "observation" or "action" space of each agent, or of one row or copy."""
        return _spaces_of(self.outermost, kind)

    @property
    def changes_spaces(self) -> bool:
        """Whether a wrapper gives an agent another space than the core does."""
        if not hasattr(self.outermost, "possible_agents"):
            return False
        return any(
            space not in _spaces_of(self.core, kind)
            for kind in ("observation", "action")
            for space in self.spaces(kind)
        )

    @property
    def is_central(self) -> bool:
        return isinstance(self.view, Controller)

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
        with_statistics = [layer for layer in self.layers if "obs_rms" in vars(layer)]
        return [layer for layer in with_statistics if vars(layer).get("norm_obs", True)]

    @property
    def has_empty_statistics(self) -> bool:
        return any(getattr(layer.obs_rms, "count", 1) < 1 for layer in self.normalisers)

    def reset(self, seed: int) -> tuple[Any, Any]:
        """The observations and infos, by any library's convention. The seed is for wrappers."""
        if hasattr(type(self.outermost), "env_method"):  # A VecEnv. SuperSuit's fails on a seed.
            observations = self.outermost.reset()
            # Only the layer that resets the copies fills these in.
            by_layer = [vars(layer).get("reset_infos", ()) for layer in self.layers]
            return observations, next((each for each in by_layer if any(each)), by_layer[0])
        given = self.outermost.reset(seed=seed) if self._takes_seed else self.outermost.reset()
        infos = given[1] if isinstance(given, tuple) and len(given) == 2 else None
        holds_objects = getattr(infos, "dtype", None) == np.dtype(object)
        return given if isinstance(infos, Mapping | list) or holds_objects else (given, {})

    @functools.cached_property
    def _takes_seed(self) -> bool:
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
        return observations, infos, any(map(_is_any_set, ends))

    def learners_in(self, observations: Any, actions: Any = None) -> tuple[str, ...]:
        """The UEs that a policy plays, if one step's observations and actions show that."""
        agents = agent_names(self.scenario)
        if self.view:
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


def _is_any_set(flags: Any) -> bool:
    """The flags may be by agent, and arrays of any library."""
    if isinstance(flags, Mapping):
        return any(map(_is_any_set, flags.values()))
    return bool(flags.any() if hasattr(flags, "any") else np.any(flags))


def _are_rows(*given: Any) -> bool:
    return all(isinstance(each, list | tuple) or getattr(each, "ndim", 0) for each in given)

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

_FIELDS_EXCEPT_LENGTH = tuple(name for name in Scenario.model_fields if name != "max_cycles")


class Environment(Protocol):
    """An environment of any library. The signatures of `reset` and `step` vary by library."""

    def reset(self, *args: Any, **kwargs: Any) -> Any: ...

    def step(self, *args: Any, **kwargs: Any) -> Any: ...


def is_environment(candidate: Any) -> bool:
    """Return whether the object has a `reset` and a `step`."""
    methods = ("reset", "step")
    # A wrapper's class may define only one of the two methods, and forward the other.
    defines_either = any(hasattr(type(candidate), name) for name in methods)
    return defines_either and all(callable(getattr(candidate, name, None)) for name in methods)


def scenario_differences(first: Scenario, second: Scenario) -> str:
    """Say how two scenarios differ, ignoring the episode length, or return ""."""
    return "" if first is second else describe_differences(first, second, _FIELDS_EXCEPT_LENGTH)


def layers_of(env: Any) -> list[Any]:
    """Return the environment and every environment nested in it, outermost first."""
    layers = {id(env): env}
    to_search = [env]
    while to_search:
        for inner in _environments_held_by(to_search.pop(0)):
            if id(inner) in layers:
                continue
            layers[id(inner)] = inner
            if not isinstance(inner, Simulator):
                to_search.append(inner)
    return list(layers.values())


def _environments_held_by(layer: Any) -> list[Any]:
    """Return the environments among a layer's attributes, and in its dicts, lists and tuples."""
    candidates: list[Any] = []
    for value in getattr(layer, "__dict__", {}).values():
        if isinstance(value, dict):
            candidates += value.values()
        elif isinstance(value, list | tuple):
            candidates += value
        else:
            candidates.append(value)
    return [candidate for candidate in candidates if is_environment(candidate)]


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
    """Return the scenario of the simulator's next episode, with that episode's `max_cycles`."""
    scenario = load_scenario(simulator.options.scenario)
    n_steps = simulator.options.episode_length(scenario)
    return scenario if n_steps == scenario.max_cycles else scenario.replace(max_cycles=n_steps)


def _options_of(simulator: Simulator) -> dict[str, Any]:
    """Return the simulator's options that a score depends on."""
    return {
        "scenario": _scenario_of(simulator).model_dump(mode="json"),
        "neighbours": simulator.observation_options.neighbours,
        # Copies of an `observe` function may compare unequal, so compare their output size.
        "observe": simulator.layouts["pair"].n_observed,
        "version": simulator.version.number,
        "role or index": simulator.learning_ues,
        **vars(simulator.action_options),
    }


def _spaces_of(env: Any, kind: str) -> list[Space]:
    """Return the "observation" or "action" spaces, by any library's convention."""
    space = getattr(env, f"single_{kind}_space", None) or getattr(env, f"{kind}_space", None)
    if callable(space):
        return [space(agent) for agent in getattr(env, "possible_agents", ())]
    return [space] if isinstance(space, Space) else []


class WrappedEnv:
    """An environment of ours under any wrappers.

    Other libraries' wrappers are recognised by their attributes and return values, not by class.

    Attributes:
        outermost: What the user passed.
        layers: The outermost environment, and every wrapper and environment beneath it.
        simulators: Our simulators. A vector environment may hold one for each copy.
        simulator: The first simulator. The others have the same options.
        core: The first layer that is one of our environments, and not a wrapper.
        view: If the core returns arrays, the object that maps them to UEs. Otherwise None.
        n_copies: How many episodes are played at once.
        scenario: The scenario of the next episode, with that episode's `max_cycles`.
    """

    def __init__(self, env: Any) -> None:
        _check_interface(env)
        found = layers_of(env)
        self.outermost = env
        self.layers = [
            each for each in found if hasattr(each, "__dict__") and not isinstance(each, Simulator)
        ]
        self.simulators: list[Simulator] = [each for each in found if isinstance(each, Simulator)]
        if not self.simulators:
            raise InputError(
                f"{type(found[-1]).__name__} holds no environment of ours in this process, so the "
                "powers cannot be seen. Pass the same wrappers around one that runs here: "
                "make_vec_env or DummyVecEnv in place of SubprocVecEnv, SyncVectorEnv in place of "
                "AsyncVectorEnv, or SuperSuit's num_cpus=0. CurveCallback and as_policy take it as "
                "env=, so the model can go on learning in its own."
            )
        self.simulator = self.simulators[0]
        self.scenario = _scenario_of(self.simulator)
        self.core = next(
            layer for layer in self.layers if isinstance(layer, Adjustable) and not layer.is_wrapper
        )
        self.view: Any = vars(self.core).get("view")
        self.n_copies = sum(simulator.n_envs for simulator in self.simulators)
        self._check_copies_are_alike()

    def _check_copies_are_alike(self) -> None:
        first = _options_of(self.simulator)
        rest = [_options_of(simulator) for simulator in self.simulators[1:]]
        differing = [name for name in first if any(first[name] != each[name] for each in rest)]
        if len(self._fixed_player_names()) > 1:
            differing.append("others")
        if differing:
            raise InputError(
                f"The copies in this environment differ in their {differing[0]}, so they have "
                "no one score. Pass one whose copies are alike."
            )

    def _fixed_player_names(self) -> set[str]:
        """Return the names of the fixed players of all copies."""
        views = [vars(layer).get("view") for layer in self.layers if isinstance(layer, Adjustable)]
        players = [view.arguments.get("others") for view in views if view]
        return {locate(player).name for player in players if player is not None}

    def own_data(self) -> tuple[Array | None, Positions | None]:
        """Return the `gains` and `positions` with which the environment was made."""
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
        """Whether a wrapper changes any agent's observation or action space."""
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
        """The name of the fixed player of the UEs that the policy does not play."""
        return min(self._fixed_player_names(), default="a wrapper")

    @property
    def normalisers(self) -> list[Any]:
        """The layers that keep running statistics of the observations."""
        layers_with_statistics = [layer for layer in self.layers if "obs_rms" in vars(layer)]
        return [layer for layer in layers_with_statistics if vars(layer).get("norm_obs", True)]

    @property
    def has_empty_statistics(self) -> bool:
        return any(getattr(layer.obs_rms, "count", 1) < 1 for layer in self.normalisers)

    def reset(self, seed: int) -> tuple[Any, Any]:
        """Return the first observations and infos, by any library's convention.

        The seed affects only the wrappers, since a `Recording` chooses the drops.
        """
        if hasattr(type(self.outermost), "env_method"):
            return self._reset_vec_env()
        returned = self.outermost.reset(seed=seed) if self._takes_seed else self.outermost.reset()
        has_infos = isinstance(returned, tuple) and len(returned) == 2 and _are_infos(returned[1])
        return returned if has_infos else (returned, {})

    def _reset_vec_env(self) -> tuple[Any, Any]:
        observations = self.outermost.reset()  # No seed, since SuperSuit's VecEnv fails on one.
        # Only the layer that resets the copies fills in its `reset_infos`, so find that layer.
        infos_by_layer = [vars(layer).get("reset_infos", ()) for layer in self.layers]
        filled_infos = [infos for infos in infos_by_layer if any(infos)]
        return observations, filled_infos[0] if filled_infos else infos_by_layer[0]

    @functools.cached_property
    def _takes_seed(self) -> bool:
        parameters = inspect.signature(self.outermost.reset).parameters.values()
        return any(each.name == "seed" or each.kind is each.VAR_KEYWORD for each in parameters)

    def step(self, actions: Any) -> tuple[Any, Any, bool]:
        """Return the next observations, the infos, and whether any agent's episode has ended."""
        returned = self.outermost.step(actions)
        if not (isinstance(returned, tuple | list) and len(returned) in (4, 5)):
            raise InputError(
                f"{type(self.outermost).__name__}.step must return the observations, rewards, one "
                "or two flags for the end, and infos. Pass the environment beneath it."
            )
        observations, _rewards, *end_flags, infos = returned
        has_ended = any(_is_any_set(flags) for flags in end_flags)
        return observations, infos, has_ended

    def learners_in(self, observations: Any, actions: Any = None) -> tuple[str, ...]:
        """Return the UEs that a policy plays, or () if one step's data do not reveal them."""
        agents = agent_names(self.scenario)
        if self.view:
            learners = []
            for role, ues in self.simulator.learning_ues.items():
                role_agents = [agent for agent in agents if role_of(agent) == role]
                learners += role_agents[ues]
            return tuple(learners)

        # Check the actions first, since a wrapper may supply the actions of some observed UEs.
        for step_data in (actions, observations):
            keys = step_data if isinstance(step_data, Mapping) else ()
            named = tuple(agent for agent in agents if agent in keys or role_of(agent) in keys)
            if named:
                return named

        return tuple(agents) if self._has_a_row_for_each_ue(observations, actions) else ()

    def _has_a_row_for_each_ue(self, observations: Any, actions: Any) -> bool:
        n_ues = self.n_copies * self.scenario.n_ues
        if hasattr(self.outermost, "num_envs"):
            return self.outermost.num_envs == n_ues
        return all(_are_rows(rows) and len(rows) == n_ues for rows in (observations, actions))


def _are_infos(candidate: Any) -> bool:
    is_array_of_objects = getattr(candidate, "dtype", None) == np.dtype(object)
    return isinstance(candidate, Mapping | list) or is_array_of_objects


def _is_any_set(flags: Any) -> bool:
    """Return whether any flag is true. `flags` is an array of any library, or a dict by agent."""
    if isinstance(flags, Mapping):
        return any(_is_any_set(agent_flags) for agent_flags in flags.values())
    return bool(flags.any() if hasattr(flags, "any") else np.any(flags))


def _are_rows(candidate: Any) -> bool:
    return isinstance(candidate, list | tuple) or getattr(candidate, "ndim", 0) > 0

"""`as_policy`: a user's own Stable-Baselines3 model as a policy for `evaluate`."""

import contextlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.vec_env import SubprocVecEnv, VecNormalize

from d2d_baselines import make_policy
from d2d_baselines.envs.fixed_players import FixedPlayers, check_given, trimmed
from d2d_baselines.policies.base import PolicyFunction, layout_given_to
from d2d_baselines.policies.controller import CENTRAL, ControllerPolicy
from d2d_baselines.policies.interface import action_options_of, observation_options_of, reset_policy
from d2d_baselines.policies.other_version import FirstStep, as_chosen, as_learnt
from d2d_baselines.policies.trained.mlp import as_played
from d2d_baselines.policies.trained.network import AsLearnt
from d2d_baselines.sb3.predictor import UNTRAINED, takes_masks
from d2d_baselines.sb3.provenance import (
    MODEL_ROLES,
    Verdict,
    check_metadata_fits,
    choose_role,
    describe_doubt,
    distribution_of,
    learnt_layout,
    learnt_scenario,
    verdict_on_observations,
    verdict_on_states,
)
from d2d_baselines.scoring.source import PolicyLike, locate
from d2d_env import InputError, Scenario, load_scenario
from d2d_env.envs.central import controller_action_space, controller_space
from d2d_env.errors import warn
from d2d_env.game.action_options import PLAIN_ACTIONS, ActionOptions, PowerLevels
from d2d_env.game.guard import GuardOption
from d2d_env.game.observation_options import ObservationOptions, ObserveFunction
from d2d_env.game.spaces import SpaceMetadata, observation_space
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.presets import ScenarioLike
from d2d_env.scenario.roles import ROLES, role_of, roles_of
from d2d_train.learnt import Learnt
from d2d_train.saving import save_model
from d2d_train.wrappers import Wrapping, wrapping_of


class _Predictor:
    """The model under its wrappers, for the same rows through one episode."""

    def __init__(self, learnt: Learnt) -> None:
        self._model, self._deterministic = learnt.model, learnt.deterministic
        self._observers = [make() for make in reversed(learnt.wrapping.observers)]
        self._action_changes = learnt.wrapping.action_changes
        self._is_discrete = learnt.acting.levels is not None
        self._memory: Any = None
        self._has_begun = False

    def __call__(self, rows: Array) -> Array:
        starts, self._has_begun = np.full(len(rows), not self._has_begun), True
        for observe in self._observers:
            rows = observe(rows)
        actions, self._memory = self._model.predict(rows, self._memory, starts, self._deterministic)
        for change in self._action_changes:
            actions = change(actions)
        return actions if self._is_discrete else np.clip(actions, -1, 1)


class ModelController(ControllerPolicy):
    def __init__(self, learnt: Learnt, scenario: Scenario) -> None:
        super().__init__(scenario, learnt.acting, distribution_of(learnt.metadata))
        self._learnt, self.observe = learnt, learnt.observing.observe
        self.reset()

    def reset(self) -> None:
        self._predictor = _Predictor(self._learnt)

    def act(self, states: Array) -> Array:
        return self._predictor(states)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        raise InputError(
            "A policy's folder holds each UE's own network, and no model of Central-v0. Use "
            "model.save, and give that .zip to --policy."
        )


class ModelPolicy(AsLearnt):
    """The model plays its role, and `others` any other."""

    def __init__(self, learnt: Learnt, scenario: Scenario, others: PolicyFunction) -> None:
        super().__init__(scenario)
        self._learnt, self._role, self._others = learnt, learnt.role, others
        self.neighbours, self.observe = learnt.observing.neighbours, learnt.observing.observe
        self.training_distribution = distribution_of(learnt.metadata)
        self._plays_all = self._role == "all" or roles_of(scenario) == [self._role]
        learners = ROLES if self._plays_all else [self._role]
        self.declare({r: learnt.acting if r in learners else PLAIN_ACTIONS for r in ROLES})
        self._others_options = observation_options_of(others, scenario)
        check_given(self._others_options, learnt.observing)
        self._first_step = FirstStep(scenario)
        self._forget()

    def reset(self) -> None:
        self._forget()
        self._first_step.reset()

    def _forget(self) -> None:
        self._predictors = {role: _Predictor(self._learnt) for role in ROLES}
        self._batched_others: FixedPlayers | None = None
        reset_policy(self._others)

    def act(self, role: str, observations: Array) -> Array:
        given, acting = layout_given_to(self, role, observations), self._learnt.acting
        learnt = self._learnt.layout
        if learnt.version:
            observations = self._first_step(role, given, observations)
        rows = as_learnt(learnt, given, role, observations)
        outputs = self._predictors[role](rows.reshape(-1, rows.shape[-1]))
        outputs = outputs.reshape(observations.shape[:-1] + (() if acting.levels else (-1,)))
        chosen = as_chosen(learnt, given, acting, observations, outputs)
        return chosen if self.levels else as_played(chosen, acting, given, observations)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Store the model for `make_policy` and `--policy`, with its normalising and its options.

        The folder holds no code and no pickle, and plays without torch. What it cannot hold, such
        as a recurrent network, stacked frames or `observe`, is refused.

        Args:
            folder: A new or empty folder, or one that holds only its learning curve.

        Returns:
            That folder's path.
        """
        return save_model(Path(folder), self._learnt, self.scenario, self._others)

    def __call__(self, observations: Mapping[str, Array]) -> dict[str, Array]:
        if self._plays_all:
            return super().__call__(observations)
        own = {key: value for key, value in observations.items() if role_of(key) == self._role}
        actions, others = super().__call__(own), self._others
        theirs = {}
        for key, value in observations.items():
            seen = np.asarray(value)
            theirs[key] = trimmed(
                seen,
                layout_given_to(self, role_of(key), seen),
                self._others_options,
            )
        if any(role in observations for role in ROLES):
            if self._batched_others is None:
                self._batched_others = FixedPlayers(
                    others, self.scenario, self._others_options, theirs
                )
                self._batched_others.reset()
            others = self._batched_others
        elif action_options_of(others) != PLAIN_ACTIONS:
            raise InputError(
                "others has guard or levels of its own. Call this policy by role, or score it."
            )
        return {**others(theirs), **actions}


def _attribute_of(env: Any, wrapping: Wrapping, name: str) -> Any:
    """What the training environment says of itself, or None."""
    if wrapping.innermost is not None:
        return getattr(
            wrapping.innermost, name, "all" if getattr(wrapping.innermost, "pad", False) else None
        )
    is_remote = isinstance(getattr(env, "unwrapped", None), SubprocVecEnv)
    return env.get_attr(name, 0)[0] if is_remote and env.has_attr(name) else None


def _check_spaces(
    model: BaseAlgorithm,
    scenario: Scenario,
    role: str,
    space: Box,
    action_space: Any,
    wrapping: Wrapping,
) -> None:
    rows = np.zeros((1, *space.shape), np.float32)
    with contextlib.suppress(ValueError):  # The shape then differs below.
        for make in reversed(wrapping.observers):
            rows = make()(rows)
    if model.observation_space.shape != rows.shape[1:]:
        raise InputError(
            f"The model takes observations of shape {model.observation_space.shape}, but role "
            f"{role!r} with n_cellular = {scenario.n_channels} has {rows.shape[1:]}. Check both. "
            "If it stacked frames, pass env=. If it observed more, pass neighbours= or observe=."
        )
    bounds: list[tuple[Any, Array, list]] = [
        (model.observation_space, space.high, wrapping.observers)
    ]
    if isinstance(action_space, Box) and isinstance(model.action_space, Box):
        bounds.append((model.action_space, np.ones(()), wrapping.action_changes))
    elif model.action_space != action_space and not wrapping.action_changes:
        raise InputError(
            f"The model acts in {model.action_space}, and this role in {action_space}. Pass the "
            "levels= that it learnt with, or any wrapped environment as env=."
        )
    for theirs, bound, known_changes in bounds:
        is_ours = (
            isinstance(theirs, Box)
            and bound.shape in ((), theirs.shape)
            and (theirs.low == -bound).all()
            and (theirs.high == bound).all()
        )
        if not (is_ours or known_changes or wrapping.innermost):
            raise InputError(
                f"The model has the space {theirs}, so it learnt under a wrapper. Pass the "
                "wrapped environment as env=, or use evaluate(model, env)."
            )


def _last_observations(model: Any) -> Array | None:
    last = model._last_obs
    return None if last is None else last.reshape(len(last), -1)


def _doubt(model: Any, wrapping: Wrapping, verdict: Verdict, is_live: bool) -> str | None:
    """A sign that a loaded model learnt under other wrappers than those it will play under."""
    if not model.num_timesteps:  # It has left no sign of any wrapper.
        is_normalised = wrapping.normalize and wrapping.normalize.norm_obs
        statistics = " If you did, load its VecNormalize too." if is_normalised else ""
        return f"The model {UNTRAINED}{statistics}"
    # An on-policy model keeps an original observation under VecNormalize, and only then.
    is_on_policy = isinstance(model, OnPolicyAlgorithm)
    had_normalize = is_on_policy and model._last_original_obs is not None
    if (normalize := wrapping.normalize) and normalize.norm_obs:
        if is_on_policy and not had_normalize:
            return "The model learnt without VecNormalize, but plays under it. Take that away."
        if not is_live and normalize.obs_rms.count < normalize.num_envs + 1:
            return "This VecNormalize has seen next to nothing. Load the one that the model had."
    if wrapping.observers:
        return None
    if verdict is Verdict.OURS:
        return None
    if had_normalize and not normalize:
        return "The model learnt under VecNormalize, but plays without it. Pass normalize=."
    if is_live and verdict is not Verdict.NOT_OURS:
        return None
    return (
        f"The model is given our observations as they are, but {describe_doubt(verdict)}. Pass "
        "any such wrapper as env=, and load the model itself with no env: that keeps the evidence."
    )


def _doubt_of_play(model: Any, deterministic: bool) -> str | None:
    if takes_masks(model):
        return (
            "The model learnt with action masks, and as_policy plays it without. Use "
            "evaluate(model, env), with the environment that gives them."
        )
    if not deterministic and (model.use_sde or getattr(model, "exploration_rate", 0)):
        return (
            "With deterministic=False, this model explores once for all drops, so its intervals "
            "are too narrow. Leave that out, or use evaluate(policy, env) with a policy that "
            "explores for each row."
        )
    return None


def as_policy(
    model: BaseAlgorithm,
    scenario: ScenarioLike | None = None,
    role: str | None = None,
    others: PolicyLike | None = None,
    *,
    normalize: VecNormalize | None = None,
    deterministic: bool = True,
    env: Any = None,
    neighbours: int | None = None,
    observe: ObserveFunction | None = None,
    guard: GuardOption | None = None,
    levels: PowerLevels = None,
) -> Any:
    """A Stable-Baselines3 model as a policy, to save it or to play it without its environment.

    To score a model, `evaluate(model, env)` is simpler, and takes any wrapper.

    While the model holds its training environment, its scenario, role, wrappers and options are
    found there, but not `others`. A loaded model's space holds its role, `neighbours`, `guard` and
    `levels`. Pass it `env`, or else `scenario` and any `normalize` and `observe`.

    Args:
        model: A Stable-Baselines3 model.
        scenario: The one to play.
        role: Whom the model plays: "pair", "cellular", "all", or "central" for a model of
            `D2D/Central-v0`, which is listed as knowing everything.
        others: What plays the other role: by default, `dinkelbach`.
        normalize: The `VecNormalize` that the model learnt under.
        deterministic: Whether it takes its likeliest action.
        env: The wrapped environment that it learnt in, in place of `scenario` and `normalize`.
        neighbours: As in its environment.
        observe: Likewise.
        guard: True, False or "feasible": by default, as it learnt.
        levels: As in its environment.

    Returns:
        A policy for `evaluate`, whose `save(folder)` stores a plain MLP. Recurrent models and
        stacked frames keep their state until its `reset()`. It takes version 0's observations,
        whichever the model learnt on: `make_policy` converts it to version 1.

    Notes:
        - It redoes normalising, frame stacking, and rescaled or transformed observations and
          actions, and refuses other wrappers. Under a `SubprocVecEnv`, pass any `observe`.
          `PPO.load` unpickles, so load only your own files.
        - A model with `levels` that plays every UE gives integers: play it in
          `parallel_env(levels=p.levels, guard=p.guard, neighbours=p.neighbours)`. Any other gives
          final actions, guarded if it learnt so. A model of `D2D/Central-v0` plays only the size of
          network that it learnt.
        - It warns of an untrained model, and of a masked one, which it plays without masks. With
          `deterministic=False`, it warns of gSDE and DQN, which explore once for all drops.
        - Our observation spaces carry metadata on the role, the scenario and the options, and a
          saved model keeps it. A model of another task, other fields or another number of channels
          is refused. One with no metadata, or no clear role, brings a warning.
        - A wrapper can keep that metadata too, so the model's last observation is also checked. One
          that we could not have given brings a warning, and as a .zip is refused. Other caps or
          rates bring a warning, as does no last observation.
        - These go unnoticed: a wrapper that changes actions and keeps their space, one that leaves
          the cap and the minimum rate as they are and the rest plausible, and one that is lost
          while you pass another.
        - A model that goes on learning in a new environment keeps its first metadata. To renew
          that, set `model.observation_space = env.observation_space` before you save it.
        - `save` refuses a recurrent or other custom network, gSDE, wrappers that do more than
          normalise, `observe`, `others` that is your code or a changed rule, `deterministic=False`,
          and a model of `D2D/Central-v0`.
        - A saved folder is pooled unasked only if the model still held its environment, and all its
          settings could be recorded. Action noise, a class or reward of your own, a trained
          `others` and most wrappers cannot be. What a callback or an earlier `learn` changed goes
          unseen, so give such runs labels.
        - If its actions are continuous, and the statistics show that it met one cap alone, the
          folder acts in watts under other caps. The live model does not.
    """
    # A model that has just learnt still holds that environment, so only clear signs count.
    is_live = env is None and model.get_env() is not None and model._last_obs is not None
    env = model.get_env() if env is None else env
    wrapping = wrapping_of(env, normalize)
    metadata = SpaceMetadata.find(vars(model.observation_space))
    scenario = scenario or _attribute_of(env, wrapping, "scenario")
    if scenario is None:
        raise InputError("The model does not say which scenario it learnt. Pass scenario=.")
    role = role or _attribute_of(env, wrapping, "role")
    if is_live and wrapping.innermost is not None:
        metadata = None  # It is that of the model's first environment, and we see its latest.
    if metadata and role in (None, *MODEL_ROLES):
        role = choose_role("The model", metadata, _last_observations(model), role)
    if role is None:
        raise InputError(
            'The model does not say which role it learnt. Pass role="pair", "cellular", "all" or '
            '"central".'
        )
    if role not in MODEL_ROLES:
        raise InputError(
            f'A model plays role "pair", "cellular", "all" or "central", not {role!r}.'
        )
    scenario = load_scenario(scenario)
    if observe is None and wrapping.innermost is not None:  # A function may not cross processes.
        observe = wrapping.innermost.simulator.observation_options.observe
    if neighbours is None:
        neighbours = _attribute_of(env, wrapping, "neighbours")
    if neighbours is None and metadata:
        neighbours = metadata.neighbours
    observing = ObservationOptions(neighbours or 0, observe)
    version = metadata.environment_version if metadata else 0
    if wrapping.innermost is not None:
        version = wrapping.innermost.simulator.version.number
    n_observed = observing.layouts(scenario)["pair"].n_observed
    layout = learnt_layout(scenario, role, observing.neighbours, version, n_observed)
    if metadata:
        check_metadata_fits("The model", metadata, scenario, role)
        if (metadata.neighbours, metadata.n_observed) != (layout.neighbours, layout.n_observed):
            raise InputError(
                f"The model learnt with neighbours={metadata.neighbours} and "
                f"{metadata.n_observed} numbers of observe=, not {layout.neighbours} and "
                f"{layout.n_observed}. Pass the same."
            )
    space = (
        controller_space(scenario, layout.n_observed)
        if role == CENTRAL
        else observation_space(layout)
    )
    found = metadata.action_options if metadata else ActionOptions()
    if wrapping.innermost is not None:
        found = wrapping.innermost.simulator.action_options
    acting = ActionOptions(
        found.guard if guard is None else guard, found.levels if levels is None else levels
    )
    action_space = (
        controller_action_space(scenario, acting)
        if role == CENTRAL
        else acting.space(layout.n_channels)
    )
    _check_spaces(model, scenario, role, space, action_space, wrapping)
    if env is None and not metadata:
        warn(
            "The model does not say what it learnt on. It is assumed to be the role "
            f"{role!r} of the task {scenario.task!r}, with neighbours={layout.neighbours}."
        )
    last = _last_observations(model)
    if role == CENTRAL:
        verdict = verdict_on_states(last, scenario, space.shape[0])
    else:
        verdict = verdict_on_observations(
            last, layout, [scenario, learnt_scenario(metadata)] if metadata else [scenario]
        )
    for doubt in (_doubt(model, wrapping, verdict, is_live), _doubt_of_play(model, deterministic)):
        if doubt:
            warn(doubt)
    if wrapping.innermost is not None and metadata is None:
        simulator = wrapping.innermost.simulator
        metadata = SpaceMetadata.of(role, simulator, layout)
    learnt = Learnt(
        model, role, wrapping, observing, layout, acting, deterministic, metadata, is_live
    )
    if (distribution := distribution_of(metadata)) and (caution := distribution.caution(scenario)):
        warn(f"The model {caution}")
    if role == CENTRAL:
        if others not in (None, "dinkelbach"):
            warn("others has no effect here, because a controller plays every UE.")
        return ModelController(learnt, scenario)
    aim = metadata.objective if metadata else "ee"
    view = getattr(wrapping.innermost, "view", None)
    if others is None and role != "all" and view and view.arguments["others"] != "dinkelbach":
        warn(
            f"The model learnt beside {locate(view.arguments['others']).name}, and dinkelbach will "
            "play the other role. Pass others= to choose."
        )
    fixed = make_policy(others or "dinkelbach", scenario, seed=0, objective=aim)
    return ModelPolicy(learnt, scenario, fixed)

"""The rewards, each a function from a batch's `Links` to one number for each UE.

Each task declares the rewards that a UE earns for itself. Every task also offers "team" and
"difference", which count the other UEs' results too. A user may pass a reward function instead.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from d2d_env.errors import InputError, check_number, suggest, warn
from d2d_env.game.harm import check_harm, harm_to_others
from d2d_env.game.task import Task
from d2d_env.inputs.arrays import Array, as_real_array, read_only
from d2d_env.inputs.plugins import import_callable, is_reference
from d2d_env.inputs.validated import in_lower_case
from d2d_env.physics.links import Links
from d2d_env.scenario.fields import Scenario

RewardFunction = Callable[[Links], Array]

_COOPERATIVE_REWARDS = ("team", "difference")


class Reward:
    """A built-in or user-defined reward, minus `qos_penalty` times each UE's rate shortfall."""

    def __init__(
        self,
        scenario: Scenario,
        task: Task,
        reward: str | RewardFunction,
        qos_penalty: float,
        objective: str,
        cellular_weight: float,
    ) -> None:
        self._task = task
        self._objective = check_objective(objective, task.objectives)
        self._qos_penalty = check_number("qos_penalty", qos_penalty)
        weights = ue_weights(scenario, cellular_weight)
        self._weights = None if cellular_weight == 1 else weights
        self._function = self._choose_function(reward)

        name = _reward_name(reward)
        if name == "difference":
            check_harm(scenario, self._objective)
        if name not in _COOPERATIVE_REWARDS:
            self._check_no_team_options(name)
        if self._qos_penalty and not task.radio.min_rate.any():
            warn("qos_penalty has no effect here, because no UE has a minimum rate.")

    def __call__(self, links: Links) -> Array:
        """Return each UE's reward, (copies, UEs)."""
        rewards = self._function(links)
        if self._qos_penalty:
            rewards = rewards - self._qos_penalty * self._task.shortfall(links)
        return rewards

    def _team(self, links: Links) -> Array:
        """Return the sum of all UEs' contributions, once for each UE."""
        contributions = self._weighted(self._task.contribution(links, self._objective))
        total = contributions.sum(axis=1, keepdims=True)
        return np.repeat(total, contributions.shape[1], axis=1)

    def _difference(self, links: Links) -> Array:
        """Return each UE's contribution, minus what its interference costs the other UEs."""
        contributions = self._weighted(self._task.contribution(links, self._objective))
        value_of_rate = self._weighted(self._task.value_of_rate(links, self._objective))
        return contributions - harm_to_others(links, value_of_rate)

    def _weighted(self, values_by_ue: Array) -> Array:
        return values_by_ue if self._weights is None else self._weights * values_by_ue

    def _choose_function(self, reward: str | RewardFunction) -> RewardFunction:
        """Return the function for a built-in name, a user's function, or "module:function"."""
        cooperative_rewards = {"team": self._team, "difference": self._difference}
        built_in_rewards = _own_rewards(self._task) | cooperative_rewards
        name = _reward_name(reward)
        if name in built_in_rewards:
            return built_in_rewards[name]
        if callable(reward):
            return _CheckedReward(reward)
        if isinstance(reward, str) and is_reference(reward):
            return _CheckedReward(import_callable(reward))

        if name in Task.own_rewards:  # The paper's game has this reward, but this task does not.
            choices = ", ".join(built_in_rewards)
            raise InputError(
                f"The reward {reward!r} is the game's, in which each slot stands alone. For the "
                f"task {self._task.name!r}, choose from: {choices}."
            )
        raise InputError(f"Unknown reward {reward!r}. {suggest(reward, built_in_rewards)}")

    def _check_no_team_options(self, reward_name: str | None) -> None:
        """Raise if `cellular_weight` is set, and warn if the reward ignores `objective`."""
        if self._weights is not None:
            raise InputError(
                'cellular_weight acts only on the rewards "team" and "difference". Choose one '
                "of those, or leave it at 1."
            )
        if self._objective not in ("ee", reward_name):
            warn(
                "objective has no effect on this reward, which is neither team nor difference. "
                "Only scores, fixed players and pictures follow it."
            )


class _CheckedReward:
    """A wrapper that passes read-only links to a user's reward function, and checks the result."""

    def __init__(self, function: RewardFunction) -> None:
        self._function = function

    def __call__(self, links: Links) -> Array:
        result = self._function(links.map(read_only))
        rewards = as_real_array(result, "the reward function's result")
        if rewards.shape != links.ee.shape or not np.isfinite(rewards).all():
            first_values = rewards.ravel()[:8]
            raise InputError(
                f"The reward function must return finite numbers of shape {links.ee.shape}, one "
                f"per copy and UE. It returned shape {rewards.shape}: {first_values}."
            )
        return rewards.copy()


def _own_rewards(task: Task) -> dict[str, RewardFunction]:
    """Return the function for each reward that the task declares, by name."""
    functions: dict[str, RewardFunction] = {}
    for name, attribute_or_class in task.own_rewards.items():
        if isinstance(attribute_or_class, str):
            functions[name] = operator.attrgetter(attribute_or_class)
        else:
            functions[name] = attribute_or_class(task.radio)
    return functions


def _reward_name(reward: Any) -> str | None:
    """Return a reward's name in lower case, or None if the reward is not given as text."""
    return in_lower_case(reward) if isinstance(reward, str) else None


def check_objective(objective: Any, known: Iterable[str] = Task.objectives) -> str:
    """Check that the objective is a known one, and return its name in lower case."""
    name = in_lower_case(objective)
    if name not in known:
        raise InputError(
            f"There is no objective {objective!r} in this task. {suggest(objective, known)}"
        )
    return name


def effective_objective_of(reward: Any, objective: str, task: type[Task]) -> str:
    """Return the objective that fixed players (UEs that do not learn) optimise, and pictures show.

    That is `objective`, except that the reward "rate" implies the objective "rate".
    """
    if _reward_name(reward) == "rate" and "rate" in task.objectives:
        return "rate"
    return in_lower_case(objective)


def ue_weights(scenario: Scenario, cellular_weight: float) -> Array:
    """Check `cellular_weight`, and return each UE's weight in the objective."""
    if check_number("cellular_weight", cellular_weight) == 0:
        raise InputError("cellular_weight must be above 0. To ignore cellular UEs, give 1e-6.")
    if cellular_weight != 1 and not scenario.n_cells:
        warn("cellular_weight has no effect here, because n_cells is 0.")

    is_pair = np.arange(scenario.n_ues) < scenario.n_pairs
    return np.where(is_pair, 1.0, cellular_weight)

"""`FixedPlayers`: the policy that plays the UEs that do not learn, given as `others`.

The environment's options are the learners'. So this policy's own are applied here.
"""

import weakref
from collections.abc import Mapping
from typing import Any

from d2d_baselines.policies.base import Policy, declared_layout, declared_options
from d2d_baselines.policies.other_version import in_version, unconverted
from d2d_baselines.policies.rules import Rule
from d2d_baselines.policies.trained.mlp import as_played
from d2d_baselines.policies.trained.network import TrainedPolicy
from d2d_baselines.scoring.borrowing import copy_of
from d2d_baselines.scoring.source import PolicyLike, caution_for, load, locate
from d2d_env import InputError
from d2d_env.errors import warn
from d2d_env.game.action_options import PLAIN_ACTIONS, ActionOptions
from d2d_env.game.actions import check_action_keys, check_finite_actions, check_role_actions
from d2d_env.game.simulator import Simulator
from d2d_env.inputs.arrays import Array

_GENERATORS = ("Generator", "RandomState", "Random")  # Of NumPy, torch and Python.
# By a policy's id, the fixed players whose episodes its own memory follows.
_FIRST_TO_PLAY: weakref.WeakValueDictionary[int, "FixedPlayers"] = weakref.WeakValueDictionary()


class FixedPlayers:
    """Maps version 0's observations by role to final actions."""

    def __init__(self, others: PolicyLike, simulator: Simulator) -> None:
        self._source = locate(others)
        self._simulator = simulator
        self._load()
        self._check_can_observe()

    def _load(self) -> None:
        source, simulator = self._source, self._simulator
        self._scenario = simulator.scenario
        self._objective = simulator.options.aim
        policy = load(source, self._scenario, None, self._objective, simulator.source)
        if not isinstance(policy, Policy) or hasattr(policy, "make_env"):
            raise InputError(
                f"{source.name} cannot play as others, which takes a built-in policy's name, a "
                "saved folder, or a d2d_baselines.Policy with no make_env. For a "
                "Stable-Baselines3 model, pass d2d_train.as_policy(model)."
            )
        declared = declared_options(policy)
        self._action_options = ActionOptions(declared["guard"], declared["levels"])
        self.policy = in_version(0, policy)
        if caution := caution_for(policy, self._scenario, simulator.source):
            warn(f"{source.name} {caution}")

    def _check_can_observe(self) -> None:
        policy, given = self.policy, self._simulator.observation_options
        if policy.neighbours > given.neighbours:
            raise InputError(
                f"others reads {policy.neighbours} neighbours' reports, and the learner "
                f"{given.neighbours}. Pass neighbours={policy.neighbours}, or choose another "
                "policy."
            )
        if policy.observe not in (None, given.observe):
            raise InputError(
                "others has an observe function that the learner has not. Pass that same function "
                "as observe=, or choose another policy."
            )

    def reset(self) -> None:
        """Start an episode, on the drops that the simulator has just begun."""
        simulator = self._simulator
        if simulator.scenario is not self._scenario or simulator.options.aim != self._objective:
            self._load()  # A curriculum has moved on.
        self._playing = playing = self._with_own_memory()
        if isinstance(playing, Rule | TrainedPolicy) and playing is not self._source.given:
            playing.reseed(int(simulator.random.uniform("others").flat[0] * 2**52))
        playing.reset()

    def _with_own_memory(self) -> Policy:
        """Return the policy, or a copy if another environment's episodes are in its memory.

        The copy is new in each episode, so it follows a policy that learns. It draws from the
        policy's own generators, or it would repeat its random numbers.
        """
        policy, given = self.policy, unconverted(self.policy)
        has_memory = type(policy).reset is not Policy.reset
        if not has_memory or _FIRST_TO_PLAY.setdefault(id(given), self) is self:
            return policy
        generators = [each for each in vars(given).values() if type(each).__name__ in _GENERATORS]
        return copy_of(policy, {id(each): each for each in generators})

    def __call__(self, observations: Mapping[str, Array]) -> Mapping[str, Any]:
        shown = {
            role: self._simulator.layouts[role].convert(seen, declared_layout(self.policy, role))
            for role, seen in observations.items()
        }
        if self._action_options == PLAIN_ACTIONS:
            return self._playing(shown)
        # The guard needs the observations, and the policy may write to its own.
        chosen = self._playing({role: seen.copy() for role, seen in shown.items()})
        roles = [role for role, seen in shown.items() if seen.size]
        check_action_keys(chosen, roles, list(shown))
        return {role: self._final_actions(role, shown[role], chosen[role]) for role in roles}

    def _final_actions(self, role: str, seen: Array, chosen: Any) -> Array:
        options, layout = self._action_options, declared_layout(self.policy, role)
        if options.levels is None:
            shape = (*seen.shape[:2], layout.n_channels)
            checked = check_role_actions(role, chosen, shape).reshape(shape)
            check_finite_actions(role, checked)
        else:
            whose = f"the {role} actions of others"
            checked = options.check_choices(whose, chosen, seen.shape[:2], layout.n_channels)
        return as_played(checked, options, layout, seen)

"""`FixedPlayers`: the policy that plays the UEs that do not learn, given as `others`.

The environment's options are the learners'. So this policy's own are applied here.
"""

import copy
import weakref
from collections.abc import Mapping
from typing import Any

from d2d_baselines.policies.base import Policy, declared_layout, declared_options
from d2d_baselines.policies.other_version import in_version, unconverted
from d2d_baselines.policies.rules import Rule
from d2d_baselines.policies.trained.mlp import as_played
from d2d_baselines.scoring.source import PolicyLike, caution_for, load, locate
from d2d_env import InputError
from d2d_env.errors import warn
from d2d_env.game.action_options import PLAIN_ACTIONS, ActionOptions
from d2d_env.game.actions import check_action_keys, check_finite_actions, check_role_actions
from d2d_env.game.simulator import Simulator
from d2d_env.inputs.arrays import Array

# By a policy's id, the fixed players whose episodes its own memory follows.
_FIRST_TO_PLAY: weakref.WeakValueDictionary[int, "FixedPlayers"] = weakref.WeakValueDictionary()


class FixedPlayers:
    """Maps version 0's observations by role to final actions, for one scenario and objective."""

    def __init__(self, others: PolicyLike, simulator: Simulator) -> None:
        self._simulator = simulator
        self.scenario = simulator.scenario
        self.objective = simulator.options.aim
        source = locate(others)
        self._is_named_rule = source.kind == "rule"
        policy = load(source, self.scenario, None, self.objective)
        if not isinstance(policy, Policy) or hasattr(policy, "make_env"):
            raise InputError(
                f"{source.name} cannot play as others, which takes a built-in policy's name, a "
                "saved folder, or a d2d_baselines.Policy with no make_env. For a "
                "Stable-Baselines3 model, pass d2d_train.as_policy(model)."
            )
        declared = declared_options(policy)
        self._action_options = ActionOptions(declared["guard"], declared["levels"])
        self.policy = in_version(0, policy)
        self._check_can_observe()
        if caution := caution_for(policy, self.scenario, simulator.source):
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
        policy = self.policy
        if self._is_named_rule and isinstance(policy, Rule):  # So `random` follows the seed.
            policy.reseed(int(self._simulator.random.uniform("others").flat[0] * 2**52))
        has_memory = type(policy).reset is not Policy.reset
        is_shared = _FIRST_TO_PLAY.setdefault(id(unconverted(policy)), self) is not self
        # One object may be given to several environments, and their episodes must not mix.
        self._playing = copy.deepcopy(policy) if has_memory and is_shared else policy
        self._playing.reset()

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

"""`FixedPlayers`: the policy that plays the UEs that do not learn, given as `others`.

The environment applies its `guard` and `levels` options only to the learners. So if the fixed
policy declares a guard or levels, this module applies them.
"""

import weakref
from collections.abc import Mapping
from typing import Any

from d2d_baselines.policies.base import Policy, declared_layout, declared_options
from d2d_baselines.policies.other_version import in_version, unconverted
from d2d_baselines.policies.rules import Rule
from d2d_baselines.policies.trained.mlp import apply_action_options
from d2d_baselines.policies.trained.trained_policy import TrainedPolicy
from d2d_baselines.scoring.borrowing import copy_of
from d2d_baselines.scoring.source import PolicyLike, caution_for, load, locate
from d2d_env import InputError
from d2d_env.errors import warn
from d2d_env.game.action_checks import check_action_keys, check_finite_actions, check_role_actions
from d2d_env.game.action_options import PLAIN_ACTIONS, ActionOptions
from d2d_env.game.simulator import Simulator
from d2d_env.inputs.arrays import Array

# The class names of the random generators of NumPy, torch and Python.
_GENERATOR_CLASS_NAMES = ("Generator", "RandomState", "Random")
_N_SEEDS = 2**52  # A seed is made from one uniform draw, which has 52 random bits.

# Several environments may be given the same policy, but the policy can remember only one episode.
# This maps `id(policy)` to the `FixedPlayers` that uses the original object. Every other
# `FixedPlayers` uses a copy.
_MEMORY_OWNERS: weakref.WeakValueDictionary[int, "FixedPlayers"] = weakref.WeakValueDictionary()


class FixedPlayers:
    """A callable that maps version 0 observations to actions, both keyed by role.

    The actions are *final*: the policy's levels and guard have already been applied.
    """

    def __init__(self, others: PolicyLike, simulator: Simulator) -> None:
        self._source = locate(others)
        self._simulator = simulator
        self._load_policy()
        self._check_can_observe()

    def _load_policy(self) -> None:
        """Make the policy for the simulator's current scenario and objective."""
        source = self._source
        drops = self._simulator.source
        self._scenario = self._simulator.scenario
        self._objective = self._simulator.options.effective_objective
        policy = load(source, self._scenario, seed=None, objective=self._objective, drops=drops)
        if not isinstance(policy, Policy) or hasattr(policy, "make_env"):
            raise InputError(
                f"{source.name} cannot play as others, which takes a built-in policy's name, a "
                "saved folder, or a d2d_baselines.Policy with no make_env. For a "
                "Stable-Baselines3 model, pass d2d_train.as_policy(model)."
            )

        options = declared_options(policy)
        self._action_options = ActionOptions(options["guard"], options["levels"])
        self.policy = in_version(number=0, policy=policy)
        caution = caution_for(policy, self._scenario, drops)
        if caution:
            warn(f"{source.name} {caution}")

    def _check_can_observe(self) -> None:
        """Raise if the policy reads something that the learners' environment does not provide."""
        policy = self.policy
        provided = self._simulator.observation_options
        if policy.neighbours > provided.neighbours:
            raise InputError(
                f"others reads {policy.neighbours} neighbours' reports, and the learner "
                f"{provided.neighbours}. Pass neighbours={policy.neighbours}, or choose another "
                "policy."
            )
        if policy.observe not in (None, provided.observe):
            raise InputError(
                "others has an observe function that the learner has not. Pass that same function "
                "as observe=, or choose another policy."
            )

    def reset(self) -> None:
        """Prepare the policy for the episode that the simulator has just started."""
        simulator = self._simulator
        if (
            simulator.scenario is not self._scenario
            or simulator.options.effective_objective != self._objective
        ):
            self._load_policy()  # A curriculum has changed the scenario or the objective.

        policy = self._policy_with_own_memory()
        self._episode_policy = policy
        is_users_object = policy is self._source.given  # A user's own object is never reseeded.
        if isinstance(policy, Rule | TrainedPolicy) and not is_users_object:
            draw = simulator.random.uniform("others").flat[0]
            policy.reseed(int(draw * _N_SEEDS))
        policy.reset()

    def _policy_with_own_memory(self) -> Policy:
        """Return the policy, or a copy if another environment is using the policy's memory.

        A new copy is made for each episode, so that it has the latest weights of a learning policy.
        """
        policy = self.policy
        has_memory = type(policy).reset is not Policy.reset
        if not has_memory:
            return policy
        original = unconverted(policy)
        memory_owner = _MEMORY_OWNERS.setdefault(id(original), self)
        if memory_owner is self:
            return policy

        # The copy shares the original's random generators. If the generators were copied too, every
        # copy would draw the same random numbers.
        generators_by_id = {
            id(attribute): attribute
            for attribute in vars(original).values()
            if type(attribute).__name__ in _GENERATOR_CLASS_NAMES
        }
        return copy_of(policy, generators_by_id)

    def __call__(self, observations: Mapping[str, Array]) -> Mapping[str, Any]:
        inputs = {role: self._to_policy_layout(role, rows) for role, rows in observations.items()}
        if self._action_options == PLAIN_ACTIONS:
            return self._episode_policy(inputs)

        # Copy the observations: the policy may modify them, and the guard reads them afterwards.
        chosen = self._episode_policy({role: rows.copy() for role, rows in inputs.items()})
        roles_with_ues = [role for role, rows in inputs.items() if rows.size]
        check_action_keys(chosen, roles_with_ues, list(inputs))
        return {
            role: self._final_actions(role, inputs[role], chosen[role]) for role in roles_with_ues
        }

    def _to_policy_layout(self, role: str, observations: Array) -> Array:
        """Return the simulator's observations without the numbers that the policy does not read."""
        simulator_layout = self._simulator.layouts[role]
        return simulator_layout.convert(observations, declared_layout(self.policy, role))

    def _final_actions(self, role: str, observations: Array, chosen: Any) -> Array:
        """Check the actions that the policy chose for a role, and apply its levels and guard."""
        options = self._action_options
        layout = declared_layout(self.policy, role)
        n_envs, n_ues = observations.shape[:2]
        if options.levels is None:
            shape = (n_envs, n_ues, layout.n_channels)
            checked = check_role_actions(role, chosen, shape).reshape(shape)
            check_finite_actions(role, checked)
        else:
            label = f"the {role} actions of others"
            checked = options.check_choices(label, chosen, (n_envs, n_ues), layout.n_channels)
        return apply_action_options(checked, options, layout, observations)

"""`AsLearnt`: a policy whose `guard` and `levels` are those that its networks learnt with."""

from collections.abc import Sequence

from d2d_baselines.policies.base import Policy
from d2d_baselines.policies.trained.experience import Experience
from d2d_env import InputError
from d2d_env.game.action_options import ActionOptions, PowerLevels


class AsLearnt(Policy):
    """If every role learnt with the same `levels`, so has the policy, and it gives whole numbers.

    Otherwise its actions are final: in [-1, 1], and guarded where a network learnt so.
    """

    levels: PowerLevels = None
    experience: Experience | None = None
    _guard = False

    def declare(self, options_by_role: Sequence[ActionOptions]) -> None:
        self._guard = any(options.guard for options in options_by_role)
        self.levels = options_by_role[0].levels if len(set(options_by_role)) == 1 else None

    @property
    def guard(self) -> bool:
        return self._guard

    @guard.setter
    def guard(self, value: bool) -> None:
        if value != self._guard:
            raise InputError(
                f"This policy was made with guard={self._guard}, and keeps that. For the other, "
                "use as_policy(model, guard=...), or train with or without the guard."
            )

    @property
    def guards_itself(self) -> bool:
        return self._guard and not self.levels

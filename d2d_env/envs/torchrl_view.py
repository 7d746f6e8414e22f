"""`batch_env` as one batched TorchRL environment, with a group for each role. Needs torchrl."""

from collections.abc import Callable
from typing import Any

import torch
from gymnasium.spaces import Discrete
from tensordict import TensorDict
from torchrl.data import Bounded, Categorical, Composite, Unbounded
from torchrl.envs import EnvBase

from d2d_env.envs.adjustable import Adjustable
from d2d_env.envs.batch import BatchEnv, ByRole
from d2d_env.errors import InputError
from d2d_env.game.spaces import state_space
from d2d_env.scenario.roles import agent_names, role_of, roles_of

_ENDS = ("done", "terminated", "truncated")


def _action_spec(space: Any, shape: tuple[int, int]) -> Any:
    if isinstance(space, Discrete):
        return Categorical(int(space.n), shape, dtype=torch.int64)
    return Bounded(-1.0, 1.0, (*shape, *space.shape))


class TorchRLEnv(Adjustable, EnvBase):
    """Each copy has drops of its own, and all end together."""

    def __init__(self, batch: BatchEnv, seed: int | None, device: Any) -> None:
        super().__init__(device=device, batch_size=[batch.n_envs])
        self.batch, self.simulator, scenario = batch, batch.simulator, batch.scenario
        self._set_seed(seed)
        self.group_map = {
            role: [a for a in agent_names(scenario) if role_of(a) == role]
            for role in roles_of(scenario)
        }

        def by_role(name: str, make: Callable[[str, tuple[int, int]], Any]) -> Composite:
            shapes = {role: (batch.n_envs, len(agents)) for role, agents in self.group_map.items()}
            groups = {
                role: Composite({name: make(role, shape)}, shape=shape)
                for role, shape in shapes.items()
            }
            return Composite(groups, shape=self.batch_size)

        seen = by_role(
            "observation",
            lambda role, shape: Unbounded((*shape, *batch.observation_space(role).shape)),
        )
        seen["state"] = Unbounded((batch.n_envs, *state_space(scenario).shape))
        self.observation_spec = seen
        self.action_spec = by_role(
            "action", lambda role, shape: _action_spec(batch.action_space(role), shape)
        )
        self.reward_spec = by_role("reward", lambda role, shape: Unbounded((*shape, 1)))
        flags = {name: Categorical(2, (batch.n_envs, 1), dtype=torch.bool) for name in _ENDS}
        self.done_spec = Composite(flags, shape=self.batch_size)

    def _set_seed(self, seed: int | None) -> None:
        if seed is not None:
            self.simulator.seed(seed)

    def _reset(
        self, tensordict: Any = None, seed: int | None = None, options: Any = None, **others: Any
    ) -> TensorDict:
        if others:
            raise InputError(f"reset takes seed and options. Leave out {', '.join(others)}.")
        if tensordict is not None and not tensordict.get("_reset", torch.ones(1)).all():
            raise InputError("All copies reset together. Reset without a mask.")
        observations = self.batch.reset(seed, options)
        return self._pack(observations, None, is_over=False)

    def _step(self, tensordict: Any) -> TensorDict:
        actions = {
            role: tensordict[role, "action"].detach().cpu().numpy() for role in self.group_map
        }
        observations, rewards, is_over, _ = self.batch.step(actions)
        return self._pack(observations, rewards, bool(is_over))

    def _pack(self, observations: ByRole, rewards: ByRole | None, is_over: bool) -> TensorDict:
        ends = (is_over, is_over and self.batch.terminates, is_over and not self.batch.terminates)
        fields: dict[str, Any] = {
            name: torch.full((self.batch.n_envs, 1), flag)
            for name, flag in zip(_ENDS, ends, strict=True)
        }
        for role in self.group_map:
            group = {"observation": torch.tensor(observations[role])}
            if rewards is not None:
                group["reward"] = torch.tensor(rewards[role][..., None], dtype=torch.float32)
            fields[role] = TensorDict(group, observations[role].shape[:2])
        return TensorDict(
            fields | {"state": torch.tensor(self.batch.state())},
            self.batch_size,
            device=self.device,
        )

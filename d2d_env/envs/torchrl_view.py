"""A batch as one TorchRL environment, with a group for each role. This module needs torchrl."""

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


class TorchRLEnv(Adjustable, EnvBase):
    """A batched TorchRL environment. Each copy plays different drops, and all end together."""

    def __init__(self, batch: BatchEnv, seed: int | None, device: Any) -> None:
        super().__init__(device=device, batch_size=[batch.n_envs])
        self.batch = batch
        self.simulator = batch.simulator
        self._set_seed(seed)

        agents = agent_names(batch.scenario)
        self.group_map = {
            role: [agent for agent in agents if role_of(agent) == role]
            for role in roles_of(batch.scenario)
        }
        self._set_up_specs()

    def _set_up_specs(self) -> None:
        """Declare the shape and type of each observation, action, reward and end flag."""
        batch = self.batch
        observations = {}
        actions = {}
        rewards = {}
        for role, agents in self.group_map.items():
            shape = (batch.n_envs, len(agents))
            observation = Unbounded((*shape, *batch.observation_space(role).shape))
            action = _action_spec(batch.action_space(role), shape)
            observations[role] = Composite({"observation": observation}, shape=shape)
            actions[role] = Composite({"action": action}, shape=shape)
            rewards[role] = Composite({"reward": Unbounded((*shape, 1))}, shape=shape)
        observations["state"] = Unbounded((batch.n_envs, *state_space(batch.scenario).shape))

        end_flags = {
            name: Categorical(2, (batch.n_envs, 1), dtype=torch.bool)
            for name in ("done", "terminated", "truncated")
        }
        self.observation_spec = Composite(observations, shape=self.batch_size)
        self.action_spec = Composite(actions, shape=self.batch_size)
        self.reward_spec = Composite(rewards, shape=self.batch_size)
        self.done_spec = Composite(end_flags, shape=self.batch_size)

    def _set_seed(self, seed: int | None) -> None:
        if seed is not None:
            self.simulator.seed(seed)

    def _reset(
        self, tensordict: Any = None, seed: int | None = None, options: Any = None, **unknown: Any
    ) -> TensorDict:
        if unknown:
            unknown_names = ", ".join(unknown)
            raise InputError(f"reset takes seed and options. Leave out {unknown_names}.")
        if tensordict is not None:
            reset_mask = tensordict.get("_reset", torch.ones(1))
            if not reset_mask.all():
                raise InputError("All copies reset together. Reset without a mask.")

        observations = self.batch.reset(seed, options)
        return self._to_tensordict(observations, rewards=None, is_over=False)

    def _step(self, tensordict: Any) -> TensorDict:
        actions = {
            role: tensordict[role, "action"].detach().cpu().numpy() for role in self.group_map
        }
        observations, rewards, is_over, _ = self.batch.step(actions)
        return self._to_tensordict(observations, rewards, is_over=bool(is_over))

    def _to_tensordict(
        self, observations: ByRole, rewards: ByRole | None, is_over: bool
    ) -> TensorDict:
        """Return the result of a step or a reset as a `TensorDict`. A reset has no rewards."""
        flag_shape = (self.batch.n_envs, 1)
        entries: dict[str, Any] = {
            "done": torch.full(flag_shape, is_over),
            "terminated": torch.full(flag_shape, is_over and self.batch.terminates),
            "truncated": torch.full(flag_shape, is_over and not self.batch.terminates),
        }
        for role in self.group_map:
            group = {"observation": torch.tensor(observations[role])}
            if rewards is not None:
                group["reward"] = torch.tensor(rewards[role][..., None], dtype=torch.float32)
            entries[role] = TensorDict(group, batch_size=observations[role].shape[:2])

        entries["state"] = torch.tensor(self.batch.state())
        return TensorDict(entries, self.batch_size, device=self.device)


def _action_spec(space: Any, shape: tuple[int, int]) -> Any:
    """Return the spec of a group's actions, given one UE's space and the shape (copies, UEs)."""
    if isinstance(space, Discrete):
        return Categorical(int(space.n), shape, dtype=torch.int64)
    return Bounded(-1.0, 1.0, (*shape, *space.shape))

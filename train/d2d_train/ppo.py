"""PPO in which all learning roles act in one rollout, each with a network of its own.

Stable-Baselines3's PPO has one fixed set of rows and one kind of action. This one takes turns on
networks of any size, chooses sleep beside the powers, and skips UEs that are done.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from d2d_baselines import Policy
from d2d_baselines.policies.trained.design import Design
from d2d_baselines.policies.trained.network import Network
from d2d_env import BatchEnv
from d2d_env.game.shapes import Blocks
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.roles import role_slice, roles_of
from d2d_train.advantages import (
    cost_of_answers,
    generalised_advantages,
    less_twins,
    rescaled,
    standardised,
)
from d2d_train.networks import ChannelNetwork
from d2d_train.settings import TrainingSettings

_CLIP_RANGE = 0.2
_MAX_GRADIENT_NORM = 0.5
_ADVANTAGE_DECAY = 0.8
_CRITIC_WIDTH = 64
_SLEEP_ENTROPY = 0.01


class Rollout(NamedTuple):
    """One role's samples. Each field has the steps, the copies and the UEs first."""

    inputs: Any
    actions: Any
    is_awake: Any
    may_sleep: Any
    log_probability: Any
    is_playing: Any
    earned: Any  # So far in the episode. Only the critic sees it.


class Agent(nn.Module):
    """One role's actor, and a critic if the twins alone cannot stand in for it."""

    def __init__(self, n_channels: int, design: Design, settings: TrainingSettings) -> None:
        super().__init__()
        self.design, self._settings, n_inputs = design, settings, design.n_inputs
        self.pays_for_answers = settings.answers
        self.log_std = nn.Parameter(torch.full((n_channels,), math.log(settings.exploration)))
        self.actor = ChannelNetwork(settings.width, n_inputs, 1 + design.can_sleep)
        self._actor_parameters = list(self.parameters())
        self.critic: nn.Module | None = None
        if settings.discount or not settings.twins:
            self.critic = nn.Sequential(
                nn.Linear(2 * n_inputs + 1, _CRITIC_WIDTH),
                nn.ReLU(),
                nn.Linear(_CRITIC_WIDTH, _CRITIC_WIDTH),
                nn.ReLU(),
                nn.Linear(_CRITIC_WIDTH, 1),
            )
            self.register_buffer("value_scale", torch.zeros(()))
        self.optimizer = torch.optim.Adam(self.parameters(), fused=True)

    def _choices(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """The mean of each channel's action, and the log-odds of being awake."""
        outputs = self.actor(inputs).view(*inputs.shape[:2], -1)
        return outputs[..., 0].tanh(), outputs[..., -1].sum(dim=1)

    def _log_probability(
        self, choices: tuple[Tensor, Tensor], actions: Tensor, is_awake: Tensor, may_sleep: Tensor
    ) -> Tensor:
        (means, log_odds), log_std = choices, self.log_std.mean()
        of_powers = (-0.5 * ((actions - means) / log_std.exp()).square() - log_std).sum(dim=1)
        if not self.design.can_sleep:
            return of_powers
        of_waking = nn.functional.logsigmoid(torch.where(is_awake, log_odds, -log_odds))
        return is_awake * of_powers + may_sleep * of_waking

    @torch.no_grad()
    def explore(
        self, blocks: Blocks, earned: Array, random: torch.Generator
    ) -> tuple[Array, Rollout]:
        shape, design = blocks.own.shape[:2], self.design
        inputs = torch.from_numpy(design.inputs(blocks)).flatten(0, 1)
        means, log_odds = choices = self._choices(inputs)
        actions = means + self.log_std.mean().exp() * torch.randn(means.shape, generator=random)
        may_sleep = torch.from_numpy(~design.must_send(blocks).ravel())
        is_awake = ~may_sleep | (torch.rand(log_odds.shape, generator=random) < log_odds.sigmoid())
        played = design.finish(
            blocks, actions.numpy().reshape(*shape, -1), is_awake.numpy().reshape(shape)
        )
        chosen = (actions, is_awake, may_sleep)
        known = (
            torch.tensor(array.ravel())
            for array in (design.is_playing(blocks), earned.astype(np.float32))
        )
        return played, Rollout(inputs, *chosen, self._log_probability(choices, *chosen), *known)

    def learn(
        self, steps: list[Rollout], rewards: Array, learning_rate: float, random: torch.Generator
    ) -> None:
        """`rewards` is (steps, copies, UEs)."""
        settings, samples = self._settings, Rollout(*map(torch.cat, zip(*steps, strict=True)))
        kept = samples.is_playing.nonzero()[:, 0]
        advantages = rescaled(rewards, settings, self.design.task)
        if self.critic:
            advantages, summaries, targets = self._criticise(samples, advantages)
        advantages = less_twins(advantages, settings).ravel()
        advantages[kept.numpy()] = standardised(advantages[kept.numpy()])
        columns = (*samples[:5], torch.tensor(advantages, dtype=torch.float32))
        self.optimizer.param_groups[0]["lr"] = learning_rate
        for _ in range(settings["passes"]):
            shuffled = kept[torch.randperm(len(kept), generator=random)]
            for batch in shuffled.tensor_split(math.ceil(len(kept) / settings["batch_size"])):
                loss = self._actor_loss(*(column.index_select(0, batch) for column in columns))
                if self.critic:
                    loss = loss + nn.functional.mse_loss(
                        self.critic(summaries[batch])[:, 0], targets[batch]
                    )
                self.optimizer.zero_grad()
                loss.backward()
                nn.utils.clip_grad_norm_(self._actor_parameters, _MAX_GRADIENT_NORM, foreach=True)
                self.optimizer.step()

    def _actor_loss(
        self,
        inputs: Tensor,
        actions: Tensor,
        is_awake: Tensor,
        may_sleep: Tensor,
        old: Tensor,
        advantages: Tensor,
    ) -> Tensor:
        choices = self._choices(inputs)
        ratio = (
            (self._log_probability(choices, actions, is_awake, may_sleep) - old).clamp(max=10).exp()
        )
        clipped = ratio.clamp(1 - _CLIP_RANGE, 1 + _CLIP_RANGE)
        loss = -torch.minimum(ratio * advantages, clipped * advantages).mean()
        if self.design.can_sleep:
            entropy = nn.functional.softplus(choices[1]) - choices[1] * choices[1].sigmoid()
            loss = loss - _SLEEP_ENTROPY * entropy.mean()
        return loss

    @torch.no_grad()
    def _criticise(self, samples: Rollout, rewards: Array) -> tuple[Array, Tensor, Tensor]:
        """Advantages, and the critic's inputs and targets."""
        own: Any = self
        discount = self._settings["discount"]
        if own.value_scale == 0:
            own.value_scale.fill_(
                np.abs(rewards.sum(axis=0) if discount else rewards).mean() + 1e-12
            )
        rewards = rewards / own.value_scale.item()
        earned = (samples.earned[:, None] / own.value_scale).asinh() * bool(discount)
        summaries = torch.cat(
            [samples.inputs.mean(dim=1), samples.inputs.amin(dim=1), earned], dim=1
        )
        values = (
            torch.cat([own.critic(part)[:, 0] for part in summaries.split(4096)])
            * samples.is_playing
        )
        values, is_playing = (
            t.numpy().reshape(rewards.shape) for t in (values, samples.is_playing)
        )
        advantages = generalised_advantages(rewards, values, is_playing, discount, _ADVANTAGE_DECAY)
        return (
            advantages,
            summaries,
            torch.tensor((advantages + values).ravel(), dtype=torch.float32),
        )

    def network(self) -> Network:
        return self.actor.in_numpy(self.design)

    def tensors(self) -> dict[str, Array]:
        """The weights and the optimiser's moments, flat, as safetensors stores them."""
        flat = {f"agent/{name}": value.numpy() for name, value in self.state_dict().items()}
        for index, moments in self.optimizer.state_dict()["state"].items():
            flat |= {f"optimizer/{index}/{name}": value.numpy() for name, value in moments.items()}
        return flat

    def restore(self, flat: Mapping[str, Array]) -> None:
        weights, optimizer = {}, self.optimizer.state_dict()
        for key, array in flat.items():
            part, *path = key.split("/")
            if part == "agent":
                weights[path[0]] = torch.tensor(array)
            else:
                optimizer["state"].setdefault(int(path[0]), {})[path[1]] = torch.tensor(array)
        self.load_state_dict(weights)
        self.optimizer.load_state_dict(optimizer)


def learn_episode(
    agents: Mapping[str, Agent], others: Policy, env: BatchEnv, seed: int, learning_rate: float
) -> None:
    """All randomness follows from `seed`, so a resumed run needs no generator's state."""
    random, scenario, simulator = torch.Generator().manual_seed(seed), env.scenario, env.simulator
    observations, earned = env.reset(seed), np.zeros((env.n_envs, scenario.n_ues))
    steps: dict[str, list[Rollout]] = {role: [] for role in agents if role in roles_of(scenario)}
    rewards = []
    while not simulator.is_over:
        actions = others({role: seen for role, seen in observations.items() if role not in steps})
        costs: dict[str, Any] = dict.fromkeys(steps, 0.0)
        for role in steps:
            blocks = simulator.layout.shapes[role].split(observations[role])
            actions[role], step = agents[role].explore(
                blocks, earned[:, role_slice(scenario, role)], random
            )
            steps[role].append(step)
            if agents[role].pays_for_answers:
                costs[role] = cost_of_answers(blocks, actions[role])
        observations, by_role, _, _ = env.step(actions)
        rewards.append({role: by_role[role] - costs[role] for role in steps})
        earned += simulator.task.worth(simulator.links, env.objective)[0]
    for role in steps:
        agents[role].learn(
            steps[role], np.stack([step[role] for step in rewards]), learning_rate, random
        )

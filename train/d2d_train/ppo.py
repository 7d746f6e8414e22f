"""PPO in which all learning roles act in one rollout, each with a network of its own.

Stable-Baselines3's PPO has one fixed set of rows and one kind of action. This one takes turns on
networks of any size, chooses sleep beside the powers, and skips UEs that are done.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from d2d_baselines import Policy
from d2d_baselines.policies.trained.features_and_head import FeaturesAndHead
from d2d_baselines.policies.trained.network import Network
from d2d_env import BatchEnv
from d2d_env.game.fields import Fields
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.roles import role_slice, roles_of
from d2d_train.advantages import (
    cost_of_answers,
    generalised_advantages,
    rescaled,
    standardised,
    subtract_group_baseline,
)
from d2d_train.networks import ChannelNetwork
from d2d_train.optimizer_state import flat_moments, restore_moments
from d2d_train.settings import TrainingSettings

_CLIP_RANGE = 0.2  # This and the next are the usual values for PPO.
_MAX_GRADIENT_NORM = 0.5
_ADVANTAGE_DECAY = 0.8  # GAE's lambda.
_SLEEP_ENTROPY_BONUS = 0.01  # Keeps a UE trying both sleep and waking.
_MOST_LOG_RATIO = 10  # So that one sample far from the old policy cannot overflow the loss.
_CRITIC_WIDTH = 64
_CRITIC_BLOCK = 4096  # Samples at a time, so that its layers stay in the processor's cache.


class Choices(NamedTuple):
    """What the actor says, for each sample."""

    mean_actions: Tensor  # (samples, channels)
    log_odds_awake: Tensor


class Samples(NamedTuple):
    """One role's. Each field has the samples first: by step, then by copy, then by UE."""

    inputs: Tensor  # (samples, channels, inputs)
    actions: Tensor  # (samples, channels), before the guard.
    is_awake: Tensor
    may_sleep: Tensor
    log_probability: Tensor  # Of these choices, under the policy that made them.
    is_playing: Tensor
    earned: Tensor  # So far in the episode. Only the critic sees it.

    def select(self, rows: Tensor) -> "Samples":
        return Samples._make(field.index_select(0, rows) for field in self)


class Critique(NamedTuple):
    advantages: Array  # (steps, copies, UEs)
    critic_inputs: Tensor  # By sample, as are the values that the critic should have given.
    value_targets: Tensor


def clipped_loss(log_ratios: Tensor, advantages: Tensor) -> Tensor:
    """PPO's loss: -mean(min(r A, clip(r) A)), where r is the new probability over the old."""
    ratios = log_ratios.clamp(max=_MOST_LOG_RATIO).exp()
    clipped = ratios.clamp(1 - _CLIP_RANGE, 1 + _CLIP_RANGE)
    return -torch.minimum(ratios * advantages, clipped * advantages).mean()


def _entropy_of_coin(log_odds: Tensor) -> Tensor:
    return nn.functional.softplus(log_odds) - log_odds * log_odds.sigmoid()


def _new_critic(n_inputs: int) -> nn.Module:
    """It sees the mean and the least of each input over the channels, and what was earned."""
    return nn.Sequential(
        nn.Linear(2 * n_inputs + 1, _CRITIC_WIDTH),
        nn.ReLU(),
        nn.Linear(_CRITIC_WIDTH, _CRITIC_WIDTH),
        nn.ReLU(),
        nn.Linear(_CRITIC_WIDTH, 1),
    )


class Agent(nn.Module):
    """One role's actor, and a critic if the group baseline cannot stand in for it."""

    value_scale: Tensor  # The critic's unit: the usual size of a return in the first episode.

    def __init__(
        self, n_channels: int, features_and_head: FeaturesAndHead, settings: TrainingSettings
    ) -> None:
        super().__init__()
        self.features_and_head, self.settings = features_and_head, settings
        # The channels share one spread, which is the mean of these.
        self.log_std = nn.Parameter(torch.full((n_channels,), math.log(settings.exploration)))
        self.actor = ChannelNetwork(
            settings.width, features_and_head.n_inputs, 1 + features_and_head.can_sleep
        )
        self._actor_parameters = list(self.parameters())
        self.critic: nn.Module | None = None
        if settings.discount or not settings.twins:
            self.critic = _new_critic(features_and_head.n_inputs)
            self.register_buffer("value_scale", torch.zeros(()))
        self.optimizer = torch.optim.Adam(self.parameters(), fused=True)

    def choices(self, inputs: Tensor) -> Choices:
        outputs = self.actor(inputs).view(*inputs.shape[:2], -1)
        return Choices(outputs[..., 0].tanh(), outputs[..., -1].sum(dim=1))

    def log_probability(
        self, choices: Choices, actions: Tensor, is_awake: Tensor, may_sleep: Tensor
    ) -> Tensor:
        """Up to a constant: of normal actions if awake, and of a coin if the UE could sleep."""
        log_std = self.log_std.mean()
        deviations = (actions - choices.mean_actions) / log_std.exp()
        of_actions = (-0.5 * deviations.square() - log_std).sum(dim=1)
        if not self.features_and_head.can_sleep:
            return of_actions
        log_odds = torch.where(is_awake, choices.log_odds_awake, -choices.log_odds_awake)
        return is_awake * of_actions + may_sleep * nn.functional.logsigmoid(log_odds)

    @torch.no_grad()
    def explore(
        self, fields: Fields, earned: Array, random: torch.Generator
    ) -> tuple[Array, Samples]:
        """The actions to play, and one step's samples. `earned` is (copies, UEs)."""
        features_and_head = self.features_and_head
        inputs = torch.from_numpy(features_and_head.inputs(fields)).flatten(0, 1)
        choices = self.choices(inputs)
        noise = torch.randn(choices.mean_actions.shape, generator=random)
        actions = choices.mean_actions + self.log_std.mean().exp() * noise
        may_sleep = torch.from_numpy(~features_and_head.must_send(fields).ravel())
        wakes = torch.rand(len(inputs), generator=random) < choices.log_odds_awake.sigmoid()
        is_awake = wakes | ~may_sleep
        played = features_and_head.finish(
            fields,
            actions.numpy().reshape(*earned.shape, -1),
            is_awake.numpy().reshape(earned.shape),
        )
        return played, Samples(
            inputs=inputs,
            actions=actions,
            is_awake=is_awake,
            may_sleep=may_sleep,
            log_probability=self.log_probability(choices, actions, is_awake, may_sleep),
            is_playing=torch.tensor(features_and_head.is_playing(fields).ravel()),
            earned=torch.tensor(earned.ravel(), dtype=torch.float32),
        )

    def learn(
        self, steps: list[Samples], rewards: Array, learning_rate: float, random: torch.Generator
    ) -> None:
        """From one episode, whose `rewards` are (steps, copies, UEs)."""
        settings = self.settings
        samples = Samples._make(map(torch.cat, zip(*steps, strict=True)))
        playing = samples.is_playing.nonzero()[:, 0]
        rewards = rescaled(rewards, settings, self.features_and_head.task)
        critique = self._criticise(self.critic, samples, rewards) if self.critic else None
        flat = subtract_group_baseline(
            critique.advantages if critique else rewards, settings.group_size
        ).ravel()
        flat[playing.numpy()] = standardised(flat[playing.numpy()])
        advantages = torch.tensor(flat, dtype=torch.float32)

        self.optimizer.param_groups[0]["lr"] = learning_rate
        for _ in range(settings["passes"]):
            shuffled = playing[torch.randperm(len(playing), generator=random)]
            for batch in shuffled.tensor_split(math.ceil(len(playing) / settings["batch_size"])):
                loss = self.actor_loss(samples.select(batch), advantages.index_select(0, batch))
                if self.critic and critique:
                    values = self.critic(critique.critic_inputs[batch])[:, 0]
                    loss = loss + nn.functional.mse_loss(values, critique.value_targets[batch])
                self.optimizer.zero_grad()
                loss.backward()
                nn.utils.clip_grad_norm_(self._actor_parameters, _MAX_GRADIENT_NORM, foreach=True)
                self.optimizer.step()

    def actor_loss(self, batch: Samples, advantages: Tensor) -> Tensor:
        choices = self.choices(batch.inputs)
        now = self.log_probability(choices, batch.actions, batch.is_awake, batch.may_sleep)
        loss = clipped_loss(now - batch.log_probability, advantages)
        if self.features_and_head.can_sleep:
            loss = loss - _SLEEP_ENTROPY_BONUS * _entropy_of_coin(choices.log_odds_awake).mean()
        return loss

    @torch.no_grad()
    def _criticise(self, critic: nn.Module, samples: Samples, rewards: Array) -> Critique:
        discount = self.settings["discount"]
        if self.value_scale == 0:
            returns = rewards.sum(axis=0) if discount else rewards
            self.value_scale.fill_(np.abs(returns).mean() + 1e-12)
        earned = (samples.earned[:, None] / self.value_scale).asinh()
        if not discount:  # The past then says nothing of what a step will earn.
            earned = torch.zeros_like(earned)
        inputs = torch.cat([samples.inputs.mean(dim=1), samples.inputs.amin(dim=1), earned], dim=1)
        estimates = torch.cat([critic(block)[:, 0] for block in inputs.split(_CRITIC_BLOCK)])
        values = (estimates * samples.is_playing).numpy().reshape(rewards.shape)
        advantages = generalised_advantages(
            rewards / self.value_scale.item(),
            values,
            samples.is_playing.numpy().reshape(rewards.shape),
            discount,
            _ADVANTAGE_DECAY,
        )
        targets = torch.tensor((advantages + values).ravel(), dtype=torch.float32)
        return Critique(advantages, inputs, targets)

    def network(self) -> Network:
        return self.actor.in_numpy(self.features_and_head)

    def tensors(self) -> dict[str, Array]:
        """The weights and the optimiser's moments, flat, as safetensors stores them."""
        flat = {f"agent/{name}": value.numpy() for name, value in self.state_dict().items()}
        return flat | flat_moments("optimizer", self.optimizer)

    def restore(self, flat: Mapping[str, Array]) -> None:
        weights = {name: torch.tensor(flat[f"agent/{name}"]) for name in self.state_dict()}
        self.load_state_dict(weights)
        restore_moments("optimizer", self.optimizer, flat)


def learn_episode(
    agents: Mapping[str, Agent], others: Policy, env: BatchEnv, seed: int, learning_rate: float
) -> None:
    """All randomness follows from `seed`, so a resumed run needs no generator's state."""
    random, scenario, simulator = torch.Generator().manual_seed(seed), env.scenario, env.simulator
    learning = {role: agent for role, agent in agents.items() if role in roles_of(scenario)}
    steps: dict[str, list[Samples]] = {role: [] for role in learning}
    rewards: dict[str, list[Array]] = {role: [] for role in learning}
    observations, earned = env.reset(seed), np.zeros((env.n_envs, scenario.n_ues))
    others.reset()
    while not simulator.is_over:
        actions = others(
            {role: seen for role, seen in observations.items() if role not in learning}
        )
        fields = {role: simulator.layouts[role].split(observations[role]) for role in learning}
        for role, agent in learning.items():
            so_far = earned[:, role_slice(scenario, role)]
            actions[role], samples = agent.explore(fields[role], so_far, random)
            steps[role].append(samples)
        observations, paid, _, _ = env.step(actions)
        for role, agent in learning.items():
            cost = cost_of_answers(fields[role], actions[role]) if agent.settings.answers else 0.0
            rewards[role].append(paid[role] - cost)
        earned += simulator.task.contribution(simulator.links, env.objective)
    for role, agent in learning.items():
        agent.learn(steps[role], np.stack(rewards[role]), learning_rate, random)

"""PPO in which all learning roles act in one rollout, each with its own neural network.

Stable-Baselines3's PPO needs a fixed number of environments and one kind of action. This PPO cycles
through scenarios of any size, chooses both powers and whether to sleep, and skips finished UEs.

`learn_episode`, at the end, is the whole algorithm: play an episode, then update each `PpoLearner`.
A sample is one UE's step in one copy of the environment.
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
    compress_rewards,
    cost_of_answers,
    generalised_advantages,
    scale_to_unit_std,
    subtract_group_baseline,
)
from d2d_train.networks import ChannelNetwork
from d2d_train.optimizer_state import flat_moments, restore_moments
from d2d_train.settings import TrainingSettings

_CLIP_RANGE = 0.2  # The usual value for PPO.
_MAX_GRADIENT_NORM = 0.5  # The usual value for PPO.
_GAE_LAMBDA = 0.8
_SLEEP_ENTROPY_BONUS = 0.01  # Encourages a UE to keep trying both sleeping and waking.
_MAX_LOG_RATIO = 10  # Prevents an overflow when the new policy is far from the old policy.
_CRITIC_WIDTH = 64
_CRITIC_BLOCK_SIZE = 4096  # The critic runs on this many samples at once, to fit the cache.
_TINY = 1e-12  # Prevents a division by zero.


class ActorOutputs(NamedTuple):
    """The parameters of the actor's distributions, for each sample."""

    mean_actions: Tensor  # (samples, channels)
    log_odds_awake: Tensor  # (samples,). It has no effect in a task without sleep.


class Samples(NamedTuple):
    """The inputs and choices of one role's UEs, ordered by step, then by copy, then by UE."""

    inputs: Tensor  # (samples, channels, inputs)
    actions: Tensor  # (samples, channels), before the guard.
    is_awake: Tensor
    may_sleep: Tensor
    log_probability: Tensor  # Of `actions` and `is_awake`, under the policy that chose them.
    is_playing: Tensor  # False once the UE has nothing left to choose.
    earned: Tensor  # The UE's contribution to the objective so far. Only the critic sees it.

    @classmethod
    def concatenate(cls, steps: list["Samples"]) -> "Samples":
        return cls._make(torch.cat(field_by_step) for field_by_step in zip(*steps, strict=True))

    def select(self, indices: Tensor) -> "Samples":
        return Samples._make(field.index_select(0, indices) for field in self)


class CriticEstimates(NamedTuple):
    """An episode's advantages as estimated by the critic, and the critic's training data."""

    advantages: Array  # (steps, copies, UEs)
    inputs: Tensor  # (samples, inputs)
    value_targets: Tensor  # (samples,)


def clipped_loss(log_ratios: Tensor, advantages: Tensor) -> Tensor:
    """Return PPO's loss, -mean(min(r A, clip(r) A)), where r is new / old probability."""
    ratios = log_ratios.clamp(max=_MAX_LOG_RATIO).exp()
    clipped_ratios = ratios.clamp(1 - _CLIP_RANGE, 1 + _CLIP_RANGE)
    return -torch.minimum(ratios * advantages, clipped_ratios * advantages).mean()


def _bernoulli_entropy(log_odds: Tensor) -> Tensor:
    return nn.functional.softplus(log_odds) - log_odds * log_odds.sigmoid()


def _make_critic(n_actor_inputs: int) -> nn.Module:
    """Return a network that estimates a sample's value from `PpoLearner._critic_inputs`."""
    return nn.Sequential(
        nn.Linear(2 * n_actor_inputs + 1, _CRITIC_WIDTH),
        nn.ReLU(),
        nn.Linear(_CRITIC_WIDTH, _CRITIC_WIDTH),
        nn.ReLU(),
        nn.Linear(_CRITIC_WIDTH, 1),
    )


class PpoLearner(nn.Module):
    """One role's PPO learner: an actor that all its UEs share, and a critic if one is needed.

    *Twins* are copies of the environment that play the same drop. With twins and a discount of 0,
    no critic is needed, because the twins' mean reward is the baseline.
    """

    value_scale: Tensor  # The critic's unit: the mean absolute return in the first episode.

    def __init__(
        self, n_channels: int, features_and_head: FeaturesAndHead, settings: TrainingSettings
    ) -> None:
        super().__init__()
        self.features_and_head = features_and_head
        self.settings = settings

        # All channels explore with the same log standard deviation: the mean of this vector.
        self.log_std = nn.Parameter(torch.full((n_channels,), math.log(settings.exploration)))
        self.actor = ChannelNetwork(
            settings.width, features_and_head.n_inputs, features_and_head.n_outputs
        )
        self._actor_parameters = list(self.parameters())

        self.critic: nn.Module | None = None
        if settings.discount or not settings.twins:
            self.critic = _make_critic(features_and_head.n_inputs)
            self.register_buffer("value_scale", torch.zeros(()))

        self.optimizer = torch.optim.Adam(self.parameters(), fused=True)

    # Acting.

    @torch.no_grad()
    def explore(
        self, fields: Fields, earned: Array, generator: torch.Generator
    ) -> tuple[Array, Samples]:
        """Draw one step's actions. Return the guarded actions, and the step's samples.

        `fields` are the role's observations. `earned` is each UE's contribution to the objective so
        far, (copies, UEs).
        """
        features_and_head = self.features_and_head
        inputs = torch.from_numpy(features_and_head.inputs(fields)).flatten(0, 1)
        outputs = self._run_actor(inputs)

        noise = torch.randn(outputs.mean_actions.shape, generator=generator)
        actions = outputs.mean_actions + self.log_std.mean().exp() * noise

        may_sleep = torch.from_numpy(~features_and_head.must_send(fields).ravel())
        chance_awake = outputs.log_odds_awake.sigmoid()
        chooses_to_wake = torch.rand(len(inputs), generator=generator) < chance_awake
        is_awake = chooses_to_wake | ~may_sleep

        n_copies, n_ues = earned.shape
        played_actions = features_and_head.finish(
            fields,
            actions.numpy().reshape(n_copies, n_ues, -1),
            is_awake.numpy().reshape(n_copies, n_ues),
        )
        samples = Samples(
            inputs=inputs,
            actions=actions,
            is_awake=is_awake,
            may_sleep=may_sleep,
            log_probability=self._log_probability(outputs, actions, is_awake, may_sleep),
            is_playing=torch.tensor(features_and_head.is_playing(fields).ravel()),
            earned=torch.tensor(earned.ravel(), dtype=torch.float32),
        )
        return played_actions, samples

    def _run_actor(self, inputs: Tensor) -> ActorOutputs:
        n_samples, n_channels, _ = inputs.shape
        outputs = self.actor(inputs).view(n_samples, n_channels, -1)
        return ActorOutputs(
            mean_actions=outputs[..., 0].tanh(),
            log_odds_awake=outputs[..., -1].sum(dim=1),  # A UE sleeps on all its channels at once.
        )

    def _log_probability(
        self, outputs: ActorOutputs, actions: Tensor, is_awake: Tensor, may_sleep: Tensor
    ) -> Tensor:
        """Return the log probability of each sample's choices, up to a constant.

        The Gaussian actions count only if the UE is awake. The choice between sleep and waking
        counts only if the UE was free to sleep.
        """
        log_std = self.log_std.mean()
        deviations = (actions - outputs.mean_actions) / log_std.exp()
        log_density = (-0.5 * deviations.square() - log_std).sum(dim=1)
        if not self.features_and_head.can_sleep:
            return log_density

        log_odds_of_choice = torch.where(is_awake, outputs.log_odds_awake, -outputs.log_odds_awake)
        return is_awake * log_density + may_sleep * nn.functional.logsigmoid(log_odds_of_choice)

    # Learning.

    def learn(
        self, samples: Samples, rewards: Array, learning_rate: float, generator: torch.Generator
    ) -> None:
        """Update the weights from one episode, whose `rewards` are (steps, copies, UEs)."""
        settings = self.settings
        playing_indices = samples.is_playing.nonzero()[:, 0]
        rewards = compress_rewards(rewards, settings, self.features_and_head.task)
        if self.critic:
            estimates = self._run_critic(self.critic, samples, rewards)
            advantages = self._normalise_advantages(estimates.advantages, playing_indices)
        else:
            advantages = self._normalise_advantages(rewards, playing_indices)

        self.optimizer.param_groups[0]["lr"] = learning_rate
        n_batches = math.ceil(len(playing_indices) / settings["batch_size"])
        for _ in range(settings["passes"]):
            order = torch.randperm(len(playing_indices), generator=generator)
            for batch in playing_indices[order].tensor_split(n_batches):
                loss = self.actor_loss(samples.select(batch), advantages.index_select(0, batch))
                if self.critic:
                    values = self.critic(estimates.inputs[batch])[:, 0]
                    loss = loss + nn.functional.mse_loss(values, estimates.value_targets[batch])

                self.optimizer.zero_grad()
                loss.backward()
                nn.utils.clip_grad_norm_(self._actor_parameters, _MAX_GRADIENT_NORM, foreach=True)
                self.optimizer.step()

    def actor_loss(self, batch: Samples, advantages: Tensor) -> Tensor:
        """Return the clipped loss, minus a bonus for the entropy of the choice to sleep."""
        outputs = self._run_actor(batch.inputs)
        new_log_probability = self._log_probability(
            outputs, batch.actions, batch.is_awake, batch.may_sleep
        )
        loss = clipped_loss(new_log_probability - batch.log_probability, advantages)
        if self.features_and_head.can_sleep:
            sleep_entropy = _bernoulli_entropy(outputs.log_odds_awake).mean()
            loss = loss - _SLEEP_ENTROPY_BONUS * sleep_entropy
        return loss

    def _normalise_advantages(self, raw_advantages: Array, playing_indices: Tensor) -> Tensor:
        """Return each sample's advantage, minus its twins' mean and scaled to unit variance."""
        advantages = subtract_group_baseline(raw_advantages, self.settings.group_size).ravel()
        playing = playing_indices.numpy()
        advantages[playing] = scale_to_unit_std(advantages[playing])
        return torch.tensor(advantages, dtype=torch.float32)

    @torch.no_grad()
    def _run_critic(self, critic: nn.Module, samples: Samples, rewards: Array) -> CriticEstimates:
        """Return the episode's advantages and value targets, in units of `value_scale`."""
        discount = self.settings["discount"]
        is_first_episode = self.value_scale == 0
        if is_first_episode:
            returns = rewards.sum(axis=0) if discount else rewards
            self.value_scale.fill_(np.abs(returns).mean() + _TINY)

        inputs = self._critic_inputs(samples)
        outputs = torch.cat([critic(block)[:, 0] for block in inputs.split(_CRITIC_BLOCK_SIZE)])
        values = (outputs * samples.is_playing).numpy().reshape(rewards.shape)
        is_playing = samples.is_playing.numpy().reshape(rewards.shape)

        scaled_rewards = rewards / self.value_scale.item()
        advantages = generalised_advantages(
            scaled_rewards, values, is_playing, discount, _GAE_LAMBDA
        )
        value_targets = torch.tensor((advantages + values).ravel(), dtype=torch.float32)
        return CriticEstimates(advantages, inputs, value_targets)

    def _critic_inputs(self, samples: Samples) -> Tensor:
        """Return each actor input's mean and minimum over the channels, followed by `earned`."""
        earned = (samples.earned[:, None] / self.value_scale).asinh()
        if not self.settings["discount"]:  # Past earnings do not predict a single step's reward.
            earned = torch.zeros_like(earned)
        return torch.cat([samples.inputs.mean(dim=1), samples.inputs.amin(dim=1), earned], dim=1)

    # Saving.

    def network(self) -> Network:
        """Return a NumPy copy of the current actor."""
        return self.actor.to_numpy(self.features_and_head)

    def tensors(self) -> dict[str, Array]:
        """Return the weights and the optimiser's moments, for a checkpoint."""
        weights = {f"agent/{name}": weight.numpy() for name, weight in self.state_dict().items()}
        return weights | flat_moments("optimizer", self.optimizer)

    def restore(self, tensors: Mapping[str, Array]) -> None:
        """Load the state that `tensors` returned."""
        weights = {name: torch.tensor(tensors[f"agent/{name}"]) for name in self.state_dict()}
        self.load_state_dict(weights)
        restore_moments("optimizer", self.optimizer, tensors)


def learn_episode(
    agents: Mapping[str, PpoLearner], others: Policy, env: BatchEnv, seed: int, learning_rate: float
) -> None:
    """Play one episode in every copy of `env`, and update each role's agent from it.

    `others` plays any role that has no agent. All randomness follows from `seed`, so a checkpoint
    need not store any random state.
    """
    generator = torch.Generator().manual_seed(seed)
    scenario = env.scenario
    simulator = env.simulator
    # Skip any learning role that has no UEs in this scenario, which can happen in a mix.
    agents = {role: agent for role, agent in agents.items() if role in roles_of(scenario)}

    samples: dict[str, list[Samples]] = {role: [] for role in agents}
    rewards: dict[str, list[Array]] = {role: [] for role in agents}
    earned = np.zeros((env.n_envs, scenario.n_ues))
    observations = env.reset(seed)
    others.reset()

    while not simulator.is_over:
        fixed_roles = [role for role in observations if role not in agents]
        actions = others({role: observations[role] for role in fixed_roles})
        fields = {role: simulator.layouts[role].split(observations[role]) for role in agents}
        for role, agent in agents.items():
            role_earned = earned[:, role_slice(scenario, role)]
            actions[role], step_samples = agent.explore(fields[role], role_earned, generator)
            samples[role].append(step_samples)

        observations, step_rewards, _, _ = env.step(actions)

        for role, agent in agents.items():
            cost = cost_of_answers(fields[role], actions[role]) if agent.settings.answers else 0.0
            rewards[role].append(step_rewards[role] - cost)
        earned += simulator.task.contribution(simulator.links, env.objective)

    for role, agent in agents.items():
        episode_samples = Samples.concatenate(samples[role])
        episode_rewards = np.stack(rewards[role])
        agent.learn(episode_samples, episode_rewards, learning_rate, generator)

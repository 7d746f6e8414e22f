"""The analytic policy gradient: play an episode in torch, and climb the gradient of its score.

A model-free learner such as PPO has to estimate that gradient from its rewards. This learner
computes it from the physics, by backpropagation through the episode in unrolled.py.
"""

import itertools
import math
from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

from d2d_baselines.policies.trained.recurrent import (
    N_OPENING_STEPS,
    RecurrentNetwork,
    weight_shapes,
)
from d2d_baselines.policies.trained.trained_policy import TrainedPolicy
from d2d_env import InputError
from d2d_env.channels.randomness import DropStream
from d2d_env.channels.source import DropSource
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.roles import ROLES
from d2d_train.optimizer_state import flat_moments, restore_moments
from d2d_train.settings import TrainingSettings
from d2d_train.unrolled import UnrolledStep, play, smooth_score

_MAX_GRADIENT_NORM = 0.1  # A few times the usual norm. It limits the effect of rare, extreme drops.
_MUON_MOMENTUM = 0.8
_WARM_UP_ROUNDS = 20
_SHARE_OF_LEARNING_RATE = {"muon": 1.0, "adam": 0.3}
_MIN_FEATURE_SPREAD = 0.3  # Stops standardising from magnifying a nearly constant feature.
_LAST_LAYER_INITIAL_SCALE = 0.1  # Makes the untrained agent send a nearly constant power.


class ApgTrainer:
    """A trainer of one `RecurrentNetwork` for all UEs. A round is one gradient step, on new drops.

    Attributes:
        steps_per_round: How many actions the UEs take in a round.
        n_rounds: How many rounds the run lasts.
    """

    def __init__(self, source: DropSource, settings: TrainingSettings) -> None:
        self._source = source
        self._settings = settings
        scenario = source.scenario

        measures_exactly = not (scenario.measurement_noise_db or scenario.measurement_delay_steps)
        is_steady = source.is_static and measures_exactly
        if settings.neighbours and not is_steady:
            raise InputError(
                "apg takes neighbours only in a steady scenario: one with no movement, and no "
                'noise or delay in its measurements. Leave out neighbours, or use algo = "ppo".'
            )

        self._n_drops = math.ceil(settings["agents"] / scenario.n_ues)
        self._n_played_steps = settings["episode_steps"]
        if is_steady:
            # A steady network's outputs are frozen after `N_OPENING_STEPS`. So only one later step
            # is played, and it represents the rest of the episode.
            self._n_played_steps = min(self._n_played_steps, N_OPENING_STEPS + 1)
        self.steps_per_round = self._n_played_steps * self._n_drops * scenario.n_ues
        self.n_rounds = math.ceil(settings["steps"] / self.steps_per_round)

        self._weights = _initial_weights(settings)
        self._network = RecurrentNetwork(self._weights, settings.neighbours, is_steady)
        self._standardise_features()
        self._optimizers = _make_optimizers(self._weights)

    def play_round(self, round_number: int) -> None:
        """Play an episode, and take one gradient step on its score. Rounds count from 1."""
        steps = self._play_episode(round_number)
        n_steps = self._settings["episode_steps"]
        loss = -smooth_score(self._source.scenario, steps, n_steps, self._network.is_steady)
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self._weights.values(), _MAX_GRADIENT_NORM)

        learning_rate = self._learning_rate(round_number)
        for name, optimizer in self._optimizers.items():
            optimizer.param_groups[0]["lr"] = learning_rate * _SHARE_OF_LEARNING_RATE[name]
            optimizer.step()
            optimizer.zero_grad()

    def _learning_rate(self, round_number: int) -> float:
        """Return the round's learning rate, which warms up and then falls linearly to zero."""
        share_warmed_up = min(1, round_number / _WARM_UP_ROUNDS)
        share_left = 1 - (round_number - 1) / self.n_rounds
        return self._settings["learning_rate"] * share_warmed_up * share_left

    def _play_episode(self, round_number: int) -> list[UnrolledStep]:
        """Return the steps of the round's episode.

        The run's seed and the round's number fix all randomness, so a run can be resumed.
        """
        seed_sequence = np.random.SeedSequence((self._settings.seed, round_number))
        seed = int(seed_sequence.generate_state(1)[0])
        generator = torch.Generator().manual_seed(seed)

        drops = DropStream("training").take(self._n_drops, seed)
        first_slot = self._source.start(drops, in_order=False)
        endless_episode = play(self._network, self._source.scenario, first_slot, generator)
        return list(itertools.islice(endless_episode, self._n_played_steps))

    @torch.no_grad()
    def _standardise_features(self) -> None:
        """Set each feature's mean and spread from an episode of the untrained network."""
        steps = self._play_episode(round_number=0)
        features_by_step = [step.features.flatten(1) for step in steps if step.features is not None]
        features = torch.cat(features_by_step, dim=1)  # (features, samples)

        mean = features.mean(dim=1)
        spread = features.std(dim=1, correction=0).clamp(min=_MIN_FEATURE_SPREAD)
        self._weights["features.mean"].copy_(mean)
        self._weights["features.spread"].copy_(spread)

    @property
    def policy(self) -> TrainedPolicy:
        """A NumPy copy of the current agent."""
        arrays = {name: weight.detach().numpy().copy() for name, weight in self._weights.items()}
        network = RecurrentNetwork(arrays, self._network.neighbours, self._network.is_steady)
        return TrainedPolicy(self._source.scenario, dict.fromkeys(ROLES, network))

    def tensors(self) -> dict[str, Array]:
        """Return the weights and the optimisers' moments, for a checkpoint."""
        tensors = {}
        for name, weight in self._weights.items():
            tensors[f"agent/{name}"] = weight.detach().numpy()
        for name, optimizer in self._optimizers.items():
            tensors |= flat_moments(name, optimizer)
        return tensors

    @torch.no_grad()
    def restore(self, tensors: Mapping[str, Array]) -> None:
        """Load the state that `tensors` returned."""
        for name, weight in self._weights.items():
            weight.copy_(torch.tensor(tensors[f"agent/{name}"]))
        for name, optimizer in self._optimizers.items():
            restore_moments(name, optimizer, tensors)


def _initial_weights(settings: TrainingSettings) -> dict[str, Tensor]:
    """Return random matrices, zero biases, and a mean of 0 and spread of 1 for each feature."""
    generator = torch.Generator().manual_seed(settings.seed)
    weights = {}
    for name, shape in weight_shapes(settings.width, settings.neighbours).items():
        weights[name] = torch.zeros(shape)
        if name.endswith(".weight"):
            _, n_inputs = shape
            bound = 1 / math.sqrt(n_inputs)  # `torch.nn.Linear` starts with the same bound.
            weights[name].uniform_(-bound, bound, generator=generator)
    weights["features.spread"].fill_(1)
    weights["last.weight"] *= _LAST_LAYER_INITIAL_SCALE

    for name, weight in weights.items():
        is_feature_statistic = name.startswith("features.")
        weight.requires_grad = not is_feature_statistic
    return weights


def _make_optimizers(weights: Mapping[str, Tensor]) -> dict[str, torch.optim.Optimizer]:
    """Return Muon for the hidden matrices, which it was designed for, and Adam for the rest."""
    hidden_matrices = []
    other_weights = []
    for name, weight in weights.items():
        if name.endswith(".weight") and name != "last.weight":
            hidden_matrices.append(weight)
        elif weight.requires_grad:
            other_weights.append(weight)

    muon = torch.optim.Muon(
        hidden_matrices, momentum=_MUON_MOMENTUM, weight_decay=0.0, adjust_lr_fn="match_rms_adamw"
    )
    adam = torch.optim.Adam(other_weights, fused=True)
    return {"muon": muon, "adam": adam}

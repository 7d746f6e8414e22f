"""The analytic policy gradient: play an episode in torch, and climb the gradient of its score.

A model-free learner such as PPO has to estimate that gradient from its rewards. This one takes it
from the model of the physics, by backpropagation through the episode in unrolled.py.
"""

import itertools
import math
from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

from d2d_baselines.policies.trained.network import TrainedPolicy
from d2d_baselines.policies.trained.recurrent import (
    N_COUNTED_STEPS,
    RecurrentNetwork,
    weight_shapes,
)
from d2d_env import InputError
from d2d_env.channels.randomness import DropStream
from d2d_env.channels.source import DropSource
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.roles import ROLES
from d2d_train.optimizer_state import flat_moments, restore_moments
from d2d_train.settings import TrainingSettings
from d2d_train.unrolled import Step, play, smooth_score

_MAX_GRADIENT_NORM = 0.1  # A few times the usual norm. Rare drops have a far larger one.
_MOMENTUM = 0.8
_WARM_UP_ROUNDS = 20
_LEAST_SPREAD = 0.3  # Of a feature, so that one that never moves in training is not blown up.
_SHARE_OF_LEARNING_RATE = {"muon": 1.0, "adam": 0.3}


class ApgTrainer:
    """Trains one `RecurrentNetwork` for all UEs. A round is one gradient step, on new drops."""

    def __init__(self, source: DropSource, settings: TrainingSettings) -> None:
        self._source = source
        self._settings = settings
        scenario = source.scenario
        is_exact = not (scenario.measurement_noise_db or scenario.measurement_delay_steps)
        is_steady = source.is_static and is_exact
        if settings.neighbours and not is_steady:
            raise InputError(
                "apg takes neighbours only in a steady scenario: one with no movement, and no "
                'noise or delay in its measurements. Leave out neighbours, or use algo = "ppo".'
            )
        self._n_drops = math.ceil(settings["agents"] / scenario.n_ues)
        self._n_played_steps = settings["episode_steps"]
        if is_steady:  # The first step in which the network rests stands for all later ones.
            self._n_played_steps = min(self._n_played_steps, N_COUNTED_STEPS + 1)
        self.steps_per_round = self._n_played_steps * self._n_drops * scenario.n_ues
        self.n_rounds = math.ceil(settings["steps"] / self.steps_per_round)

        self._weights = _initial_weights(settings)
        self._network = RecurrentNetwork(self._weights, settings.neighbours, is_steady)
        self._standardise_features()
        self._optimizers = _optimizers(self._weights)

    def play_round(self, index: int) -> None:
        """Take the gradient step with this number. Rounds count from 1."""
        steps = self._play(index)
        n_steps = self._settings["episode_steps"]
        score = smooth_score(self._source.scenario, steps, n_steps, self._network.is_steady)
        (-score).backward()
        torch.nn.utils.clip_grad_norm_(self._weights.values(), _MAX_GRADIENT_NORM)

        warmed_up = min(1, index / _WARM_UP_ROUNDS)
        share_left = 1 - (index - 1) / self.n_rounds
        learning_rate = self._settings["learning_rate"] * warmed_up * share_left
        for name, optimizer in self._optimizers.items():
            optimizer.param_groups[0]["lr"] = learning_rate * _SHARE_OF_LEARNING_RATE[name]
            optimizer.step()
            optimizer.zero_grad()

    def _play(self, index: int) -> list[Step]:
        """Play a round's episode. Its number fixes all randomness, so a run can be resumed."""
        seed = int(np.random.SeedSequence((self._settings.seed, index)).generate_state(1)[0])
        drops = DropStream("training").take(self._n_drops, seed)
        slot = self._source.start(drops, in_order=False)
        random = torch.Generator().manual_seed(seed)
        episode = play(self._network, self._source.scenario, slot, random)
        return list(itertools.islice(episode, self._n_played_steps))

    @torch.no_grad()
    def _standardise_features(self) -> None:
        """Take each feature's mean and spread from an episode of the untrained network."""
        steps = self._play(0)
        seen = [step.features.flatten(1) for step in steps if step.features is not None]
        features = torch.cat(seen, dim=1)
        self._weights["features.mean"].copy_(features.mean(dim=1))
        spread = features.std(dim=1, correction=0)
        self._weights["features.spread"].copy_(spread.clamp(min=_LEAST_SPREAD))

    @property
    def policy(self) -> TrainedPolicy:
        """The agent as it stands, in NumPy."""
        arrays = {name: weight.detach().numpy().copy() for name, weight in self._weights.items()}
        network = RecurrentNetwork(arrays, self._network.neighbours, self._network.is_steady)
        return TrainedPolicy(self._source.scenario, dict.fromkeys(ROLES, network))

    def tensors(self) -> dict[str, Array]:
        """Return the weights and the optimisers' moments, for a checkpoint."""
        flat = {f"agent/{name}": weight.detach().numpy() for name, weight in self._weights.items()}
        for name, optimizer in self._optimizers.items():
            flat |= flat_moments(name, optimizer)
        return flat

    @torch.no_grad()
    def restore(self, tensors: Mapping[str, Array]) -> None:
        for name, weight in self._weights.items():
            weight.copy_(torch.tensor(tensors[f"agent/{name}"]))
        for name, optimizer in self._optimizers.items():
            restore_moments(name, optimizer, tensors)


def _initial_weights(settings: TrainingSettings) -> dict[str, Tensor]:
    random = torch.Generator().manual_seed(settings.seed)
    weights = {}
    for name, shape in weight_shapes(settings.width, settings.neighbours).items():
        weights[name] = torch.zeros(shape)
        if name.endswith(".weight"):
            bound = 1 / math.sqrt(shape[1])  # As in `torch.nn.Linear`.
            weights[name].uniform_(-bound, bound, generator=random)
    weights["features.spread"] += 1
    weights["last.weight"] *= 0.1  # So that it starts near a constant power.
    for name, weight in weights.items():
        weight.requires_grad_(not name.startswith("features."))
    return weights


def _optimizers(weights: Mapping[str, Tensor]) -> dict[str, torch.optim.Optimizer]:
    """Return Muon for the hidden layers' matrices, which it is made for, and Adam for the rest."""
    matrices = []
    others = []
    for name, weight in weights.items():
        if name.endswith(".weight") and name != "last.weight":
            matrices.append(weight)
        elif weight.requires_grad:
            others.append(weight)
    muon = torch.optim.Muon(
        matrices, momentum=_MOMENTUM, weight_decay=0.0, adjust_lr_fn="match_rms_adamw"
    )
    return {"muon": muon, "adam": torch.optim.Adam(others, fused=True)}

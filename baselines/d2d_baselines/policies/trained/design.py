"""`Design`: what stands between an observation and the network, and between that and an action."""

import math
from dataclasses import dataclass

import numpy as np

from d2d_baselines.policies.delivery_rules import wake
from d2d_baselines.policies.trained.features import blinded, features, log_floors
from d2d_env import action_to_power, power_to_action
from d2d_env.game.delivery import PAYLOAD_LEFT, SLOTS_LEFT
from d2d_env.game.shapes import MIN_RATE, TASK_SIZES, Blocks, ObservationShape
from d2d_env.inputs.arrays import Array


def guard_rate(own: Array, actions: Array, rate: Array) -> Array:
    """Top up the best channel where the actions would miss this rate as last measured."""
    floors = np.exp(log_floors(own).astype(np.float64))
    shares = action_to_power(actions, 1.0)
    missing_nats = np.clip(rate * math.log(2) - np.log1p(shares / floors).sum(axis=-1), 0.0, 100.0)
    is_best = np.arange(floors.shape[-1]) == (floors + shares).argmin(axis=-1)[..., None]
    is_live = floors < 1e25
    shares += is_best * is_live * (floors + shares) * np.expm1(missing_nats)[..., None]
    return power_to_action(shares, 1.0)


@dataclass(frozen=True)
class Design:
    """docs/training.md describes each aid. The defaults are those of version 1 of the format."""

    rate_margin: float
    task: str = "game"
    neighbours: int = 0
    features: bool = True
    guard: bool = True
    blind: bool = False
    reserve_slots: int = 0

    @property
    def can_sleep(self) -> bool:
        """If so, the network has a second output: whether to be awake."""
        return self.task == "delivery"

    @property
    def n_inputs(self) -> int:
        shape = ObservationShape(1, TASK_SIZES[self.task], self.neighbours)
        return self.inputs(shape.split(np.zeros((1, shape.size), np.float32))).shape[-1]

    def inputs(self, blocks: Blocks) -> Array:
        blocks = blocks._replace(reports=blocks.reports[..., : self.neighbours, :])
        return features(blinded(blocks) if self.blind else blocks, self.features)

    def is_playing(self, blocks: Blocks) -> Array:
        """Whether the UE still has something to choose."""
        return (
            blocks.task[..., PAYLOAD_LEFT] > 0
            if self.can_sleep
            else np.ones(blocks.own.shape[:-1], bool)
        )

    def must_send(self, blocks: Blocks) -> Array:
        if not self.can_sleep:
            return np.ones(blocks.own.shape[:-1], bool)
        return self.guard & (_slots_left(blocks) <= self.reserve_slots)

    def finish(self, blocks: Blocks, actions: Array, is_awake: Array) -> Array:
        """From the network's choice to the action that is played."""
        must_send = self.must_send(blocks)
        if self.can_sleep:  # The guard aims to be done one slot early.
            rate = (
                must_send
                * np.expm1(2 * blocks.task[..., PAYLOAD_LEFT])
                / np.maximum(_slots_left(blocks) - 1, 1)
            )
        else:
            rate = np.expm1(blocks.own[..., MIN_RATE])
        if self.guard and rate.any():
            actions = guard_rate(blocks.own, actions, rate * (1 + self.rate_margin))
        return wake(actions, is_awake | must_send) if self.can_sleep else np.clip(actions, -1, 1)


def _slots_left(blocks: Blocks) -> Array:
    return np.expm1(2 * blocks.task[..., SLOTS_LEFT]).round()

"""`ObservationShape`: the blocks of one UE's observation.

gain, interference, last power    for each of the UE's channels, in turn
cap, minimum rate                 once
what the task adds                once
neighbours' reports               for each channel and neighbour, and then their number
"""

from typing import NamedTuple

import numpy as np

from d2d_env.errors import InputError
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.roles import role_shape

GAINS, INTERFERENCES, LAST_POWERS = (slice(offset, -2, 3) for offset in range(3))
CAP, MIN_RATE = -2, -1
TASK_SIZES = {"game": 0, "delivery": 3}
REPORT_SIZE = 12
MAX_NEIGHBOURS = 64
NEIGHBOURS_PER_UNIT = 8


class Blocks(NamedTuple):
    own: Array  # (..., 3 * channels + 2)
    task: Array  # (..., what the task adds)
    reports: Array  # (..., channel, neighbour, REPORT_SIZE)

    def joined(self) -> Array:
        leading, (n_channels, neighbours, _) = self.own.shape[:-1], self.reports.shape[-3:]
        reports = self.reports.reshape(*leading, n_channels * neighbours * REPORT_SIZE)
        count = np.full((*leading, min(neighbours, 1)), neighbours / NEIGHBOURS_PER_UNIT)
        return np.concatenate([self.own, self.task, reports, count], axis=-1, dtype=np.float32)


class ObservationShape(NamedTuple):
    n_channels: int
    task_size: int = 0
    neighbours: int = 0

    @classmethod
    def of_role(cls, scenario: Scenario, role: str, neighbours: int = 0) -> "ObservationShape":
        return cls(role_shape(scenario, role)[1], TASK_SIZES[scenario.task], neighbours)

    @classmethod
    def of(cls, scenario: Scenario, observation: Array) -> "ObservationShape":
        """Only an observation with reports has a size that 3 divides. It ends in their number."""
        size, task_size, neighbours = (observation.shape or (0,))[-1], TASK_SIZES[scenario.task], 0
        if size % 3 == 0 and observation.size and np.isfinite(observation.flat[-1]):
            neighbours = max(0, round(NEIGHBOURS_PER_UNIT * float(observation.flat[-1])))
        shape = cls((size - 2 - task_size) // (3 + neighbours * REPORT_SIZE), task_size, neighbours)
        if shape.n_channels < 1 or shape.size != size:
            raise InputError(
                f"An observation's last axis holds 3 numbers per channel and {2 + task_size} more, "
                f"but its shape is {observation.shape}. Pass it as the environment returned it."
            )
        return shape

    @property
    def own_size(self) -> int:
        return 3 * self.n_channels + 2

    @property
    def size(self) -> int:
        n_reported = self.n_channels * self.neighbours * REPORT_SIZE
        return self.own_size + self.task_size + n_reported + (self.neighbours > 0)

    def split(self, observation: Array) -> Blocks:
        end = self.own_size + self.task_size
        shape = (*observation.shape[:-1], self.n_channels, self.neighbours, REPORT_SIZE)
        reports = observation[..., end:-1].reshape(shape)
        return Blocks(
            observation[..., : self.own_size], observation[..., self.own_size : end], reports
        )


def split_observation(scenario: Scenario, observation: Array) -> Blocks:
    return ObservationShape.of(scenario, observation).split(observation)


def resize_observation(
    observation: Array, shape: ObservationShape, wanted: ObservationShape
) -> Array:
    """With fewer neighbours or channels, or with more channels that read zero."""
    if shape == wanted:
        return observation
    own, task, reports = shape.split(observation)
    out = wanted.split(np.zeros((*observation.shape[:-1], wanted.size), np.float32))
    n_kept = min(shape.n_channels, wanted.n_channels)
    out.own[..., : 3 * n_kept], out.own[..., CAP:] = own[..., : 3 * n_kept], own[..., CAP:]
    out.reports[..., :n_kept, :, :] = reports[..., :n_kept, : wanted.neighbours, :]
    return Blocks(out.own, task, out.reports).joined()


def pad_observation(scenario: Scenario, observation: Array) -> Array:
    """A cellular UE's observation in a pair's shape: its channel first, zeros for the others."""
    shape = ObservationShape.of(scenario, observation)
    return resize_observation(observation, shape, shape._replace(n_channels=scenario.n_channels))

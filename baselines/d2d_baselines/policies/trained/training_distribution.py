"""`TrainingDistribution`: what an agent learnt on, and a warning if it plays in other conditions.

The warning is given when the conditions are *far* from training, which means any of these:

- Any difference in the noise, the energy model, a deadline, pilots or a kind of channel model.
- For another library's model, such as an `sb3-` agent: any difference in a minimum rate or a cap.
- For an agent that sends the same watts under any cap (see caps.py): a cap over 23 dB lower or
  7 dB higher. For such an agent, this replaces every other limit on the cap.
- A difference of over 10% in the path loss exponent.
- A factor of over 2 in any other number, such as `n_pairs` or a distance.
- A difference of over 10 dB in the median own gain or cross gain, when playing a user's data.
- Playing modelled drops after learning on recorded data.

A mix or a curriculum widens the accepted range. A policy written in a user's own code gets no
warning, since nothing records what it learnt on.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from d2d_baselines.policies.base import UNOBSERVED_FIELDS
from d2d_baselines.policies.trained.training_data import TrainingData
from d2d_env import Scenario, draw_gains
from d2d_env.channels.source import DropSource
from d2d_env.game.task import task_of
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.arrays import own_gains
from d2d_env.scenario.unused import own_models, unused_fields


class _Tolerance(NamedTuple):
    """The factors by which a number may be below or above its values in training."""

    below: float
    above: float


_NO_TOLERANCE = _Tolerance(below=1.0, above=1.0)
_DEFAULT_TOLERANCE = _Tolerance(below=2.0, above=2.0)
_EXPONENT_TOLERANCE = _Tolerance(below=1.1, above=1.1)
# 23 dB below and 7 dB above, since agents that learnt at 23 dBm are tested from 0 to 30 dBm.
_CAP_IN_WATTS_TOLERANCE = _Tolerance(below=200.0, above=5.0)
_ROUNDING_FACTOR = 1.005  # Widens every tolerance, so that 0.2 W counts as equal to 23 dBm.
_GAIN_TOLERANCE_DB = 10.0

_UNCOMPARED_FIELDS = ("n_cellular", "bandwidth_hz", "max_cycles", "task")
_N_SAMPLED_GAINS = 50_000


@dataclass(frozen=True)
class TrainingDistribution:
    """The scenarios and data that an agent learnt on.

    In warnings and local names, "here" is where the agent plays, and "there" is where it learnt.

    Attributes:
        scenarios: The run's scenario, or the scenarios of its mix, with training's `max_cycles`.
        acts_in_watts: Whether the agent sends the same watts under any cap.
        data: The hashes of any recorded data that the agent learnt on.
        has_plain_network: Whether any network is a `PlainNetwork`, which uses none of our features.
    """

    scenarios: tuple[Scenario, ...]
    acts_in_watts: bool = False
    data: TrainingData = TrainingData()  # noqa: RUF009 (immutable)
    has_plain_network: bool = False

    @property
    def had_own_data(self) -> bool:
        """Whether the agent learnt on a user's recorded data."""
        return self.data.sha256 is not None

    def caution(self, scenario: Scenario, source: DropSource | None = None) -> str:
        """Return a warning if the agent was trained for very different conditions, otherwise "".

        The caller puts the agent's name in front. `source` provides the drops that are played,
        which may be a user's own data.
        """
        clauses = []
        learnt_deadline = self.scenarios[0].max_cycles
        if task_of(scenario).has_deadline and learnt_deadline != scenario.max_cycles:
            clauses.append(
                f"learnt with a deadline of {learnt_deadline} slots, not {scenario.max_cycles}"
            )

        differences = self._describe_far_fields(scenario, source)
        if source:
            differences += self._describe_far_data(source)
        if differences:
            clauses.append(f"was trained on another scenario: {', '.join(differences)}")

        if not clauses:
            return ""
        return f"{', and '.join(clauses)}. It may do poorly."

    def _describe_far_fields(self, scenario: Scenario, source: DropSource | None) -> list[str]:
        """Return a phrase for each field of the scenario that is far from its learnt values."""
        unused_here = source.unused_fields() if source else unused_fields(scenario)
        unused_there = unused_fields(self.scenarios[0], self.had_own_data)
        ignored = {*unused_here, *unused_there, *_UNCOMPARED_FIELDS}
        learnt_scenarios = [learnt.model_dump(mode="json") for learnt in self.scenarios]

        phrases = []
        for name, value in scenario.model_dump(mode="json").items():
            if name in ignored:
                continue
            learnt_values = [learnt[name] for learnt in learnt_scenarios]
            if not self._is_near(name, value, learnt_values):
                distinct_texts = dict.fromkeys(map(_short_text, learnt_values))
                there = " or ".join(distinct_texts)
                phrases.append(f"{name} is {_short_text(value)} here but {there} there")
        return phrases

    def _is_near(self, name: str, value: Any, learnt_values: list[Any]) -> bool:
        """Return whether a field's value lies within its tolerance of the learnt values."""
        if value in learnt_values:
            return True
        if isinstance(value, str | bool):
            return False

        # A value is one number, or a list with one for each UE.
        tolerance = self._field_tolerance(name)
        learnt_numbers = np.hstack(learnt_values)
        lowest = learnt_numbers.min() / (tolerance.below * _ROUNDING_FACTOR)
        highest = learnt_numbers.max() * tolerance.above * _ROUNDING_FACTOR
        return bool(lowest <= np.min(value) and np.max(value) <= highest)

    def _field_tolerance(self, name: str) -> _Tolerance:
        if self.acts_in_watts and name.endswith("max_power_w"):
            return _CAP_IN_WATTS_TOLERANCE
        if self.has_plain_network and name.endswith(("max_power_w", "min_rate")):
            return _NO_TOLERANCE  # Normalising magnifies any change in an input that never varied.
        if name in UNOBSERVED_FIELDS:
            return _NO_TOLERANCE
        if name == "path_loss_exponent":
            return _EXPONENT_TOLERANCE
        return _DEFAULT_TOLERANCE

    def _describe_far_data(self, source: DropSource) -> list[str]:
        """Return warning phrases if the agent learnt on recorded data or plays on it, not both."""
        plays_own_data = bool(source.digest())
        if self.had_own_data:
            return [] if plays_own_data else ["it learnt on recorded data"]
        if plays_own_data and not own_models(self.scenarios[0]):
            return self._describe_far_gains(source)
        return []

    def _describe_far_gains(self, source: DropSource) -> list[str]:
        """Return a phrase for each kind of gain whose median is far from the median in training.

        Recorded data has no scenario fields to compare, so its gains are compared instead.
        """
        here_db = _median_gains_db(source)
        there_db = _median_gains_db(DropSource(self.scenarios[0]))
        phrases = []
        for kind in here_db:
            if kind in there_db and abs(here_db[kind] - there_db[kind]) > _GAIN_TOLERANCE_DB:
                phrases.append(
                    f"the median {kind} gain is {here_db[kind]:.0f} dB here but "
                    f"{there_db[kind]:.0f} dB there"
                )
        return phrases


def _short_text(value: Any) -> str:
    return f"{value:.3g}" if isinstance(value, float) else f"{value!s:.40}"


def _median_gains_db(source: DropSource) -> dict[str, float]:
    """Return the median "own" and "cross" gain. Gains of 0 are left out."""
    gains = _sample_gains(source)
    is_cross = ~np.eye(gains.shape[-1], dtype=bool)
    gains_by_kind = {"own": own_gains(gains), "cross": gains[..., is_cross]}
    medians_db = {}
    for kind, values in gains_by_kind.items():
        if values.any():
            medians_db[kind] = 10 * math.log10(np.median(values[values > 0]))
    return medians_db


def _sample_gains(source: DropSource) -> Array:
    """Return the gains of the source's first drops, (drops, K, links, links)."""
    n_drops = math.ceil(_N_SAMPLED_GAINS / math.prod(source.scenario.gains_shape))
    if source.traces is not None:
        return source.traces[:n_drops, 0]
    return draw_gains(
        source.scenario, n_drops, seed=0, stream="validation", positions=source.positions
    )

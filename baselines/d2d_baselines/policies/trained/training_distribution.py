"""`TrainingDistribution`: the scenarios that an agent learnt on, and whether it plays far away.

Far means:

- Any difference in the noise, the energy model, a deadline, pilots or a kind of channel model.
- For a model of another library, as the `sb3-` agents are, also any difference in the minimum
  rates, and in a cap unless it acts in watts.
- Over 10% in the path loss exponent.
- A cap over 23 dB below or 7 dB above, if the agent acts in watts.
- Over a factor of 2 in any other number, such as `n_pairs` or a distance.
- Over 10 dB in the median own or cross gain of a user's data. An agent that learnt on recorded data
  is far from every model.

A mix or a curriculum widens the range. Nothing shows what a user's own code learnt on.
"""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from d2d_baselines.policies.base import UNOBSERVED_FIELDS
from d2d_baselines.policies.trained.training_data import TrainingData
from d2d_env import PRESETS, InputError, Scenario, draw_gains, load_scenario
from d2d_env.channels.source import DropSource
from d2d_env.game.task import task_of
from d2d_env.inputs.arrays import Array
from d2d_env.inputs.plugins import moved_files
from d2d_env.scenario.arrays import own_gains
from d2d_env.scenario.unused import own_models, unused_fields
from d2d_env.scenario.values import in_watts

# How far a number may lie below and above those that were learnt on, as factors.
_NEAR = (2.0, 2.0)
_NEAR_BY_FIELD = dict.fromkeys(UNOBSERVED_FIELDS, (1.0, 1.0)) | {"path_loss_exponent": (1.1, 1.1)}
_NEAR_FOR_CAPS_IN_WATTS = (200.0, 5.0)  # From 0 to 30 dBm for 23 dBm, where the agents are tested.
_ROUNDING = 1.005  # As from 23 dBm to 0.2 W.
_NOT_COMPARED = ("n_cellular", "bandwidth_hz", "max_cycles", "task")
_NEAR_GAINS_DB = 10.0
_N_SAMPLED_GAINS = 50_000


@dataclass(frozen=True)
class TrainingDistribution:
    """`scenarios` are those of a run's mix, or its one. Their `max_cycles` is that of training."""

    scenarios: tuple[Scenario, ...]
    acts_in_watts: bool = False
    data: TrainingData = TrainingData()  # noqa: RUF009 (immutable)
    is_plain: bool = False  # A network of another library, with none of our features.

    @property
    def had_own_data(self) -> bool:
        return self.data.sha256 is not None

    def caution(self, scenario: Scenario, source: DropSource | None = None) -> str:
        """What to say after the agent's name, if anything. `source` may hold a user's own data."""
        first, parts = self.scenarios[0], []
        if task_of(scenario).has_deadline and first.max_cycles != scenario.max_cycles:
            parts.append(
                f"learnt with a deadline of {first.max_cycles} slots, not {scenario.max_cycles}"
            )
        unused = source.unused_fields() if source else unused_fields(scenario)
        far = self._far_fields(scenario, {*unused, *unused_fields(first, self.had_own_data)})
        if source and source.digest() and not (self.had_own_data or own_models(first)):
            far += self._far_gains(source)
        if self.had_own_data and source and not source.digest():
            far.append("it learnt on recorded data")
        if far:
            parts.append(f"was trained on another scenario: {', '.join(far)}")
        return f"{', and '.join(parts)}. It may do poorly." if parts else ""

    def _far_fields(self, scenario: Scenario, unused: set[str]) -> list[str]:
        here, *learnt = (each.model_dump(mode="json") for each in (scenario, *self.scenarios))
        return [
            f"{name} is {_short(here[name])} here but "
            f"{' or '.join(dict.fromkeys(_short(each[name]) for each in learnt))} there"
            for name in here
            if name not in (*unused, *_NOT_COMPARED)
            and not self._is_near(name, here[name], [each[name] for each in learnt])
        ]

    def _is_near(self, name: str, value: Any, learnt: list[Any]) -> bool:
        if value in learnt or isinstance(value, str | bool):
            return value in learnt
        below, above = _NEAR_BY_FIELD.get(name, _NEAR)
        if self.is_plain and name.endswith(("max_power_w", "min_rate")):
            below, above = 1.0, 1.0  # Normalising blows up any change in an input that never moved.
        if self.acts_in_watts and name.endswith("max_power_w"):
            below, above = _NEAR_FOR_CAPS_IN_WATTS
        known = np.hstack(learnt)
        is_within = known.min() / (below * _ROUNDING) <= np.min(value)
        return bool(is_within and np.max(value) <= known.max() * above * _ROUNDING)

    def _far_gains(self, source: DropSource) -> list[str]:
        """Own data has no fields to compare, so its typical gains are."""
        here, there = (
            _typical_db(_sample(source)),
            _typical_db(_sample(DropSource(self.scenarios[0]))),
        )
        return [
            f"the median {kind} gain is {here[kind]:.0f} dB here but {there[kind]:.0f} dB there"
            for kind in here
            if kind in there and abs(here[kind] - there[kind]) > _NEAR_GAINS_DB
        ]


def _short(value: Any) -> str:
    return f"{value:.3g}" if isinstance(value, float) else f"{value!s:.40}"


def _sample(source: DropSource) -> Array:
    n_drops = math.ceil(_N_SAMPLED_GAINS / math.prod(source.scenario.gains_shape))
    if source.traces is not None:
        return source.traces[:n_drops, 0]
    return draw_gains(source.scenario, n_drops, 0, stream="validation", positions=source.positions)


def _typical_db(gains: Array) -> dict[str, float]:
    kinds = {"own": own_gains(gains), "cross": gains[..., ~np.eye(gains.shape[-1], dtype=bool)]}
    return {kind: 10 * math.log10(np.median(g[g > 0])) for kind, g in kinds.items() if g.any()}


def _changes_in(entry: str) -> dict[str, str]:
    parts = [part.partition("=") for part in entry.replace(",", " ").split()]
    return {name: value for name, _, value in parts} if all(part[1] for part in parts) else {}


def mixed_scenario(entry: str, base: Scenario) -> Scenario:
    """An entry of a `mix`: a preset, a file, or changes to `base` such as "n_pairs=40"."""
    if (changes := _changes_in(entry)) and not re.search(r"=[\d.]+:[\d.]", entry):  # A range.
        return base.replace(**changes)
    field, _, values = entry.partition("=")
    if field.strip() in Scenario.model_fields and values and not Path(entry).exists():
        first = values.replace(":", ",").split(",")[0]
        raise InputError(
            f"The mix entry {entry!r} must give each field one value. Repeat the option for each: "
            f"--mix {field}={first} --mix {field}=..."
        )
    return load_scenario(moved_files.get(entry, entry))


def stored_mix(entries: Iterable[str]) -> list[str]:
    """Return the entries of an earlier release's mix, in which a bare power was in watts."""

    def with_unit(change: re.Match[str]) -> str:
        return f"{change[1]}={in_watts(change[1], change[2])}"

    return [re.sub(r"(\w+)=([^\s,]+)", with_unit, entry) for entry in entries]


def names_a_file(entry: str) -> bool:
    return not _changes_in(entry) and entry not in PRESETS

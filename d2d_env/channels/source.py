"""`DropSource`: the start of each episode, from the scenario's model or from a user's data."""

import functools
import hashlib
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from d2d_env.channels.episodes import ModelledSlot, RecordedSlot, Slot, is_static, steps_in_trace
from d2d_env.channels.own_data import (
    SAMPLED_DROPS,
    check_channel_axis,
    check_snrs,
    fit_to_gains,
    fit_to_positions,
    warn_of_other_constants,
)
from d2d_env.channels.positions import Positions, check_positions
from d2d_env.channels.prefetch import DropPrefetcher
from d2d_env.channels.randomness import DropRandom, DropStream
from d2d_env.channels.recorded import (
    RecordedGains,
    fingerprints_of,
    means_of,
    origin_of,
    scenario_for,
)
from d2d_env.errors import InputError, check_count
from d2d_env.inputs.arrays import Array, as_real_array, check_gain_values
from d2d_env.scenario.arrays import check_batch_size
from d2d_env.scenario.presets import ScenarioLike
from d2d_env.scenario.unused import fields_set_by_hand, own_models, unused_fields, warn_of_unused


def as_traces(gains: ArrayLike) -> Array:
    """One drop, some drops or some traces, checked, as (drop, slot, K, links, links)."""
    array = as_real_array(gains, "gains")
    if not 3 <= array.ndim <= 5 or array.shape[-1] != array.shape[-2] or array.size == 0:
        raise InputError(
            f"gains has shape {array.shape}. Give (K, links, links) for one drop, with a first "
            "axis for several drops, or (drops, slots, K, links, links) for traces."
        )
    check_gain_values(array)
    if array.ndim == 5:
        return array
    return array.reshape(-1, 1, *array.shape[-3:])


def replay(traces: Array, chosen: Array, pilots: bool, means: Array | None = None) -> Slot:
    return RecordedSlot(traces, chosen, pilots, 0, traces[chosen, 0], means)


class DropSource:
    """With `gains` or `positions`, the numbers of pairs and channels come from that data."""

    def __init__(
        self,
        scenario: ScenarioLike | None,
        gains: ArrayLike | None = None,
        positions: Positions | None = None,
    ) -> None:
        scenario, self.origin = scenario_for(scenario, gains), origin_of(gains)
        if gains is not None and positions is not None:
            raise InputError("Give gains or positions, not both: gains leave no use for positions.")
        self.traces = None if gains is None else as_traces(gains)
        self.positions = None if positions is None else check_positions(positions)
        if self.traces is not None:
            if self.origin.drop_shape != self.traces.shape[2:]:
                check_channel_axis(scenario, np.asarray(gains).shape)
            scenario = fit_to_gains(scenario, self.traces)
        if self.positions is not None:
            scenario = fit_to_positions(scenario, self.positions)
        self.scenario, self.mean_gains = scenario, means_of(gains, scenario)
        self._prefetcher = DropPrefetcher(scenario)
        warn_of_unused(fields_set_by_hand(scenario), self.unused_fields())
        if self.traces is not None:
            check_snrs(scenario, self.traces[:SAMPLED_DROPS, 0], needs_own_noise=True)
        if self.origin.scenario:
            warn_of_other_constants(self.origin.scenario, scenario, not self.is_static)
        if self.positions is not None and not own_models(scenario):
            sample = DropStream("validation").take(min(len(self.positions.receivers_m), 8), seed=0)
            check_snrs(scenario, self.start(sample, in_order=True).gains, needs_own_noise=False)

    @property
    def gains(self) -> Array | None:
        """The user's own, to hand on as `gains=`."""
        if self.traces is None:
            return None
        return RecordedGains.of(self.traces, self.origin, self.mean_gains)

    @property
    def most_steps(self) -> int | None:
        """How many steps the recorded traces last for. None if the gains hold, or are modelled."""
        if self.n_slots == 1:
            return None
        return steps_in_trace(self.n_slots, self.scenario.pilots)

    @property
    def n_slots(self) -> int:
        """How many each recorded trace has. It is 1 where there are no traces."""
        return 1 if self.traces is None else self.traces.shape[1]

    def outlasts(self, n_steps: int) -> bool:
        """Return whether episodes of this length would end before the recorded traces do."""
        return self.n_slots > n_steps + 1

    def check_is_played_whole(self) -> None:
        if self.outlasts(n_steps := self.scenario.max_cycles):
            raise InputError(
                f"Each trace has {self.n_slots} slots, and an episode only {n_steps} steps. Set "
                f"max_cycles={self.most_steps}, or cut them up with trace=True (--trace)."
            )

    def n_independent(self, n_drops: int) -> int:
        """Return how many of the first drops are independent. Later ones repeat those in turn."""
        if self.positions is not None:
            return min(n_drops, len(self.positions.transmitters_m))
        return min(n_drops, self.origin.n_independent or n_drops)

    @property
    def n_recorded(self) -> int | None:
        """How many drops or layouts the user's data holds."""
        if self.positions is not None:
            return len(self.positions.transmitters_m)
        return None if self.traces is None else len(self.traces)

    def fingerprints(self) -> Iterator[str]:
        """Yield one for each recorded slot and layout, by which it is known again."""
        if self.positions is not None:
            yield from fingerprints_of(np.hstack(self.positions.on_the_ground().arrays[:2]))
        elif self.traces is not None:
            yield from fingerprints_of(self.traces.reshape(-1, *self.traces.shape[2:]))
            yield from self.origin.layouts

    def unused_fields(self) -> dict[str, str]:
        return unused_fields(self.scenario, self.traces is not None, self.positions is not None)

    @property
    def is_static(self) -> bool:
        return is_static(self.scenario) if self.traces is None else self.traces.shape[1] == 1

    def digest(self) -> str | None:
        """A SHA-256 of the user's data, by which a stored run or result recognises it."""
        return self._digest

    @functools.cached_property
    def _digest(self) -> str | None:
        if self.positions is not None:
            return hashlib.sha256(np.hstack(self.positions.arrays).data).hexdigest()
        if self.traces is None:
            return None
        digest = hashlib.sha256(self.traces.data)
        if self.mean_gains is not None:
            digest.update(self.mean_gains.data)
        return digest.hexdigest()

    def start(self, random: DropRandom, in_order: bool, skipped: int = 0) -> Slot:
        """Slot 0 of these drops. Recorded ones come in order after `skipped`, or at random."""
        if self.traces is not None:
            chosen = _choose(len(self.traces), random, in_order, skipped)
            return replay(self.traces, chosen, self.scenario.pilots, self.mean_gains)
        if self.positions is None:
            if self._prefetcher.serves(random):
                return self._prefetcher.take(random)
            return ModelledSlot.first(self.scenario, random)
        chosen = _choose(len(self.positions.transmitters_m), random, in_order, skipped)
        return ModelledSlot.first(self.scenario, random, self.positions.select(chosen))

    def positions_in(self, slot: Slot) -> Positions | None:
        """None where the gains come from no positions."""
        return None if self.scenario.placement == "none" and not self.positions else slot.positions


def _choose(n_recorded: int, random: DropRandom, in_order: bool, skipped: int) -> Array:
    if in_order:
        return (random.drops + skipped % n_recorded) % n_recorded
    return (random.uniform("recorded drop") * n_recorded).astype(np.int64)


def draw_gains(
    scenario: ScenarioLike = "paper",
    n_drops: int = 1,
    seed: int | None = None,
    *,
    stream: str = "training",
    first_drop: int = 0,
    positions: Positions | None = None,
) -> Array:
    """The gains of some drops, as their episodes start.

    Args:
        scenario: A preset's name, the path of a scenario file, or a `Scenario`.
        n_drops: How many.
        seed: Drop i of a seed is the episode that an environment plays i resets after
            `reset(seed=seed)`. Without one, the drops are new each time.
        stream: "training", "validation", or "evaluation" for the drops that policies are scored on.
        first_drop: The number of the first.
        positions: Your own layouts, in place of the scenario's placement.

    Returns:
        Linear power gains, (n_drops, K, tx, rx).

    Examples:
        >>> d2d_env.draw_gains("paper", n_drops=10, seed=0).shape
        (10, 3, 6, 6)
    """
    source = DropSource(scenario, positions=positions)
    n_drops = check_count("n_drops", n_drops)
    check_batch_size(source.scenario, n_drops, "n_drops")
    random = DropStream(stream).take(n_drops, seed, first_drop)
    return source.start(random, in_order=stream != "training").gains

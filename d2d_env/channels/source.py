"""Starts each episode, from the scenario's channel model or from a user's own data."""

import functools
import hashlib
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from d2d_env.channels.episodes import RecordedSlot, Slot, is_static, steps_in_trace
from d2d_env.channels.modelled import ModelledSlot
from d2d_env.channels.own_data import (
    check_channel_axis,
    check_snrs,
    fit_to_gains,
    fit_to_positions,
    warn_if_export_differs,
)
from d2d_env.channels.positions import Positions, check_positions
from d2d_env.channels.prefetch import DropPrefetcher
from d2d_env.channels.randomness import DropRandom, DropStream
from d2d_env.channels.recorded import (
    RecordedGains,
    fingerprints_of,
    mean_gains_of,
    origin_of,
    scenario_for,
)
from d2d_env.errors import InputError, check_count
from d2d_env.inputs.arrays import Array, as_real_array, check_gain_values
from d2d_env.scenario.arrays import check_batch_size
from d2d_env.scenario.presets import ScenarioLike
from d2d_env.scenario.unused import fields_set_by_hand, own_models, unused_fields, warn_of_unused

_DROPS_TO_CHECK = 200  # The SNR check of a user's gains reads at most this many drops.
_LAYOUTS_TO_CHECK = 8  # The SNR check of a user's positions uses at most this many layouts.


class DropSource:
    """The source of each episode's first slot: the scenario's model, or a user's gains or layouts.

    Attributes:
        scenario: The scenario. Its pair and channel counts are fitted to any data from the user.
        traces: The user's gains, (drop, slot, K, tx, rx), or None.
        origin: The metadata of the user's gains.
        mean_gains: The user's gains without fading, (drop, slot, UE, receiver), if they are known.
        positions: The user's layouts, or None.
    """

    def __init__(
        self,
        scenario: ScenarioLike | None,
        gains: ArrayLike | None = None,
        positions: Positions | None = None,
    ) -> None:
        scenario = scenario_for(scenario, gains)
        if gains is not None and positions is not None:
            raise InputError("Give gains or positions, not both: gains leave no use for positions.")
        self.origin = origin_of(gains)
        self.traces = None if gains is None else as_traces(gains)
        self.positions = None if positions is None else check_positions(positions)

        if self.traces is not None:
            axes_are_declared = self.origin.drop_shape == self.traces.shape[2:]
            if not axes_are_declared:
                check_channel_axis(scenario, np.asarray(gains).shape)
            scenario = fit_to_gains(scenario, self.traces)
        if self.positions is not None:
            scenario = fit_to_positions(scenario, self.positions)

        self.scenario = scenario
        self.mean_gains = mean_gains_of(gains, scenario)
        self._prefetcher = DropPrefetcher(scenario)
        self._check_for_likely_mistakes()

    def _check_for_likely_mistakes(self) -> None:
        """Warn of fields with no effect. Warn or raise if the data does not suit the scenario."""
        scenario = self.scenario
        warn_of_unused(fields_set_by_hand(scenario), self.unused_fields())

        if self.traces is not None:
            check_snrs(scenario, self.traces[:_DROPS_TO_CHECK, 0], noise_is_required=True)
        if self.origin.scenario:
            warn_if_export_differs(
                self.origin.scenario, scenario, gains_are_episodes=not self.is_static
            )

        if self.positions is not None and not own_models(scenario):
            n_layouts = min(len(self.positions.receivers_m), _LAYOUTS_TO_CHECK)
            random = DropStream("validation").take(n_layouts, seed=0)
            check_snrs(scenario, self.start(random, in_order=True).gains, noise_is_required=False)

    def start(self, random: DropRandom, in_order: bool, skipped: int = 0) -> Slot:
        """Return slot 0 of the drops in `random`.

        A user's traces or layouts are picked at random. With `in_order`, they are taken in order,
        starting at index `skipped` and wrapping round at the end.
        """
        if self.traces is not None:
            indices = _choose_recorded(len(self.traces), random, in_order, skipped)
            return replay(self.traces, indices, self.scenario.pilots, self.mean_gains)
        if self.positions is not None:
            n_layouts = len(self.positions.transmitters_m)
            indices = _choose_recorded(n_layouts, random, in_order, skipped)
            return ModelledSlot.first(self.scenario, random, self.positions.select(indices))
        if self._prefetcher.can_serve(random):
            return self._prefetcher.take(random)
        return ModelledSlot.first(self.scenario, random)

    def positions_in(self, slot: Slot) -> Positions | None:
        """Return the devices' positions in a slot, or None if the gains do not use positions."""
        if self.scenario.placement == "none" and self.positions is None:
            return None
        return slot.positions

    @property
    def gains(self) -> Array | None:
        """The user's gains with their origin, to pass on as `gains=`, or None if not given."""
        if self.traces is None:
            return None
        return RecordedGains.of(self.traces, self.origin, self.mean_gains)

    @property
    def is_static(self) -> bool:
        """Whether the gains stay the same for a whole episode."""
        if self.traces is None:
            return is_static(self.scenario)
        return self.n_slots == 1

    @property
    def n_slots(self) -> int:
        """The number of slots in each recorded trace, or 1 if there are no traces."""
        return 1 if self.traces is None else self.traces.shape[1]

    @property
    def max_steps(self) -> int | None:
        """The number of steps that each recorded trace lasts for, or None if there is no limit."""
        if self.n_slots == 1:
            return None
        return steps_in_trace(self.n_slots, self.scenario.pilots)

    def outlasts(self, n_steps: int) -> bool:
        """Return whether the recorded traces are longer than an episode of `n_steps` needs."""
        return self.n_slots > n_steps + 1

    def check_is_played_whole(self) -> None:
        """Raise if the scenario's episodes would leave the end of each trace unplayed."""
        n_steps = self.scenario.max_cycles
        if self.outlasts(n_steps):
            raise InputError(
                f"Each trace has {self.n_slots} slots, and an episode only {n_steps} steps. Set "
                f"max_cycles={self.max_steps}, or cut them up with trace=True (--trace)."
            )

    @property
    def n_recorded(self) -> int | None:
        """The number of drops or layouts in the user's data, or None if there is no such data."""
        if self.positions is not None:
            return len(self.positions.transmitters_m)
        if self.traces is not None:
            return len(self.traces)
        return None

    def n_independent(self, n_drops: int) -> int:
        """Return how many of the first `n_drops` are independent. The rest reuse the same data."""
        if self.positions is not None:
            return min(n_drops, len(self.positions.transmitters_m))
        return min(n_drops, self.origin.n_independent or n_drops)

    def unused_fields(self) -> dict[str, str]:
        """Return each field of the scenario that has no effect with this data, and the reason."""
        return unused_fields(
            self.scenario,
            has_gains=self.traces is not None,
            has_positions=self.positions is not None,
        )

    def fingerprints(self) -> Iterator[str]:
        """Yield a hash of each recorded slot and layout, to recognise the data later."""
        if self.positions is not None:
            layouts = self.positions.without_heights()
            yield from fingerprints_of(np.hstack([layouts.transmitters_m, layouts.receivers_m]))
        elif self.traces is not None:
            all_slots = self.traces.reshape(-1, *self.traces.shape[2:])
            yield from fingerprints_of(all_slots)
            yield from self.origin.layouts

    def digest(self) -> str | None:
        """Return a SHA-256 that identifies the user's data in a stored run or result."""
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


def as_traces(gains: ArrayLike) -> Array:
    """Check one drop, several drops or traces, and return them as (drop, slot, K, tx, rx)."""
    array = as_real_array(gains, "gains")
    if array.ndim not in (3, 4, 5) or array.shape[-1] != array.shape[-2] or array.size == 0:
        raise InputError(
            f"gains has shape {array.shape}. Give (K, links, links) for one drop, with a first "
            "axis for several drops, or (drops, slots, K, links, links) for traces."
        )
    check_gain_values(array)

    has_slots = array.ndim == 5
    if has_slots:
        return array
    drop_shape = array.shape[-3:]
    return array.reshape(-1, 1, *drop_shape)


def replay(traces: Array, indices: Array, pilots: bool, means: Array | None = None) -> Slot:
    """Return slot 0 of a batch in which drop i replays `traces[indices[i]]`."""
    return RecordedSlot(traces, means, indices, pilots, slot=0, gains=traces[indices, 0])


def _choose_recorded(n_recorded: int, random: DropRandom, in_order: bool, skipped: int) -> Array:
    """Return the index of the user's trace or layout that each drop of the batch uses."""
    if in_order:
        first_index = skipped % n_recorded
        return (random.drops + first_index) % n_recorded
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
    """Return the gains of some drops, in the first slot of their episodes.

    Args:
        scenario: A preset's name, the path of a scenario file, or a `Scenario`.
        n_drops: How many drops to draw.
        seed: With a seed, drop 0 is the drop that an environment plays after `reset(seed=seed)`,
            drop 1 follows the next reset, and so on. Without a seed, the drops are new each time.
        stream: "training", "validation", or "evaluation" for the drops that policies are scored on.
        first_drop: The index of the first drop.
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

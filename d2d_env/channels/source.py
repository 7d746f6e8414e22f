"""`DropSource`: the start of each episode, from the scenario's model or from a user's data."""

import hashlib

import numpy as np
from numpy.typing import ArrayLike

from d2d_env.channels.episodes import ModelledSlot, RecordedSlot, Slot, is_static
from d2d_env.channels.placement import Positions, check_positions, place
from d2d_env.channels.prefetch import DropPrefetcher
from d2d_env.channels.randomness import DropRandom, DropStream
from d2d_env.errors import InputError, check_count
from d2d_env.inputs.arrays import Array, as_real_array, check_gain_values
from d2d_env.scenario.arrays import check_batch_size
from d2d_env.scenario.presets import ScenarioLike, load_scenario


def as_traces(gains: ArrayLike) -> Array:
    """One drop, some drops or some traces, checked, as (drop, slot, K, N+1, N+1)."""
    array = as_real_array(gains, "gains")
    if not 3 <= array.ndim <= 5 or array.shape[-1] != array.shape[-2] or array.size == 0:
        raise InputError(
            f"gains has shape {array.shape}. Give (K, N+1, N+1) for one drop, with a first axis "
            "for several drops, or (drops, slots, K, N+1, N+1) for traces."
        )
    check_gain_values(array)
    if array.ndim == 5:
        return array
    return array.reshape(-1, 1, *array.shape[-3:])


def replay(traces: Array, chosen: Array) -> Slot:
    return RecordedSlot(traces, chosen, 0, traces[chosen, 0])


class DropSource:
    """With `gains` or `positions`, the numbers of pairs and channels come from that data."""

    def __init__(
        self,
        scenario: ScenarioLike,
        gains: ArrayLike | None = None,
        positions: Positions | None = None,
    ) -> None:
        scenario = load_scenario(scenario)
        if gains is not None and positions is not None:
            raise InputError("Give gains or positions, not both: gains leave no use for positions.")
        self.traces = None if gains is None else as_traces(gains)
        self.positions = None if positions is None else check_positions(positions)
        if self.traces is not None:
            n_channels, n_links = self.traces.shape[2:4]
            scenario = scenario.replace(n_pairs=n_links - 1, n_cellular=n_channels)
        if self.positions is not None:
            n_ues = self.positions.transmitters_m.shape[1]
            n_pairs = self.positions.receivers_m.shape[1]
            scenario = scenario.replace(n_pairs=n_pairs, n_cellular=n_ues - n_pairs)
            if scenario.speed_m_per_s and scenario.movement == "straight":
                _check_inside(self.positions, scenario.cell_radius_m)
        self.scenario = scenario
        self._prefetcher = DropPrefetcher(scenario)

    @property
    def is_static(self) -> bool:
        return is_static(self.scenario) if self.traces is None else self.traces.shape[1] == 1

    def digest(self) -> str | None:
        """A SHA-256 of the user's data, by which a stored run or result recognises it."""
        if self.positions is not None:
            return hashlib.sha256(np.hstack([*vars(self.positions).values()]).data).hexdigest()
        return None if self.traces is None else hashlib.sha256(self.traces.data).hexdigest()

    def start(self, random: DropRandom, in_order: bool) -> Slot:
        """Slot 0 of these drops. Recorded drops are taken in order, or else at random."""
        if self.traces is not None:
            return replay(self.traces, _choose(len(self.traces), random, in_order))
        if self.positions is None:
            if self._prefetcher.serves(random):
                return self._prefetcher.take(random)
            return ModelledSlot.first(self.scenario, random, place(self.scenario, random))
        chosen = _choose(len(self.positions.transmitters_m), random, in_order)
        return ModelledSlot.first(self.scenario, random, self.positions.select(chosen))


def _choose(n_recorded: int, random: DropRandom, in_order: bool) -> Array:
    if in_order:
        return random.drops % n_recorded
    return (random.uniform("recorded drop") * n_recorded).astype(np.int64)


def _check_inside(positions: Positions, radius_m: float) -> None:
    farthest_m = max(np.linalg.norm(a, axis=-1).max(initial=0) for a in vars(positions).values())
    if farthest_m > radius_m:
        raise InputError(
            f"A device stands {farthest_m:g} m from the base station, so it cannot move inside a "
            f"cell of {radius_m:g} m. Raise cell_radius_m."
        )


def draw_gains(
    scenario: ScenarioLike = "paper",
    n_drops: int = 1,
    seed: int | None = None,
    *,
    stream: str = "training",
    first_drop: int = 0,
    positions: Positions | None = None,
) -> Array:
    """The gains of some drops as they start, (n_drops, K, N+1, N+1).

    Drop i of a seed is the episode that an environment plays i resets after `reset(seed=seed)`.
    `stream="evaluation"` gives the drops that policies are scored on.
    """
    source = DropSource(scenario, positions=positions)
    n_drops = check_count("n_drops", n_drops)
    check_batch_size(source.scenario, n_drops, "n_drops")
    random = DropStream(stream).take(n_drops, seed, first_drop)
    return source.start(random, in_order=stream == "evaluation").gains

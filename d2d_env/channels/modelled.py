"""Slots that are drawn from the scenario's channel model: path loss times shadowing times fading.

`ModelledSlot` holds what changes from slot to slot, and `EpisodeModel` holds what is drawn once.
"""

from dataclasses import dataclass

import numpy as np

from d2d_env.channels import path_loss, user_models
from d2d_env.channels.episodes import is_static
from d2d_env.channels.fading import fade
from d2d_env.channels.movement import move_straight
from d2d_env.channels.placement import PLACEMENTS
from d2d_env.channels.positions import Positions, distances_m, rises_m
from d2d_env.channels.randomness import DropRandom
from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import kernel
from d2d_env.jit.threads import run_over_drops
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.radio import radio_of
from d2d_env.scenario.unused import is_users_model


@dataclass(frozen=True)
class ModelledSlot:
    """One slot of the scenario's channel model, for a batch of drops."""

    model: "EpisodeModel"
    slot: int
    positions: Positions
    mean_gains: Array  # (drop, UE, receiver)
    gains: Array  # (drop, channel, tx, rx)
    scattered: Array | None  # The fading's state, from which the next slot's fading is computed.

    @classmethod
    def first(
        cls, scenario: Scenario, random: DropRandom, layouts: Positions | None = None
    ) -> "ModelledSlot":
        """Draw slot 0 of these drops. A user's `layouts` replace the scenario's placement."""
        model = EpisodeModel.draw(scenario, random, layouts)
        slot = 0
        mean_gains = model.mean_gains_at(model.start)
        gains, scattered = model.add_fading(mean_gains, slot, scattered=None)
        return cls(model, slot, model.start, mean_gains, gains, scattered)

    def next_slot(self) -> "ModelledSlot":
        model = self.model
        if model.is_static:
            return self

        slot = self.slot + 1
        positions = model.move(self.positions, slot)
        mean_gains = self.mean_gains
        if positions is not self.positions or is_users_model(model.scenario.path_loss):
            mean_gains = model.mean_gains_at(positions)
        gains, scattered = model.add_fading(mean_gains, slot, self.scattered)
        return ModelledSlot(model, slot, positions, mean_gains, gains, scattered)


@dataclass(frozen=True)
class EpisodeModel:
    """The channel model for a batch of drops, and everything that is fixed during an episode.

    Attributes:
        scenario: The choice of models, and their parameters.
        random: The drops' random numbers.
        start: The devices' positions in slot 0, without heights.
        rise_m: Each receiver's height above each transmitter, if the user's layouts have heights.
        shadowing: Linear factors, (drop, UE, receiver), if there is shadowing.
        first_link_at_station: For each link, the first link from the same station, (drop, link).
            Links from one station share their gains. None unless the placement is `stations`.
        is_static: Whether the gains of slot 0 last for the whole episode.
    """

    scenario: Scenario
    random: DropRandom
    start: Positions
    rise_m: Array | None
    shadowing: Array | None
    first_link_at_station: Array | None
    is_static: bool

    @classmethod
    def draw(
        cls, scenario: Scenario, random: DropRandom, layouts: Positions | None
    ) -> "EpisodeModel":
        """Place the devices, unless `layouts` is given, and draw their shadowing."""
        if layouts is None:
            start = _place(scenario, random)
            rise_m = None
        else:
            start = layouts.without_heights()
            rise_m = rises_m(scenario, layouts)

        first_links = _first_link_at_station(start) if scenario.placement == "stations" else None

        return cls(
            scenario=scenario,
            random=random,
            start=start,
            rise_m=rise_m,
            shadowing=path_loss.shadowing(scenario, random),
            first_link_at_station=first_links,
            is_static=is_static(scenario),
        )

    def move(self, last: Positions, slot: int) -> Positions:
        """Return the positions in `slot`, or `last` itself if nothing moves."""
        if self.scenario.movement == "none":
            return last
        if self.scenario.movement == "straight":
            return move_straight(self.scenario, self.start, last, slot, self.random)
        return user_models.move(self.scenario, self.start, last, slot, self.random)

    def mean_gains_at(self, positions: Positions) -> Array:
        """Return the gains without fading, (drop, UE, receiver), for devices at these positions."""
        scenario = self.scenario
        distance_m = distances_m(scenario, positions, self.rise_m)
        if is_users_model(scenario.path_loss):
            mean_gains = user_models.path_loss(scenario, positions, distance_m, self.random)
        else:
            built_in_model = path_loss.PATH_LOSSES[str(scenario.path_loss)]
            mean_gains = built_in_model(scenario, positions, distance_m, self.random)

        if self.shadowing is not None:
            mean_gains *= self.shadowing
        if self.first_link_at_station is not None:
            drops = np.arange(self.random.n_drops)[:, None]
            mean_gains = mean_gains[drops, self.first_link_at_station]
        path_loss.add_antenna_gains(scenario, mean_gains)
        return mean_gains

    def add_fading(
        self, mean_gains: Array, slot: int, scattered: Array | None
    ) -> tuple[Array, Array | None]:
        """Return the gains in `slot`, (drop, channel, tx, rx), and the fading's next state."""
        scenario = self.scenario
        if is_users_model(scenario.fading):
            gains = user_models.fade(scenario, slot, self.random)
        else:
            gains, scattered = fade(scenario, self.random, slot, scattered)

        work_per_drop = gains[0].size
        if self.first_link_at_station is not None:
            run_over_drops(_share_by_station, work_per_drop, (), self.first_link_at_station, gains)
        owner = radio_of(scenario).owner
        run_over_drops(_scale_by_mean, work_per_drop, (owner,), mean_gains, gains)
        return gains, scattered


def _place(scenario: Scenario, random: DropRandom) -> Positions:
    if is_users_model(scenario.placement):
        return user_models.place(scenario, random)
    built_in_model = PLACEMENTS[str(scenario.placement)]
    return built_in_model(scenario, random)


def _first_link_at_station(positions: Positions) -> Array:
    """Return, for each link, the first link whose transmitter is at the same spot, (drop, link)."""
    # As complex numbers, two points can be compared in one step.
    spots = positions.transmitters_m[..., 0] + 1j * positions.transmitters_m[..., 1]
    is_same_spot = spots[:, :, None] == spots[:, None, :]
    return is_same_spot.argmax(axis=-1)


@kernel
def _share_by_station(first_link_at_station: Array, gains: Array) -> None:
    """Overwrite each transmitter's gains with the gains of the first link from its station."""
    n_drops, n_channels, n_links, _ = gains.shape
    for drop in range(n_drops):
        for k in range(n_channels):
            for tx in range(n_links):
                first_link = first_link_at_station[drop, tx]
                if first_link != tx:
                    for rx in range(n_links):
                        gains[drop, k, tx, rx] = gains[drop, k, first_link, rx]


@kernel
def _scale_by_mean(owner: Array, mean_gains: Array, gains: Array) -> None:
    """Multiply the fading in `gains`, in place, by the mean gain of the UE on each link."""
    n_drops, n_channels, n_links, _ = gains.shape
    for drop in range(n_drops):
        for k in range(n_channels):
            for tx in range(n_links):
                ue = owner[k, tx]
                for rx in range(n_links):
                    gains[drop, k, tx, rx] *= mean_gains[drop, ue, rx]

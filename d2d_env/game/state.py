"""`State`: what one step leaves behind."""

from collections.abc import Callable
from dataclasses import dataclass

from d2d_env.channels.episodes import Slot
from d2d_env.inputs.arrays import Array
from d2d_env.physics.links import Links


@dataclass(slots=True)
class View:
    """A slot as the UEs see it."""

    slot: Slot
    own_gain: Array
    silent_observations: Array  # Had no UE sent.


@dataclass(slots=True)
class State:
    played: Slot  # The slot that the last powers met.
    seen: View  # The one in the observations: the same, or with pilots the next.
    links: Links


# Where each field stands in the row of all UEs' observations, by its key: (channel, link) for one
# per channel, (UE,) for one per UE, and (channel, link, neighbour) for one of a report.
Columns = dict[str, Array]
# Changes the rows of all observations in place. It is called at each step, and a reset is step 0.
Observer = Callable[[int, State, Array], None]

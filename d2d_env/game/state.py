"""The state of an episode between two steps, and the type of the observers that read it."""

from collections.abc import Callable
from dataclasses import dataclass

from d2d_env.channels.episodes import Slot
from d2d_env.inputs.arrays import Array
from d2d_env.physics.links import Links


@dataclass(slots=True)
class PreparedSlot:
    """A slot, with the arrays that depend only on its gains and are reused until the gains change.

    Attributes:
        slot: The gains of every copy.
        own_gain: Each link's gain to its own receiver, (copies, K, links).
        silent_observations: The rows that the UEs would observe if all were silent.
    """

    slot: Slot
    own_gain: Array
    silent_observations: Array


@dataclass(slots=True)
class State:
    """The state of the episodes after a reset or a step.

    Attributes:
        played_slot: The slot in which the last powers were sent.
        observed: The slot that the observations show. This is `played_slot`, or the slot after it
            if the scenario has pilots.
        links: The last powers, and the rates and EE that they achieved.
    """

    played_slot: Slot
    observed: PreparedSlot
    links: Links


# A mapping from each field's key to its columns in the row of all UEs' observations. Shapes:
#     a field per channel    (channels, links)
#     a field per UE         (UEs,)
#     a field of a report    (channels, links, neighbours)
Columns = dict[str, Array]

# An observer is called as `observer(step, state, rows)` after each step, and with step 0 after a
# reset. It may change the rows of observations in place.
Observer = Callable[[int, State, Array], None]

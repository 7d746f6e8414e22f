"""What a UE observes, as named fields. Sizes, columns, padding and decoding follow from them.

docs/architecture.md has the recipe for a new field.

A new agent's network gets a new field as it is, unless it has a feature in its `FeaturesAndHead`.
Rules and earlier agents ignore it. Kernels write the built-in fields, so another scale for one of
those needs an edit in rows.py or neighbours.py too.
"""

import functools
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import numpy as np

from d2d_env.errors import InputError
from d2d_env.game.scales import ACTION, AS_IT_IS, BOUND, FLAG, LOGARITHM, RATE, Scale
from d2d_env.inputs.arrays import Array
from d2d_env.physics.links import Links
from d2d_env.scenario.radio import Radio, radio_of

Place = Literal["channel", "ue", "victim", "interferer"]
REPORTERS: tuple[Place, ...] = ("victim", "interferer")
PLACES: tuple[Place, ...] = ("channel", "ue", *REPORTERS)
_RESERVED_NAMES = ("floor_w", "observed", "victims", "interferers")

# Observations as they are, by the key of each field. A field per channel is (..., channels), one
# per UE is (...), one of a report is (..., channels, neighbours), and "observed" is (..., n).
Fields = dict[str, Array]


@dataclass(frozen=True)
class Field:
    """One named number of an observation.

    Attributes:
        name: The attribute of the decoded observation, or of its `victims` or `interferers`.
        per: There is one for each of the UE's channels, one for the UE, or one in each report.
        scale: How the value is encoded as a number of the observation.
        over: What the value is divided by first: the noise power, or the UE's cap.
        read: Gives the values from the task's `Links`, at the reset and after each step. They are
            (copies, K, links) per channel, (copies, UEs) per UE, and either for a report. The
            default is the attribute of `Links` with this name.
        is_measured: The scenario's measurement noise and delay apply. It needs `LOGARITHM`.
        has_own_writer: A kernel or a task's observer writes the number, and `read` is not used.
            For a report, that is neighbours.py.
        blank: What stands there until something is written.
    """

    name: str
    per: Place
    scale: Scale = AS_IT_IS
    _: KW_ONLY
    over: Literal["noise", "cap"] | None = None
    read: Callable[[Any], Array] | None = None
    is_measured: bool = False
    has_own_writer: bool = False
    blank: float = 0.0

    def __post_init__(self) -> None:
        if self.per not in PLACES:
            raise InputError(f"The field {self.name} is per {self.per!r}. Choose from {PLACES}.")
        if self.over not in (None, "noise", "cap") or (self.over == "cap" and self.is_reported):
            raise InputError(
                f'The field {self.name} is over {self.over!r}. Give "noise", or "cap" for a field '
                "of the UE's own."
            )
        if not self.name.isidentifier() or self.name in _RESERVED_NAMES:
            raise InputError(f"An observation cannot have a field named {self.name!r}. Rename it.")
        if self.is_measured and (self.scale is not LOGARITHM or self.is_reported):
            raise InputError(
                f"The field {self.name} is measured, and errors are in dB. Make it per channel or "
                "per UE, with scale=LOGARITHM."
            )

    @property
    def is_reported(self) -> bool:
        return self.per in REPORTERS

    @functools.cached_property
    def key(self) -> str:
        """Its path in the decoded observation, such as `gain` or `victims.gain`."""
        return f"{self.per}s.{self.name}" if self.is_reported else self.name

    def encode(self, values: Array, radio: Radio) -> Array:
        if self.over == "noise":
            values = values / radio.noise_power_w
        elif self.over == "cap":
            caps_w = radio.max_power_w
            values = values / (caps_w[radio.owner] if self.per == "channel" else caps_w)
        return self.scale.encode(values)

    def read_encoded(self, links: Links) -> Array:
        """This field's numbers as these links stand, checked."""
        if self.read is None and not hasattr(links, self.name):
            raise InputError(
                f"{type(links).__name__} has no {self.name} to observe. Add it there, or give the "
                "field a function as read=."
            )
        values = np.asarray(self.read(links) if self.read else getattr(links, self.name))
        shapes = {"channel": links.powers_w.shape, "ue": links.ee.shape}
        allowed = list(shapes.values()) if self.is_reported else [shapes[self.per]]
        if values.shape not in allowed:
            raise InputError(
                f"The field {self.name} is per {self.per}, so it needs values of shape "
                f"{' or '.join(map(str, allowed))}. It read {values.shape}."
            )
        with np.errstate(invalid="ignore"):
            encoded = self.encode(values, radio_of(links.scenario))
        is_held = (
            np.isfinite(encoded) & (-self.scale.bound <= encoded) & (encoded < self.scale.bound)
        )
        if not is_held.all() or np.isnan(values).any():
            raise InputError(
                f"The field {self.name} read values from {values.min():g} to {values.max():g}, "
                "which its scale cannot hold. Mend them, or choose another scale."
            )
        return encoded


def _built_in(name: str, per: Place, scale: Scale, **options: Any) -> Field:
    """rows.py and neighbours.py write these for speed. Another scale needs an edit there too."""
    return Field(name, per, scale, has_own_writer=True, **options)


# What a UE knows of its own link. Every task starts from these.
LINK_FIELDS = (
    _built_in("gain", "channel", LOGARITHM, over="noise", is_measured=True),
    _built_in("interference_w", "channel", LOGARITHM, over="noise", is_measured=True),
    _built_in("last_power_w", "channel", ACTION, over="cap", blank=-1.0),
    _built_in("max_power_w", "ue", LOGARITHM),
    _built_in("min_rate", "ue", RATE),
)


# Version 1 has these in place of version 0's. version_1.py works them out from those.
RENAMED_IN_VERSION_1 = {"gain": _built_in("sinr_at_cap", "channel", Scale(np.asarray, np.array))}
ROLE_FIELD = _built_in("is_cellular", "ue", FLAG)


def _link_report(per: Place) -> tuple[Field, ...]:
    """The cross gain must stay first. Where there is no such neighbour, it and the power read 0."""
    return (
        _built_in("cross_gain", per, LOGARITHM, over="noise", blank=-BOUND),
        _built_in("gain", per, LOGARITHM, over="noise"),
        _built_in("interference_w", per, LOGARITHM, over="noise"),
        _built_in("power_w", per, LOGARITHM, blank=-BOUND),
    )


# What each neighbour says of itself, with `neighbours`. The cross gain is that between the two.
REPORT_FIELDS = (
    *_link_report("victim"),
    _built_in("consumption_w", "victim", LOGARITHM),
    _built_in("rate_over_minimum", "victim", LOGARITHM),
    _built_in("harm_per_w", "victim", LOGARITHM),  # The EE that its watt costs its own victims.
    _built_in("is_cellular", "victim", FLAG),
    *_link_report("interferer"),
)

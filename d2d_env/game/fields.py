"""The named fields that a UE observes. Sizes, columns, padding and decoding all follow from them.

To add a field, follow the recipe in docs/architecture.md. Agents that are trained afterwards get
the new field as a raw input, unless their `FeaturesAndHead` derives a feature from it. The field is
ignored by rules, and by agents that were trained earlier.

For speed, the built-in fields are written by code in rows.py and neighbours.py, which hard-codes
their scales. So to change the scale of a built-in field, edit that code too.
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

# A field's scope says whether it has one number per channel, per UE, per victim or per interferer.
# Victims and interferers are the neighbours that report to a UE: a victim is a receiver that the UE
# disturbs, and an interferer is a transmitter that disturbs the UE.
Scope = Literal["channel", "ue", "victim", "interferer"]
OWN_SCOPES: tuple[Scope, ...] = ("channel", "ue")
REPORT_SCOPES: tuple[Scope, ...] = ("victim", "interferer")
SCOPES = OWN_SCOPES + REPORT_SCOPES

# A decoded observation already has these attributes, so no field may take their names.
_RESERVED_NAMES = ("floor_w", "observed", "victims", "interferers")

# A mapping from each field's key to that field's part of the observations, still encoded. Shapes:
#     a field per channel    (..., channels)
#     a field per UE         (...)
#     a field of a report    (..., channels, neighbours)
#     the key "observed"     (..., n)
Fields = dict[str, Array]


@dataclass(frozen=True)
class Field:
    """One named number of an observation.

    Attributes:
        name: The field's attribute name on the decoded observation, or on its `victims` or
            `interferers`.
        per: Whether there is one number for each of the UE's channels, one for the whole UE, or one
            in the report of each victim or interferer.
        scale: How the value is encoded as a number of the observation.
        over: What the value is divided by before it is encoded: the noise power, or the UE's cap.
        read: A function that takes the task's `Links` and returns the values. It is called at the
            reset and after each step. The shape is (copies, K, links) for a field per channel,
            (copies, UEs) for a field per UE, and either of these for a field of a report. By
            default, the values are `getattr(links, name)`.
        is_measured: Whether the scenario's measurement noise and delay apply. If so, the scale must
            be `LOGARITHM`.
        has_own_writer: Whether a kernel or a task's observer writes the number, in which case
            `read` is not used. For a field of a report, the writer is in neighbours.py.
        blank: The field's initial encoded value, which it holds until a value is written.
    """

    name: str
    per: Scope
    scale: Scale = AS_IT_IS
    _: KW_ONLY
    over: Literal["noise", "cap"] | None = None
    read: Callable[[Any], Array] | None = None
    is_measured: bool = False
    has_own_writer: bool = False
    blank: float = 0.0

    def __post_init__(self) -> None:
        if self.per not in SCOPES:
            raise InputError(f"The field {self.name} is per {self.per!r}. Choose from {SCOPES}.")

        allowed_divisors = (None, "noise") if self.is_reported else (None, "noise", "cap")
        if self.over not in allowed_divisors:
            raise InputError(
                f'The field {self.name} is over {self.over!r}. Give "noise", or "cap" for a field '
                "of the UE's own."
            )

        if not self.name.isidentifier() or self.name in _RESERVED_NAMES:
            raise InputError(f"An observation cannot have a field named {self.name!r}. Rename it.")

        can_be_measured = self.scale is LOGARITHM and not self.is_reported
        if self.is_measured and not can_be_measured:
            raise InputError(
                f"The field {self.name} is measured, and errors are in dB. Make it per channel or "
                "per UE, with scale=LOGARITHM."
            )

    @property
    def is_reported(self) -> bool:
        """Whether the field is part of a neighbour's report."""
        return self.per in REPORT_SCOPES

    @functools.cached_property
    def key(self) -> str:
        """The field's path in the decoded observation, such as `gain` or `victims.gain`."""
        return f"{self.per}s.{self.name}" if self.is_reported else self.name

    def encode(self, values: Array, radio: Radio) -> Array:
        """Convert physical values to the numbers that appear in an observation."""
        if self.over == "noise":
            values = values / radio.noise_power_w
        elif self.over == "cap" and self.per == "channel":
            values = values / radio.max_power_w[radio.owner]
        elif self.over == "cap":
            values = values / radio.max_power_w
        return self.scale.encode(values)

    def read_encoded(self, links: Links) -> Array:
        """Read the field's values from the links, check them, and return them encoded."""
        values = np.asarray(self._read_values(links))
        self._check_shape(values, links)

        with np.errstate(invalid="ignore"):
            encoded = self.encode(values, radio_of(links.scenario))
        self._check_within_scale(values, encoded)
        return encoded

    def _read_values(self, links: Links) -> Array:
        if self.read is not None:
            return self.read(links)
        if not hasattr(links, self.name):
            raise InputError(
                f"{type(links).__name__} has no {self.name} to observe. Add it there, or give the "
                "field a function as read=."
            )
        return getattr(links, self.name)

    def _check_shape(self, values: Array, links: Links) -> None:
        shapes = {"channel": links.powers_w.shape, "ue": links.ee.shape}
        allowed_shapes = list(shapes.values()) if self.is_reported else [shapes[self.per]]
        if values.shape not in allowed_shapes:
            shapes_text = " or ".join(map(str, allowed_shapes))
            raise InputError(
                f"The field {self.name} is per {self.per}, so it needs values of shape "
                f"{shapes_text}. It read {values.shape}."
            )

    def _check_within_scale(self, values: Array, encoded: Array) -> None:
        """Raise if a value is NaN, or lies beyond what the scale can encode."""
        # An encoded value may equal the lower bound, which represents zero. It may not equal the
        # upper bound, since that would mean that the value was clipped.
        bound = self.scale.bound
        is_in_range = np.isfinite(encoded) & (-bound <= encoded) & (encoded < bound)
        if not is_in_range.all() or np.isnan(values).any():
            raise InputError(
                f"The field {self.name} read values from {values.min():g} to {values.max():g}, "
                "which its scale cannot hold. Mend them, or choose another scale."
            )


def _built_in(name: str, per: Scope, scale: Scale, **options: Any) -> Field:
    """Return a field that the simulator's own kernels write."""
    return Field(name, per, scale, has_own_writer=True, **options)


# What a UE knows of its own link. Every task starts from these fields.
LINK_FIELDS = (
    _built_in("gain", "channel", LOGARITHM, over="noise", is_measured=True),
    _built_in("interference_w", "channel", LOGARITHM, over="noise", is_measured=True),
    _built_in("last_power_w", "channel", ACTION, over="cap", blank=-1.0),
    _built_in("max_power_w", "ue", LOGARITHM),
    _built_in("min_rate", "ue", RATE),
)

# Version 1 shows the SINR at the cap in place of the gain. The SINR is encoded in version_1.py, so
# the scale given here is the identity.
REPLACED_IN_VERSION_1 = {"gain": _built_in("sinr_at_cap", "channel", Scale(np.asarray, np.array))}
# Version 1 also adds this field, which shows the UE's role.
ROLE_FIELD = _built_in("is_cellular", "ue", FLAG)


def _common_report_fields(per: Scope) -> tuple[Field, ...]:
    """Return the fields that victims and interferers both report.

    The cross gain is the gain between the neighbour and the UE. neighbours.py requires it to be the
    first field. For a missing neighbour, `blank=-BOUND` makes the cross gain and power decode as 0.
    """
    return (
        _built_in("cross_gain", per, LOGARITHM, over="noise", blank=-BOUND),
        _built_in("gain", per, LOGARITHM, over="noise"),
        _built_in("interference_w", per, LOGARITHM, over="noise"),
        _built_in("power_w", per, LOGARITHM, blank=-BOUND),
    )


# What each neighbour reports about itself, when the option `neighbours` is set.
REPORT_FIELDS = (
    *_common_report_fields("victim"),
    _built_in("consumption_w", "victim", LOGARITHM),
    _built_in("rate_over_minimum", "victim", LOGARITHM),
    # The EE that the receivers disturbed by this victim would lose if it sent one more watt.
    _built_in("harm_per_w", "victim", LOGARITHM),
    _built_in("is_cellular", "victim", FLAG),
    *_common_report_fields("interferer"),
)

"""`Observation`: what a UE observes, in physical units."""

from collections.abc import Mapping
from dataclasses import dataclass, make_dataclass
from typing import Any

from d2d_env.game.fields import REPORT_FIELDS
from d2d_env.inputs.arrays import Array
from d2d_env.physics.equations import floor_w


def _reports_class(name: str, per: str) -> type:
    """Each field of these neighbours' reports, as (..., channels, neighbours)."""
    names = [field.name for field in REPORT_FIELDS if field.per == per]
    reports = make_dataclass(name, names, frozen=True)
    reports.__module__ = __name__
    return reports


Victims = _reports_class("Victims", "victim")
Interferers = _reports_class("Interferers", "interferer")
_GROUPS = {"victims": Victims, "interferers": Interferers}


@dataclass(frozen=True)
class Observation:
    """An observation in physical units. Each declared field is an attribute.

    Attributes:
        gain: The own link's linear gain, (..., channels).
        interference_w: Interference plus noise, (..., channels).
        last_power_w: The power last sent, (..., channels).
        max_power_w: The cap, (...).
        min_rate: In bit/s/Hz, (...).
        mean_gain: In a delivery, the own gain without fading, (...). Else None.
        payload_left: In a delivery, in bit/s/Hz times slots, (...). Else None.
        slots_left: In a delivery, (...). Else None.
        victims: With `neighbours`, the reports of the receivers that the UE can disturb most.
            Each of their attributes is (..., channels, neighbours): the linear `cross_gain` between
            the two; the victim's own `gain`, `interference_w`, `power_w`, `consumption_w` and
            `rate_over_minimum`; `harm_per_w`, the EE that a watt of its own costs its victims; and
            `is_cellular`.
        interferers: Likewise for its strongest interferers, with the first four of those.
        observed: With `observe`, the numbers that the function gave, (..., n). Else None.
    """

    gain: Array
    interference_w: Array
    last_power_w: Array
    max_power_w: Array
    min_rate: Array
    mean_gain: Any = None
    payload_left: Any = None
    slots_left: Any = None
    victims: Any = None
    interferers: Any = None
    observed: Any = None

    @classmethod
    def _of(cls, values: Mapping[str, Array]) -> "Observation":
        """From values by the key of their field, whichever those are."""
        observation = object.__new__(cls)
        attributes = vars(observation)
        attributes.update(dict.fromkeys(cls.__dataclass_fields__))
        for key, value in values.items():
            if "." in key:
                group, name = key.split(".")
                attributes[group] = attributes[group] or object.__new__(_GROUPS[group])
                vars(attributes[group])[name] = value
            else:
                attributes[key] = value[()]  # One UE's is a number.
        return observation

    @property
    def floor_w(self) -> Array:
        """The power that would give an SINR of 1, (..., channels). Infinite on a dead channel."""
        return floor_w(self.gain, self.interference_w)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"This observation has no {name!r}. It has: {', '.join(vars(self))}.")

"""The decoding of a UE's flat observation into named values in physical units."""

from collections.abc import Mapping
from dataclasses import dataclass, make_dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from d2d_env.errors import InputError, check_count
from d2d_env.game.fields import REPORT_FIELDS, Scope
from d2d_env.game.layout import MAX_NEIGHBOURS, NEIGHBOURS_PER_UNIT, OBSERVED, Layout
from d2d_env.game.version_1 import base_layout, is_of_version_1, to_version_0
from d2d_env.game.versions import Version1, version_numbered
from d2d_env.inputs.arrays import Array, as_real_array
from d2d_env.physics.equations import floor_w
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.presets import ScenarioLike, load_scenario

_N_OBSERVED_ADVICE = (
    "If the environment has observe=, give the count of those numbers as n_observed=."
)


def _make_reports_class(class_name: str, scope: Scope) -> type:
    """Return a dataclass with an attribute for each field that these neighbours report."""
    field_names = [field.name for field in REPORT_FIELDS if field.per == scope]
    reports_class = make_dataclass(class_name, field_names, frozen=True)
    reports_class.__module__ = __name__  # Pickle looks for the class in this module.
    return reports_class


Victims = _make_reports_class("Victims", "victim")
Interferers = _make_reports_class("Interferers", "interferer")
_REPORTS_CLASSES = {"victims": Victims, "interferers": Interferers}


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
        interferers: With `neighbours`, the reports of the UE's strongest interferers. They have
            `cross_gain`, `gain`, `interference_w` and `power_w`, shaped as for the victims.
        observed: With `observe`, the numbers that the function gave, (..., n). Else None.

    Notes:
        - Victims are ranked by the gain to them times their fragility, which is
          (s / (1 + s) + 0.25 S / (1 + S)) / interference. Here s is the receiver's SINR, so the
          first term gives the rate, in nats, that it loses for a watt more. S is its SINR at its
          cap, so that a silent link counts too.
        - Interferers are ranked by their received power. In both rankings, where two scores agree
          to about eleven digits, the lower link comes first.
        - A report repeats what that neighbour measured, with its noise and the scenario's delay.
          The gain between the two has noise of its own, and `harm_per_w` is one step old.
        - In the flat observation, reports follow the UE's own entries, by channel and rank: 8
          numbers for the victim, and then 4 for the interferer. All but the flag are on the gain's
          logarithmic scale, and a missing neighbour's gain reads -8. The last entry is
          `neighbours` / 8.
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
    def _from_fields(cls, values: Mapping[str, Array]) -> "Observation":
        """Return an observation with these values, which are given by the key of their field."""
        # A task can declare fields that these frozen classes do not list. So the objects are made
        # without `__init__`, and their attributes are written directly.
        observation = object.__new__(cls)
        attributes = vars(observation)
        attributes.update(dict.fromkeys(cls.__dataclass_fields__, None))

        for key, value in values.items():
            if "." in key:
                group, name = key.split(".")  # As in "victims.gain".
                if attributes[group] is None:
                    attributes[group] = object.__new__(_REPORTS_CLASSES[group])
                vars(attributes[group])[name] = value
            else:
                attributes[key] = value[()]  # This index turns an array with no axes into a number.
        return observation

    @property
    def floor_w(self) -> Array:
        """The effective noise: interference over gain, or the power for an SINR of 1.

        It is (..., channels), and infinite on a dead channel.
        """
        return floor_w(self.gain, self.interference_w)

    def __getattr__(self, name: str) -> Any:
        known_names = ", ".join(vars(self))
        raise AttributeError(f"This observation has no {name!r}. It has: {known_names}.")


def decode(layout: Layout, observations: Array) -> Observation:
    """Return observations of a known layout, (..., size), in physical units."""
    encoded = layout.split(np.asarray(observations, np.float64))
    values = {field.key: field.scale.decode(encoded[field.key]) for field in layout.fields}

    # Some values were divided by the noise or the cap before they were encoded.
    cap_w = values["max_power_w"]
    for field in layout.fields:
        if field.over == "noise":
            values[field.key] = layout.noise_power_w * values[field.key]
        elif field.over == "cap":
            values[field.key] *= cap_w[..., None] if field.per == "channel" else cap_w

    if layout.n_observed:
        values[OBSERVED] = encoded[OBSERVED].copy()
    return Observation._from_fields(values)


def decode_observation(
    scenario: ScenarioLike, observation: ArrayLike, *, n_observed: int = 0, version: int = 0
) -> Observation:
    """Decode one observation, or any batch of them, into physical units.

    The role and the number of neighbours are read from the observation itself.

    Args:
        scenario: The environment's scenario, which gives the task and the noise power.
        observation: As the environment returned it, (..., size).
        n_observed: How many numbers the environment's `observe` function gives each UE. Always
            give it, or they can pass for more channels.
        version: The environment's. In version 1, observations of cellular UEs alone lose their
            padding. Beside those of pairs, only their first channel is real.

    Returns:
        An `Observation`, whose arrays keep the leading axes.
    """
    scenario = load_scenario(scenario)
    array = as_real_array(observation, "the observation")
    layout_1 = base_layout(scenario)

    advice = _N_OBSERVED_ADVICE
    are_padded_cellular = False
    if version_numbered(version) is Version1:
        if not is_of_version_1(layout_1, array):
            raise InputError("This observation is not of version 1. Leave version out.")
        role_flags = array[..., layout_1.columns["is_cellular"]]
        are_padded_cellular = bool((role_flags > 0).all())
        array = to_version_0(layout_1, array)
    elif is_of_version_1(layout_1, array):
        advice = f"If it is of version 1, give version=1. {advice}"

    layout = _checked_layout(scenario, array, n_observed, advice)
    unpadded_layout = layout.in_version(0, n_channels=1) if are_padded_cellular else layout
    return decode(unpadded_layout, layout.convert(array, unpadded_layout))


def _checked_layout(scenario: Scenario, observation: Array, n_observed: int, advice: str) -> Layout:
    """Return the layout of an observation of version 0. If none fits, raise with this advice."""
    n_observed = check_count("n_observed", n_observed, minimum=0)
    layout = infer_layout(scenario, observation, n_observed)
    if layout is None:
        pair_size = Layout.of(scenario, "pair", neighbours=0, n_observed=n_observed).size
        raise InputError(
            f"An observation's last axis holds {pair_size} numbers for a pair here, and more with "
            f"neighbours, but its shape is {np.shape(observation)}. Pass it as the environment "
            f"returned it. {advice}"
        )
    if layout.n_channels not in (1, scenario.n_channels):
        raise InputError(
            f"An observation of {layout.size} numbers would have {layout.n_channels} channels, "
            f"but the scenario has {scenario.n_channels}. Pass env.scenario. {advice}"
        )
    return layout


def infer_layout(scenario: Scenario, observation: Array, n_observed: int = 0) -> Layout | None:
    """Return the layout of the scenario's task that fits the observation, if just one does.

    Use this only where an observation comes alone. Elsewhere, take the environment's layout.
    """
    size = observation.shape[-1] if observation.ndim else 0

    candidates = []
    for neighbours in _possible_neighbours(observation, size, n_observed):
        layout = _layout_of_size(scenario, size, neighbours, n_observed)
        if layout is not None:
            candidates.append(layout)

    if len(candidates) > 1:
        channels_of_roles = (1, scenario.n_channels)
        candidates = [layout for layout in candidates if layout.n_channels in channels_of_roles]
    return candidates[0] if len(candidates) == 1 else None


def _possible_neighbours(observation: Array, size: int, n_observed: int) -> set[int]:
    """Return the numbers of neighbours that the observation could have: 0, or the one it states."""
    counts = {0}
    if observation.size and size > n_observed:
        # Any reports end in the number of neighbours, just before the numbers of `observe`.
        stated_count = NEIGHBOURS_PER_UNIT * float(observation.flat[-1 - n_observed])
        if 0 < stated_count < MAX_NEIGHBOURS + 0.5:
            counts.add(round(stated_count))
    return counts


def _layout_of_size(
    scenario: Scenario, size: int, neighbours: int, n_observed: int
) -> Layout | None:
    """Return the layout whose number of channels gives this size, or None if no number does."""
    one_channel = Layout.of(scenario, "cellular", neighbours, n_observed)
    size_per_channel = replace(one_channel, n_channels=2).size - one_channel.size

    n_more_channels, remainder = divmod(size - one_channel.size, size_per_channel)
    if n_more_channels < 0 or remainder != 0:
        return None
    return replace(one_channel, n_channels=1 + n_more_channels)

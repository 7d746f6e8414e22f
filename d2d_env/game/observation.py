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

_N_OBSERVED_HINT = (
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
        gain: The linear gain of the UE's own link, (..., channels).
        interference_w: Interference plus noise, (..., channels).
        last_power_w: The power last sent, (..., channels).
        max_power_w: The cap, (...).
        min_rate: In bit/s/Hz, (...).
        mean_gain: In a delivery, the UE's own gain without fading, (...). Otherwise None.
        payload_left: In a delivery, the payload still to send, in bit/s/Hz times slots, (...).
            Otherwise None.
        slots_left: In a delivery, the slots until the deadline, (...). Otherwise None.
        victims: With `neighbours`, the reports of the receivers that the UE can disturb most. Each
            attribute is (..., channels, neighbours). `cross_gain` is the linear gain from the UE to
            the victim. `gain`, `interference_w`, `power_w`, `consumption_w`, `rate_over_minimum`
            and `is_cellular` describe the victim. `harm_per_w` is the EE that the receivers
            disturbed by the victim would lose if the victim sent one more watt.
        interferers: With `neighbours`, the reports of the UE's strongest interferers. They have
            `cross_gain`, `gain`, `interference_w` and `power_w`, shaped as for the victims.
        observed: With `observe`, the numbers that the function returned, (..., n). Otherwise None.

    Notes:
        - Victims are ranked by their cross gain times their fragility, which is
          (s / (1 + s) + 0.25 S / (1 + S)) / interference. Here s is the victim's SINR, so the first
          term is the rate, in nats, that the victim loses per extra watt of interference. S is the
          victim's SINR at its cap, so that a silent link counts too.
        - Interferers are ranked by their received power. In both rankings, if two scores agree to
          about eleven digits, the link with the lower index comes first.
        - A report holds what the neighbour measured, including its measurement noise and the
          scenario's delay. The cross gain has independent noise, and `harm_per_w` is one step old.
        - In the flat observation, reports follow the UE's own entries, by channel and rank: 8
          numbers for the victim, and then 4 for the interferer. All except `is_cellular` are on the
          gain's logarithmic scale, and a missing neighbour's cross gain is -8. The entry after the
          reports is `neighbours` / 8.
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
        """Return an observation built from a mapping of field keys to decoded values."""
        # A task can declare fields that `Observation` and the report classes do not list, and these
        # classes are frozen. So skip `__init__`, and write the attributes directly.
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

    # Some values were divided by the noise or the cap before they were encoded, so undo that.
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
        n_observed: How many numbers the environment's `observe` function returns for each UE.
            Always pass this if you use `observe`, or its numbers can be mistaken for more channels.
        version: The environment's version. In version 1, the padding is removed if all the
            observations come from cellular UEs. In a batch that also has pairs, the padding stays,
            and only a cellular UE's first channel is real.

    Returns:
        An `Observation`, whose arrays keep the leading axes.
    """
    scenario = load_scenario(scenario)
    array = as_real_array(observation, "the observation")
    version_1_layout = base_layout(scenario)

    hint = _N_OBSERVED_HINT
    all_ues_are_cellular = False
    if version_numbered(version) is Version1:
        if not is_of_version_1(version_1_layout, array):
            raise InputError("This observation is not of version 1. Leave version out.")
        role_flags = array[..., version_1_layout.columns["is_cellular"]]
        all_ues_are_cellular = bool((role_flags > 0).all())
        array = to_version_0(version_1_layout, array)
    elif is_of_version_1(version_1_layout, array):
        hint = f"If it is of version 1, give version=1. {hint}"

    layout = _checked_layout(scenario, array, n_observed, hint)
    unpadded_layout = layout.in_version(0, n_channels=1) if all_ues_are_cellular else layout
    return decode(unpadded_layout, layout.convert(array, unpadded_layout))


def _checked_layout(scenario: Scenario, observation: Array, n_observed: int, hint: str) -> Layout:
    """Return the layout of a version 0 observation, or raise an error that ends with `hint`."""
    n_observed = check_count("n_observed", n_observed, minimum=0)
    layout = infer_layout(scenario, observation, n_observed)
    if layout is None:
        pair_size = Layout.of(scenario, "pair", neighbours=0, n_observed=n_observed).size
        raise InputError(
            f"An observation's last axis holds {pair_size} numbers for a pair here, and more with "
            f"neighbours, but its shape is {np.shape(observation)}. Pass it as the environment "
            f"returned it. {hint}"
        )
    if layout.n_channels not in (1, scenario.n_channels):
        raise InputError(
            f"An observation of {layout.size} numbers would have {layout.n_channels} channels, "
            f"but the scenario has {scenario.n_channels}. Pass env.scenario. {hint}"
        )
    return layout


def infer_layout(scenario: Scenario, observation: Array, n_observed: int = 0) -> Layout | None:
    """Return the layout that fits the observation, or None unless exactly one layout fits.

    Use this only if the observation's environment is unknown. Otherwise, use the environment's
    layout.
    """
    size = observation.shape[-1] if observation.ndim else 0

    candidates = []
    for neighbours in _possible_neighbours(observation, size, n_observed):
        layout = _layout_of_size(scenario, size, neighbours, n_observed)
        if layout is not None:
            candidates.append(layout)

    if len(candidates) > 1:
        # Keep only the layouts with as many channels as a cellular UE or a pair has.
        valid_counts = (1, scenario.n_channels)
        candidates = [layout for layout in candidates if layout.n_channels in valid_counts]
    return candidates[0] if len(candidates) == 1 else None


def _possible_neighbours(observation: Array, size: int, n_observed: int) -> set[int]:
    """Return the possible numbers of neighbours: 0, and any count stored in the observation."""
    counts = {0}
    if observation.size and size > n_observed:
        # If there are reports, the number of neighbours comes just before the `observe` values.
        stated_count = NEIGHBOURS_PER_UNIT * float(observation.flat[-1 - n_observed])
        if 0 < stated_count < MAX_NEIGHBOURS + 0.5:
            counts.add(round(stated_count))
    return counts


def _layout_of_size(
    scenario: Scenario, size: int, neighbours: int, n_observed: int
) -> Layout | None:
    """Return the layout that has this size, or None if no number of channels gives that size."""
    one_channel_layout = Layout.of(scenario, "cellular", neighbours, n_observed)
    two_channel_layout = replace(one_channel_layout, n_channels=2)
    size_per_channel = two_channel_layout.size - one_channel_layout.size

    n_more_channels, remainder = divmod(size - one_channel_layout.size, size_per_channel)
    if n_more_channels < 0 or remainder != 0:
        return None
    return replace(one_channel_layout, n_channels=1 + n_more_channels)

"""`Observation`: what a UE observes, and how that is decoded into physical units."""

from collections.abc import Mapping
from dataclasses import dataclass, make_dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from d2d_env.errors import InputError, check_count
from d2d_env.game.fields import REPORT_FIELDS
from d2d_env.game.layout import MAX_NEIGHBOURS, NEIGHBOURS_PER_UNIT, OBSERVED, Layout
from d2d_env.game.version_1 import is_of_version_1, plain_layout, to_version_0
from d2d_env.game.versions import Version1, version_numbered
from d2d_env.inputs.arrays import Array, as_real_array
from d2d_env.physics.equations import floor_w
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.presets import ScenarioLike, load_scenario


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

    Notes:
        - Victims are ranked by the gain to them times their fragility, which is (s / (1 + s) + 0.25
          S / (1 + S)) / interference. Here s is the receiver's SINR, so the first term gives the
          rate, in nats, that it loses for a watt more. S is its SINR at its cap, so that a silent
          link counts too. Interferers are ranked by their received power. Where two ranks agree to
          about eleven digits, the lower link comes first.
        - A report repeats what that neighbour measured, with its noise and the scenario's delay.
          The gain between the two has noise of its own, and `harm_per_w` is one step old.
        - In the flat observation, reports follow the UE's own entries, by channel and rank: 8
          numbers for the victim, and then 4 for the interferer. All but the flag are on the gain's
          logarithmic scale, and a missing neighbour's gain reads -8. The last entry is `neighbours`
          / 8.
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
        """The effective noise: interference over gain, or the power for an SINR of 1.

        It is (..., channels), and infinite on a dead channel.
        """
        return floor_w(self.gain, self.interference_w)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"This observation has no {name!r}. It has: {', '.join(vars(self))}.")


def decode(layout: Layout, observations: Array) -> Observation:
    """Observations (..., size) in physical units."""
    encoded = layout.split(np.asarray(observations, np.float64))
    values = {field.key: field.scale.decode(encoded[field.key]) for field in layout.fields}
    cap_w = values["max_power_w"]
    for field in layout.fields:
        if field.over == "noise":
            values[field.key] = layout.noise_power_w * values[field.key]
        elif field.over == "cap":
            values[field.key] *= cap_w[..., None] if field.per == "channel" else cap_w
    if layout.n_observed:
        values[OBSERVED] = encoded[OBSERVED].copy()
    return Observation._of(values)


def infer_layout(scenario: Scenario, observation: Array, n_observed: int = 0) -> Layout | None:
    """The one layout of the scenario's task that has this size, if there is one.

    Only for calls that are given an observation alone. All else takes the environment's layout.
    """
    size, counts = (observation.shape or (0,))[-1], {0}
    if observation.size and size > n_observed:  # Reports end in the number of neighbours.
        stated = NEIGHBOURS_PER_UNIT * float(observation.flat[-1 - n_observed])
        if 0 < stated < MAX_NEIGHBOURS + 0.5:
            counts.add(round(stated))
    fitting = []
    for neighbours in counts:
        one_channel = Layout.of(scenario, "cellular", neighbours, n_observed)
        per_channel = replace(one_channel, n_channels=2).size - one_channel.size
        n_more, rest = divmod(size - one_channel.size, per_channel)
        if n_more >= 0 and rest == 0:
            fitting.append(replace(one_channel, n_channels=1 + n_more))
    if len(fitting) > 1:
        fitting = [layout for layout in fitting if layout.n_channels in (1, scenario.n_channels)]
    return fitting[0] if len(fitting) == 1 else None


def decode_observation(
    scenario: ScenarioLike, observation: ArrayLike, *, n_observed: int = 0, version: int = 0
) -> Observation:
    """One observation, or any batch of them, in physical units.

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
    scenario, array = load_scenario(scenario), as_real_array(observation, "the observation")
    of_version_1 = plain_layout(scenario)
    fix = "If the environment has observe=, give the count of those numbers as n_observed=."
    are_cellular = False
    if version_numbered(version) is Version1:
        if not is_of_version_1(of_version_1, array):
            raise InputError("This observation is not of version 1. Leave version out.")
        are_cellular = bool((array[..., of_version_1.columns["is_cellular"]] > 0).all())
        array = to_version_0(of_version_1, array)
    elif is_of_version_1(of_version_1, array):
        fix = f"If it is of version 1, give version=1. {fix}"
    layout = infer_layout(scenario, array, check_count("n_observed", n_observed, minimum=0))
    if layout is None:
        size = Layout.of(scenario, "pair", 0, n_observed).size
        raise InputError(
            f"An observation's last axis holds {size} numbers for a pair here, and more with "
            f"neighbours, but its shape is {np.shape(array)}. Pass it as the environment returned "
            f"it. {fix}"
        )
    if layout.n_channels not in (1, scenario.n_channels):
        raise InputError(
            f"An observation of {layout.size} numbers would have {layout.n_channels} channels, "
            f"but the scenario has {scenario.n_channels}. Pass env.scenario. {fix}"
        )
    wanted = layout.in_version(0, 1) if are_cellular else layout
    return decode(wanted, layout.convert(array, wanted))

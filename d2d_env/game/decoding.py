"""`decode_observation`, for an observation that comes without its layout."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from d2d_env.errors import InputError, check_count, warn
from d2d_env.game.layout import MAX_NEIGHBOURS, NEIGHBOURS_PER_UNIT, Layout
from d2d_env.game.observation import Observation
from d2d_env.inputs.arrays import Array, as_real_array
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.presets import ScenarioLike, load_scenario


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
    scenario: ScenarioLike, observation: ArrayLike, *, n_observed: int = 0
) -> Observation:
    """One observation, or any batch of them, in physical units.

    The numbers of channels and of neighbours are read from the observation itself.

    Args:
        scenario: The environment's scenario, which gives the task and the noise power.
        observation: As the environment returned it, (..., size).
        n_observed: How many numbers the environment's `observe` function gives each UE.

    Returns:
        An `Observation`, whose arrays keep the leading axes.
    """
    scenario, array = load_scenario(scenario), as_real_array(observation, "the observation")
    layout = infer_layout(scenario, array, check_count("n_observed", n_observed, minimum=0))
    fix = "If the environment has observe=, give the count of those numbers as n_observed=."
    if layout is None:
        size = Layout.of(scenario, "pair", 0, n_observed).size
        raise InputError(
            f"An observation's last axis holds {size} numbers for a pair here, and more with "
            f"neighbours, but its shape is {np.shape(array)}. Pass it as the environment returned "
            f"it. {fix}"
        )
    if layout.n_channels not in (1, scenario.n_channels):
        warn(
            f"An observation of {layout.size} numbers is read as {layout.n_channels} channels, "
            f"but the scenario has {scenario.n_channels}. {fix}"
        )
    return layout.decode(array)

"""Calls a user's own placement, movement, path loss or fading, and checks what it returns.

The docstring of `Scenario` gives the arguments that each of these models takes.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from d2d_env.channels.positions import Positions, check_positions
from d2d_env.channels.randomness import DropRandom
from d2d_env.errors import InputError
from d2d_env.inputs.arrays import Array, as_real_array, check_gain_values
from d2d_env.inputs.plugins import import_callable
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.values import ChannelModel


def place(scenario: Scenario, random: DropRandom) -> Positions:
    """Return a copy of the positions at which the user's model places the devices."""
    model = _load(scenario.placement)
    result = model(scenario, random)
    return _copy(_checked_positions(result, "placement", scenario, random.n_drops))


def move(
    scenario: Scenario, start: Positions, last: Positions, slot: int, random: DropRandom
) -> Positions:
    """Return the positions in `slot`. Stations stay put unless the user's model returns them."""
    # The model gets copies, since it may modify its arguments.
    start = _copy(start)
    last = _copy(last)

    model = _load(scenario.movement)
    result = model(scenario, start, last, slot, random)
    positions = _checked_positions(result, "movement", scenario, random.n_drops)
    if positions.stations_m is None:
        return replace(positions, stations_m=start.stations_m)
    return positions


def path_loss(
    scenario: Scenario, positions: Positions, distance_m: Array, random: DropRandom
) -> Array:
    """Return the linear gains from the user's path loss model, (drop, UE, receiver)."""
    model = _load(scenario.path_loss)
    result = model(scenario, positions, distance_m, random)
    return _checked_gains(result, "path_loss", distance_m.shape)


def fade(scenario: Scenario, slot: int, random: DropRandom) -> Array:
    """Return the power of the user's fading in `slot`, (drop, channel, tx, rx)."""
    model = _load(scenario.fading)
    result = model(scenario, slot, random)
    return _checked_gains(result, "fading", (random.n_drops, *scenario.gains_shape))


def _load(model: ChannelModel) -> Callable[..., Any]:
    return model if callable(model) else import_callable(model)


def _copy(positions: Positions) -> Positions:
    return positions.select(slice(None))


def _checked_positions(result: Any, field: str, scenario: Scenario, n_drops: int) -> Positions:
    """Return a model's result as positions, or raise if it does not fit the scenario."""
    positions = check_positions(result)
    transmitters_shape = (n_drops, scenario.n_ues, 2)
    receivers_shape = (n_drops, scenario.n_pairs, 2)
    stations_shape = (n_drops, scenario.n_cells, 2)

    expected_shapes = [transmitters_shape, receivers_shape]
    if positions.stations_m is not None:
        expected_shapes.append(stations_shape)
    if [array.shape for array in positions.arrays] != expected_shapes:
        raise InputError(
            f"The {field} model must return Positions shaped {transmitters_shape} and "
            f"{receivers_shape}."
        )
    return positions


def _checked_gains(result: Any, field: str, shape: tuple[int, ...]) -> Array:
    """Return a writable copy of the gains that a model returned, or raise if they are invalid."""
    gains = as_real_array(result, f"the result of the {field} model")
    if gains.shape != shape:
        raise InputError(f"The {field} model returned shape {gains.shape}. Return {shape}.")
    check_gain_values(gains, f"The {field} model's result")
    return gains.copy()

"""`measure_tensors`: the equations once more, on the array API, so that gradients pass through."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np
from array_api_compat import array_namespace, device, is_array_api_obj

from d2d_env.errors import InputError, check_agreement
from d2d_env.inputs.arrays import as_real_array
from d2d_env.physics.checks import made_up_links
from d2d_env.physics.equations import LOG2_E, QOS_TOLERANCE, consumption_w, sinr
from d2d_env.physics.links import Links
from d2d_env.scenario.arrays import check_gains_shape, check_powers_shape, common_leading_shape
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.presets import ScenarioLike, load_scenario
from d2d_env.scenario.radio import radio_of

Tensor = Any  # Of any library that the array API covers.


class TensorLinks(Links):
    """`Links` whose arrays are tensors."""

    def map(self, change: Callable[[Tensor], Tensor]) -> Self:
        tensors = {name: change(value) for name, value in vars(self).items() if name != "scenario"}
        return replace(self, **tensors)

    @property
    def sinr(self) -> Tensor:
        noise_w = self.scenario.noise_power_w
        own_gain = _own_gains(self.gains)
        return sinr(self.powers_w, own_gain / noise_w, self.interference_w / noise_w)

    @property
    def floor_w(self) -> Tensor:
        noise_w = self.scenario.noise_power_w
        return (self.interference_w / noise_w) / abs(_own_gains(self.gains) / noise_w)


def measure_tensors(scenario: ScenarioLike, gains: Tensor, powers_w: Tensor) -> Links:
    """`measure` for torch or JAX arrays, with gradients, on their own device.

    Only the shapes are checked, since a look at the values would stop a GPU or `jax.jit`. Powers
    are taken as given, so keep them from 0 to the cap yourself, as with a sigmoid.

    Args:
        scenario: A preset's name, a file or a `Scenario`.
        gains: Linear, (..., K, links, links). A NumPy array follows the other's type and device.
        powers_w: In watts, (..., K, links). Leading axes broadcast against those of `gains`.

    Returns:
        `Links` of tensors in at least single precision: `rate` in bit/s/Hz, `ee` in bit/J/Hz,
        `power_w` and `qos_met` as (..., UEs), and `sinr` and `interference_w` as (..., K, links).

    Notes:
        It works in units of the noise, so gradients are finite in float32, also at zero power.
        Under `jax.jit`, return the arrays that you need, and not the whole result. It is tested on
        CPUs only.
    """
    scenario = load_scenario(scenario)
    gains, powers_w = _alike(gains=gains, powers_w=powers_w)
    check_gains_shape(scenario, tuple(gains.shape))
    check_powers_shape(scenario, tuple(powers_w.shape))
    leading = common_leading_shape(tuple(gains.shape), tuple(powers_w.shape))
    _check_against_measure()
    xp = array_namespace(powers_w)
    return _measure(
        scenario,
        xp.broadcast_to(gains, leading + scenario.gains_shape),
        xp.broadcast_to(powers_w, leading + scenario.powers_shape),
    )


def _measure(scenario: Scenario, gains: Tensor, powers_w: Tensor) -> TensorLinks:
    xp, radio = array_namespace(powers_w), radio_of(scenario)
    # In units of the noise. In watts, a gradient's 1 / interference**2 can overflow float32.
    gains_over_noise = gains / radio.noise_power_w
    cross_gains = gains_over_noise * _like(powers_w, 1 - np.eye(scenario.n_links))
    interference = 1 + xp.sum(powers_w[..., None] * cross_gains, axis=-2)
    link_rate = LOG2_E * xp.log1p(sinr(powers_w, _own_gains(gains_over_noise), interference))

    rate, power_w = _sum_by_ue(scenario, link_rate), _sum_by_ue(scenario, powers_w)
    ee = rate / consumption_w(power_w, radio.pa_efficiency, _like(rate, radio.circuit_w))
    qos_met = rate >= _like(rate, radio.min_rate * (1 - QOS_TOLERANCE))
    interference_w = radio.noise_power_w * interference
    return TensorLinks(scenario, gains, powers_w, interference_w, rate, power_w, ee, qos_met)


def _own_gains(gains: Tensor) -> Tensor:
    return array_namespace(gains).linalg.diagonal(gains)


def _sum_by_ue(scenario: Scenario, per_link: Tensor) -> Tensor:
    """A pair has its link on every channel, and a cellular UE has one link on one."""
    xp, n_pairs = array_namespace(per_link), scenario.n_pairs
    pairs = xp.sum(per_link[..., :n_pairs], axis=-2)
    cells = [per_link[..., link] for link in range(n_pairs, scenario.n_links)]
    return xp.concat([pairs, *cells], axis=-1)


def _like(tensor: Tensor, values: Any) -> Tensor:
    xp = array_namespace(tensor)
    return xp.asarray(np.array(values), dtype=tensor.dtype, device=device(tensor))


def _alike(**given: Any) -> list[Tensor]:
    """The arguments in one library, on one device, and in one type of at least 32 bits."""
    tensors = {
        name: value
        for name, value in given.items()
        if is_array_api_obj(value) and not isinstance(value, np.ndarray | np.generic)
    }
    plain = {name: as_real_array(given[name], name) for name in given if name not in tensors}
    if not tensors:
        return list(plain.values())
    try:
        xp = array_namespace(*tensors.values())
    except TypeError:
        raise InputError("gains and powers_w are of two libraries. Convert one of them.") from None
    for name, tensor in tensors.items():
        if xp.isdtype(tensor.dtype, "complex floating"):
            raise InputError(f"Found complex numbers in {name}. For a gain, give abs(h) ** 2.")
    is_double = any(tensor.dtype == xp.float64 for tensor in tensors.values())
    dtype = xp.float64 if is_double else xp.float32
    tensors = {name: xp.astype(tensor, dtype, copy=False) for name, tensor in tensors.items()}
    first = next(iter(tensors.values()))
    return [tensors[name] if name in tensors else _like(first, plain[name]) for name in given]


@functools.cache
def _check_against_measure() -> None:
    links = made_up_links()
    again = _measure(links.scenario, links.gains, links.powers_w)
    for name in ("sinr", "rate", "ee"):
        check_agreement(
            getattr(again, name), getattr(links, name), "measure_tensors repeats the equations"
        )

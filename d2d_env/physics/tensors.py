"""The equations reimplemented for torch and JAX arrays, so that gradients pass through them.

As is usual with the array API, `xp` is the library to which an array belongs.
"""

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

Tensor = Any  # An array of any library that the array API covers.


class TensorLinks(Links):
    """The `Links` of `measure_tensors`, whose arrays are tensors."""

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
        own_gain = _own_gains(self.gains)
        return (self.interference_w / noise_w) / abs(own_gain / noise_w)


def measure_tensors(scenario: ScenarioLike, gains: Tensor, powers_w: Tensor) -> Links:
    """Compute `measure` for torch or JAX arrays, with gradients, on the arrays' device.

    Only the shapes are checked, since reading the values would stall a GPU and break `jax.jit`.
    Powers are not clipped, so keep them between 0 and the cap yourself, for example with a sigmoid.

    Args:
        scenario: A preset's name, a file or a `Scenario`.
        gains: Linear, (..., K, links, links). If only one of `gains` and `powers_w` is a tensor,
            the other is converted to that tensor's type and device.
        powers_w: In watts, (..., K, links). Leading axes broadcast against those of `gains`.

    Returns:
        `Links` of tensors in at least single precision: `rate` in bit/s/Hz, `ee` in bit/J/Hz,
        `power_w` and `qos_met` as (..., UEs), and `sinr` and `interference_w` as (..., K, links).

    Notes:
        The computation is in units of the noise power, so gradients are finite in float32, even at
        zero power. Under `jax.jit`, return the arrays that you need instead of the whole result.
        This function is tested only on CPUs.
    """
    scenario = load_scenario(scenario)
    gains, powers_w = _to_common_type(gains=gains, powers_w=powers_w)
    check_gains_shape(scenario, tuple(gains.shape))
    check_powers_shape(scenario, tuple(powers_w.shape))
    leading_shape = common_leading_shape(tuple(gains.shape), tuple(powers_w.shape))
    _check_against_measure()

    xp = array_namespace(powers_w)
    gains = xp.broadcast_to(gains, leading_shape + scenario.gains_shape)
    powers_w = xp.broadcast_to(powers_w, leading_shape + scenario.powers_shape)
    return _apply_equations(scenario, gains, powers_w)


def _apply_equations(scenario: Scenario, gains: Tensor, powers_w: Tensor) -> TensorLinks:
    xp = array_namespace(powers_w)
    radio = radio_of(scenario)

    # Gains and interference are divided by the noise power. The gradient has a factor of
    # 1 / interference**2, which could overflow float32 if the interference were in watts.
    gains_over_noise = gains / radio.noise_power_w
    off_diagonal = _tensor_like(powers_w, 1 - np.eye(scenario.n_links))
    cross_gains = gains_over_noise * off_diagonal
    interference = 1 + xp.sum(powers_w[..., None] * cross_gains, axis=-2)
    link_rate = LOG2_E * xp.log1p(sinr(powers_w, _own_gains(gains_over_noise), interference))

    rate = _sum_by_ue(scenario, link_rate)
    power_w = _sum_by_ue(scenario, powers_w)
    ee = rate / consumption_w(power_w, radio.pa_efficiency, _tensor_like(rate, radio.circuit_w))
    qos_met = rate >= _tensor_like(rate, radio.min_rate * (1 - QOS_TOLERANCE))

    interference_w = radio.noise_power_w * interference
    return TensorLinks(scenario, gains, powers_w, interference_w, rate, power_w, ee, qos_met)


def _own_gains(gains: Tensor) -> Tensor:
    return array_namespace(gains).linalg.diagonal(gains)


def _sum_by_ue(scenario: Scenario, per_link: Tensor) -> Tensor:
    """Return each UE's sum over its channels, from (..., K, links) to (..., UEs)."""
    xp = array_namespace(per_link)
    n_pairs = scenario.n_pairs

    # A pair uses its link on every channel, so its values are summed. A cell's link belongs to a
    # different cellular UE on each channel, so each of that link's values is already one UE's sum.
    pair_sums = xp.sum(per_link[..., :n_pairs], axis=-2)
    values_by_cell = [per_link[..., link] for link in range(n_pairs, scenario.n_links)]
    return xp.concat([pair_sums, *values_by_cell], axis=-1)


def _tensor_like(template: Tensor, values: Any) -> Tensor:
    """Return the values as a tensor with the template's library, type and device."""
    xp = array_namespace(template)
    return xp.asarray(np.array(values), dtype=template.dtype, device=device(template))


def _to_common_type(**arguments: Any) -> list[Tensor]:
    """Convert the arguments to one array library, one device and one dtype of at least 32 bits."""
    tensors = {}
    numpy_arrays = {}
    for name, value in arguments.items():
        if is_array_api_obj(value) and not isinstance(value, np.ndarray | np.generic):
            tensors[name] = value
        else:
            numpy_arrays[name] = as_real_array(value, name)
    if not tensors:
        return list(numpy_arrays.values())

    converted = _to_common_precision(tensors)
    template = next(iter(converted.values()))
    for name, array in numpy_arrays.items():
        converted[name] = _tensor_like(template, array)
    return [converted[name] for name in arguments]


def _to_common_precision(tensors: dict[str, Tensor]) -> dict[str, Tensor]:
    """Return the tensors as float64 if any of them is float64, and otherwise as float32."""
    try:
        xp = array_namespace(*tensors.values())
    except TypeError:
        raise InputError("gains and powers_w are of two libraries. Convert one of them.") from None

    for name, tensor in tensors.items():
        if xp.isdtype(tensor.dtype, "complex floating"):
            raise InputError(f"Found complex numbers in {name}. For a gain, give abs(h) ** 2.")

    is_double = any(tensor.dtype == xp.float64 for tensor in tensors.values())
    dtype = xp.float64 if is_double else xp.float32
    return {name: xp.astype(tensor, dtype, copy=False) for name, tensor in tensors.items()}


@functools.cache
def _check_against_measure() -> None:
    """Raise a `PhysicsError` if the equations in this file disagree with equations.py."""
    measured = made_up_links()
    recomputed = _apply_equations(measured.scenario, measured.gains, measured.powers_w)
    for name in ("sinr", "rate", "ee"):
        check_agreement(
            getattr(recomputed, name),
            getattr(measured, name),
            "measure_tensors repeats the equations",
        )

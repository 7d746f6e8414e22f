import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from d2d_env import PRESETS, InputError, draw_gains, measure, measure_tensors

torch = pytest.importorskip("torch")
NUMBERS = ("rate", "power_w", "ee", "sinr", "interference_w", "floor_w", "network_ee")


def drops(preset):
    """Return gains and powers for six drops.

    The first drop is silent, and so are a third of the other drops' links.
    """
    scenario = PRESETS[preset]
    random = np.random.default_rng(0)
    gains = draw_gains(scenario, 6, seed=0)
    powers_w = scenario.pair_max_power_w * 10 ** random.uniform(-5, -0.6, gains.shape[:-1])
    powers_w[random.random(powers_w.shape) < 0.33] = 0
    powers_w[0] = 0
    return gains, powers_w


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize(("dtype", "rtol"), [("float64", 1e-12), ("float32", 1e-5)])
def test_it_is_measure_with_finite_gradients(preset, dtype, rtol):
    gains, powers_w = drops(preset)
    inputs = [
        torch.tensor(array, dtype=getattr(torch, dtype), requires_grad=True)
        for array in (gains, powers_w)
    ]
    found = measure_tensors(preset, *inputs)
    expected = measure(preset, gains, powers_w)

    for name in NUMBERS:
        assert getattr(found, name).dtype == inputs[0].dtype
        assert_allclose(getattr(found, name).detach(), getattr(expected, name), rtol=rtol)
    assert_array_equal(found.qos_met, expected.qos_met)

    for name in ("rate", "ee", "sinr"):
        slopes = torch.autograd.grad(getattr(found, name).sum(), inputs, retain_graph=True)
        assert all(slope.isfinite().all() and slope.any() for slope in slopes)


@pytest.mark.parametrize("preset", ["paper", "downlink"])
def test_the_gradient_is_the_slope_of_measure(preset):
    gains, powers_w = (array[1] for array in drops(preset))
    powers_w += 1e-4
    tensor = torch.tensor(powers_w, dtype=torch.float32, requires_grad=True)
    measure_tensors(preset, gains, tensor).network_ee.backward()

    steps_w = 1e-5 * np.eye(powers_w.size).reshape(-1, *powers_w.shape) * powers_w
    above = measure(preset, gains, powers_w + steps_w).network_ee
    below = measure(preset, gains, powers_w - steps_w).network_ee
    by_logarithm = tensor.grad.numpy() * powers_w
    assert_allclose(by_logarithm.ravel(), (above - below) / 2e-5, rtol=1e-3, atol=1e-4)


@pytest.mark.slow
def test_it_stays_on_the_device_broadcasts_and_widens_half_precision():
    gains, powers_w = drops("multi-cell")
    half_precision = torch.tensor(powers_w[1]).half().to("meta")
    links = measure_tensors("multi-cell", gains, half_precision)

    assert links.ee.device.type == "meta"
    assert links.ee.dtype == torch.float32
    assert links.ee.shape == (6, 56)
    assert links.powers_w.shape == powers_w.shape


def test_bad_input():
    gains, powers_w = map(torch.tensor, drops("paper"))
    for arguments, message in [
        ((gains, powers_w.mT), "powers_w has shape"),
        ((gains[:, 0], powers_w), "gains has shape"),
        ((gains[:2], powers_w), "drops but"),
        ((gains * 1j, powers_w), "complex"),
    ]:
        with pytest.raises(InputError, match=message):
            measure_tensors("paper", *arguments)


WITH_JAX = """
import os, sys
os.environ["XLA_FLAGS"] = "--xla_force_host_platform_device_count=2"
import numpy as np, d2d_env
assert not {"jax", "torch"} & sys.modules.keys()
import jax

jax.config.update("jax_disable_most_optimizations", True)  # Each function runs once.

for preset in ("paper", "multi-cell", "downlink"):  # torch is tried on every preset.
    gains = d2d_env.draw_gains(preset, 2, seed=0)
    powers_w = np.random.default_rng(0).uniform(0, 0.05, gains.shape[:-1]) * [[[0]], [[1]]]
    def network_ee(gains, powers_w):
        ee = d2d_env.measure_tensors(preset, gains, powers_w).ee
        return ee.sum(), ee
    slopes, ee = jax.jit(jax.grad(network_ee, (0, 1), has_aux=True))(gains, powers_w)
    assert ee.dtype == np.float32 and all(np.isfinite(s).all() and s.any() for s in slopes)
    np.testing.assert_allclose(ee, d2d_env.measure(preset, gains, powers_w).ee, rtol=1e-5)
second = jax.devices()[1]
assert network_ee(gains, jax.device_put(powers_w, second))[1].devices() == {second}
"""


@pytest.mark.slow
def test_jax():
    """JAX runs in a process of its own, since its threads do not survive other tests' forks."""
    done = subprocess.run(
        [sys.executable, "-c", WITH_JAX], capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr

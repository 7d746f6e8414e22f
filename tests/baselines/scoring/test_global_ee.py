import numpy as np
import pytest
from numpy.testing import assert_allclose

from d2d_baselines import evaluate, make_policy
from d2d_env import PRESETS, batch_env


@pytest.mark.parametrize("preset", ["paper", "one-channel", "delivery"])
def test_it_is_all_rates_over_all_consumption_as_the_environment_reports_them(preset):
    scenario = PRESETS[preset].replace(max_cycles=6, bandwidth_hz=2e5)
    env = batch_env(4, scenario, stream="evaluation", autoreset=False)
    observations = env.reset(seed=0)
    policy = make_policy("dinkelbach", scenario, 0)
    rates_by_step = []
    sent_by_step_w = []
    for _ in range(6):
        observations, _, _, infos = env.step(policy(observations))
        rates_by_step.append(np.hstack([of_role["rate"] for of_role in infos.values()]))
        sent_by_step_w.append(np.hstack([of_role["power_w"] for of_role in infos.values()]))

    rates = np.array(rates_by_step)
    sent_w = np.array(sent_by_step_w)
    drawn_w = sent_w / 0.35 + np.repeat([0.02, 0.01], [5, 3])
    if preset == "delivery":  # A UE that sleeps draws nothing, and bits past its payload are none.
        bits = np.minimum(rates.sum(axis=0), 6 * np.repeat([3, 0.1], [5, 3]))
        expected = bits.sum(axis=1) / (drawn_w * (sent_w > 0)).sum(axis=(0, 2))
    else:
        expected = (rates.sum(axis=2) / drawn_w.sum(axis=2)).mean(axis=0)

    result = evaluate("dinkelbach", scenario, 4)
    assert_allclose(result.per_drop["global_ee"][0], expected)
    assert result["global_ee_bit_per_j"].mean == pytest.approx(2e5 * expected.mean())
    assert "power_w is transmit power" in str(result)


def test_a_network_that_sleeps_has_none():
    def asleep(observations):
        return {"pair": -np.ones((2, 5, 3)), "cellular": -np.ones((2, 3, 1))}

    assert evaluate(asleep, batch_env(2, "delivery"), 2, check_knows=False)["global_ee"].mean == 0

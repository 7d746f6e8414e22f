import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

import numpy_reference as reference
from d2d_baselines import best_response, dinkelbach, regret
from d2d_env import Scenario, draw_gains, measure

# Solved with CVXPY: EE to 1e-6 relative, powers to 1e-5 of their sum.
CASES = json.loads((Path(__file__).parents[2] / "data/best_response.json").read_text())
LIMITS = ("circuit_w", "pa_efficiency", "max_power_w", "min_rate")


def respond(floor_w, circuit_w, pa_efficiency, max_power_w, min_rate, role="pair"):
    """Return one UE's best powers for these floors, and its EE, through the public function."""
    n_pairs = int(role == "pair")
    scenario = Scenario(
        n_pairs=n_pairs,
        n_cellular=len(floor_w),
        circuit_power_w=circuit_w / (1 + n_pairs),
        pa_efficiency=pa_efficiency,
        **{f"{role}_max_power_w": max_power_w, f"{role}_min_rate": min_rate},
    )
    gains = np.zeros(scenario.gains_shape)
    gains[:, 0, 0] = scenario.noise_power_w / np.array(floor_w)
    powers_w = best_response(scenario, gains, np.zeros(scenario.powers_shape))
    return powers_w[:, 0], measure(scenario, gains, powers_w).ee[0]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["case"])
def test_reference_cases(case):
    limits = {name: case[name] for name in LIMITS}
    role = case["case"].split(",")[0]
    answers = [respond(case["floor_w"], **limits, role=role)]
    for inner in ("levels", "multipliers"):
        result = dinkelbach(
            case["floor_w"], **limits, inner=inner, tolerance=1e-9, max_iterations=30
        )
        answers.append((result.powers_w, result.ee))

    for powers_w, ee in answers:
        assert_allclose(powers_w, case["powers_w"], atol=1e-5 * sum(case["powers_w"]), rtol=0)
        assert ee == pytest.approx(case["ee"], rel=1e-6)


@pytest.mark.parametrize("binding", ["none", "rate", "cap"])
@pytest.mark.parametrize("seed", range(12))
def test_a_general_solver_finds_nothing_better(binding, seed):
    random = np.random.default_rng(seed)
    floor_w = 10 ** random.uniform(-4.5, -2, random.integers(1, 6))
    free_w, _ = respond(floor_w, 0.02, 0.35, 10, 0)

    def rate(powers_w):
        return np.log2(1 + powers_w / floor_w).sum()

    cap_w = free_w.sum() * (0.4 if binding == "cap" else 100)
    min_rate = rate(free_w) * (1.3 if binding == "rate" else 0.1)
    powers_w, ee = respond(floor_w, 0.02, 0.35, cap_w, min_rate)
    solved = optimize.minimize(
        lambda mw: -np.log(rate(mw / 1e3) / (mw.sum() / 350 + 0.02)),
        np.ones(len(floor_w)),
        method="SLSQP",
        bounds=[(1e-12, None)] * len(floor_w),
        constraints={
            "type": "ineq",
            "fun": lambda mw: [rate(mw / 1e3) - min_rate, 1e3 * cap_w - mw.sum()],
        },
        options={"ftol": 1e-13, "maxiter": 500},
    )

    assert ee == pytest.approx(np.exp(-solved.fun), rel=1e-7)
    assert_allclose(powers_w, solved.x / 1e3, atol=1e-4 * powers_w.sum())
    assert np.isclose(powers_w.sum(), cap_w) == (binding == "cap")
    assert np.isclose(rate(powers_w), min_rate) == (binding == "rate")


@pytest.mark.slow
@given(st.lists(st.floats(-14, 9), min_size=1, max_size=5), st.floats(-6, 2))
def test_no_nearby_power_is_better_over_twenty_three_decades(log_floors, log_circuit):
    floor_w = 10 ** np.array(log_floors)
    circuit_w = 10**log_circuit
    powers_w, ee = respond(floor_w, circuit_w, 0.35, 1e5, 0)
    assert 0 < powers_w.sum() <= 1e5 * (1 + 1e-9)

    nearby_w = powers_w * np.random.default_rng(0).lognormal(0, 0.01, (50, len(floor_w)))
    nearby_w = nearby_w[nearby_w.sum(axis=1) <= 1e5]
    rates = np.log1p(nearby_w / floor_w).sum(axis=1) / np.log(2)
    nearby_ee = rates / (nearby_w.sum(axis=1) / 0.35 + circuit_w)
    assert (nearby_ee <= ee * (1 + 1e-12)).all()


@pytest.mark.parametrize(
    "scenario", [Scenario(), Scenario(n_pairs=9, n_cellular=8, pair_min_rate=20)]
)
def test_a_batch_matches_numpy(scenario):
    gains = draw_gains(scenario, 2000, seed=0)
    powers_w = np.random.default_rng(0).uniform(0, 0.01, gains.shape[:-1])
    expected = reference.best_response(scenario, *reference.split_gains(gains), powers_w)
    assert_allclose(best_response(scenario, gains, powers_w), expected, rtol=1e-8, atol=1e-11)


def test_regret_is_what_a_lone_switch_would_gain():
    gains = draw_gains("paper", 1, seed=2)[0]
    powers_w = np.full((3, 6), 0.01)
    switched_w = powers_w.copy()
    switched_w[:, 1] = best_response("paper", gains, powers_w)[:, 1]
    before = measure("paper", gains, powers_w).ee[1]
    after = measure("paper", gains, switched_w).ee[1]

    assert regret("paper", gains, powers_w)[1] == pytest.approx(1 - before / after)
    assert (regret("paper", gains, 0 * powers_w) == 1).all()


@pytest.mark.parametrize("inner", ["levels", "multipliers"])
@pytest.mark.parametrize("min_rate", [0.5, 12])
def test_algorithm_1_agrees_with_the_fast_path(inner, min_rate):
    scenario = Scenario(pair_min_rate=min_rate)
    gains = draw_gains(scenario, 100, seed=0)
    powers_w = np.full((3, 6), 0.002)
    floor_w = measure(scenario, gains, powers_w).floor_w[..., :5].mT
    fast_w = best_response(scenario, gains, powers_w)[..., :5].mT
    fast_ee = np.log2(1 + fast_w / floor_w).sum(-1) / (fast_w.sum(-1) / 0.35 + 0.02)
    limits = dict(zip(LIMITS, (0.02, 0.35, 0.2, min_rate), strict=True))
    result = dinkelbach(floor_w, **limits, inner=inner)

    assert result.converged.all()
    assert result.iterations.max() <= 7
    assert not result.q_trace[..., 0].any()
    assert (np.diff(result.q_trace) >= -1e-6).all()
    assert_allclose(result.ee, fast_ee, rtol=1e-6)
    assert not dinkelbach(floor_w, **limits, inner=inner, max_iterations=1).converged.any()

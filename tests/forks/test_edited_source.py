"""The recipes of docs/architecture.md for a baseline, a field and an energy model, on a copy."""

import pytest

import d2d_baselines

WITH_A_BASELINE = """
import json, d2d_baselines, d2d_env

assert "half-power" in d2d_baselines.policy_names()
alone = d2d_env.Scenario(n_pairs=1, n_cells=0)
results = d2d_baselines.compare(["half-power", "spectral-efficient"], alone, 5).values()
print(json.dumps([result["pair_power_w"].mean for result in results]))
"""


@pytest.mark.slow
def test_a_new_baseline_is_listed_and_scored(fork):
    fork.write_example("A new baseline", "d2d_baselines/tasks/game/half_power.py")
    fork.follow("A new baseline", "d2d_baselines/tasks/game/benchmark.py")
    half_w, whole_w = fork.run(WITH_A_BASELINE)
    assert half_w == pytest.approx(whole_w / 2, rel=1e-5)


WITH_A_FIELD = """
import json, numpy as np, d2d_baselines, d2d_env, d2d_train

env = d2d_env.parallel_env(neighbours=2, pad=True)
observations = env.reset(seed=0)[0]
observations = env.step(d2d_baselines.make_policy("dinkelbach")(observations))[0]
decoded = d2d_env.decode_observation("paper", observations["pair_1"])
sinr = d2d_env.measure("paper", env.gains, env.powers_w).sinr[:, 1]

d2d_train.train("run", steps=1, agents=16, width=8)
rows = d2d_env.batch_env(4).reset(seed=0)["pair"]
policy = d2d_baselines.make_policy("run")
before = policy({"pair": rows})["pair"]
rows[..., 3] += 1
print(json.dumps({
    "size": rows.shape[-1],
    "decoded": bool(np.allclose(decoded.sinr, sinr, rtol=1e-5, atol=0)),
    "moved": bool((policy({"pair": rows})["pair"] != before).any()),
    "shipped": d2d_baselines.evaluate("ppo-neighbours", n_drops=5)["network_ee"].mean,
}))
"""


@pytest.mark.slow
def test_a_new_field_is_decoded_and_learnt_from_and_the_shipped_agents_ignore_it(fork, tmp_path):
    fork.follow("A new field", "d2d_env/game/fields.py")
    shipped = d2d_baselines.evaluate("ppo-neighbours", n_drops=5)["network_ee"].mean
    expected = {"size": 14, "decoded": True, "moved": True, "shipped": pytest.approx(shipped)}
    assert fork.run(WITH_A_FIELD) == expected
    with pytest.raises(ValueError, match="observes sinr, which the task 'game' does not declare"):
        d2d_baselines.make_policy(tmp_path / "run")


REFUSALS = """
import json, numpy as np, d2d_baselines, d2d_env
from d2d_env.errors import PhysicsError

gains = d2d_env.draw_gains("paper", 20, seed=0)
calls = {
    "equilibrium": lambda: d2d_baselines.solve_equilibrium("paper", gains),
    "regret": lambda: d2d_baselines.regret("paper", gains, np.full((3, 6), 1e-3)),
    "ceiling": lambda: d2d_baselines.delivery_ceiling("delivery", gains),
    "algorithm 1": lambda: d2d_baselines.play_game("paper", gains),
}
refused = []
for name in calls:
    try:
        calls[name]()
    except PhysicsError:
        refused.append(name)
"""
BEST_GAIN_BY_TRIAL = """
equilibrium = d2d_baselines.solve_equilibrium("paper", gains)
before = d2d_env.measure("paper", gains, equilibrium.powers_w)
spreads = [[0.02], [0.5]] * 200
best_gain = 0.0
for link, ue, min_rate in ((0, 0, 0.5), (5, 5, 0.1)):
    for factors in np.exp(np.random.default_rng(0).normal(0, spreads, (400, 3))):
        powers_w = equilibrium.powers_w.copy()
        powers_w[:, :, link] *= factors
        after = d2d_env.measure("paper", gains, powers_w)
        is_allowed = (after.rate[:, ue] >= min_rate) & (after.power_w[:, ue] <= 0.2)
        best_gain = max(best_gain, (is_allowed * after.ee[:, ue] / before.ee[:, ue]).max())
print(json.dumps([refused, bool(equilibrium.converged.all()), best_gain]))
"""


@pytest.mark.slow
def test_another_energy_model_is_refused_until_the_recipe_is_followed_and_then_exact(fork):
    fork.follow("Another energy model", "d2d_env/physics/equations.py", n_edits=1)
    refused = fork.run(REFUSALS + "print(json.dumps(refused))")
    assert refused == ["equilibrium", "regret", "ceiling", "algorithm 1"]

    fork.follow("Another energy model", "d2d_env/physics/equations.py")
    refused, is_certified, best_gain = fork.run(REFUSALS + BEST_GAIN_BY_TRIAL)
    assert (refused, is_certified) == (["ceiling", "algorithm 1"], True)
    assert 0.9999 < best_gain < 1 + 1e-7


WHAT_REFUSES = """
import json, d2d_baselines, d2d_env
from d2d_env.errors import PhysicsError

calls = {
    "difference": lambda: d2d_env.batch_env(reward="difference"),
    "delivery": lambda: d2d_env.batch_env(scenario="delivery"),
    "many links": lambda: d2d_env.batch_env(scenario="dense"),
    "ceiling": lambda: d2d_baselines.delivery_ceiling("delivery", [[[[1e-4] * 6] * 6] * 3]),
    "tensors": lambda: d2d_env.measure_tensors("paper", [[[1e-4] * 6] * 6] * 3, [[0.01] * 6] * 3),
}
refused = []
for name in calls:
    try:
        calls[name]()
    except PhysicsError:
        refused.append(name)
print(json.dumps(refused))
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new", "refused"),
    [
        ("= LOG2_E * log1p", "= 2 * LOG2_E * log1p", ["difference", "ceiling", "tensors"]),
        (
            "/ drawn_w",
            "/ (drawn_w + 1e-3 * rate[drop, ue])",
            ["difference", "delivery", "ceiling", "tensors"],
        ),
        (
            "heard_w += powers_w",
            "heard_w += 0.9 * powers_w",
            ["difference", "many links", "tensors"],
        ),
    ],
    ids=["rate", "ee", "interference"],
)
def test_what_repeats_an_edited_equation_refuses_to_run(fork, old, new, refused):
    fork.edit("d2d_env/physics/equations.py", old, new)
    assert fork.run(WHAT_REFUSES) == refused

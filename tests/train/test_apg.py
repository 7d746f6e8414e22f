"""The analytic policy gradient: its episode in torch is the simulator's, and it learns."""

import itertools
from pathlib import Path

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

from d2d_baselines import evaluate
from d2d_baselines.policies.trained.folder import load_policy
from d2d_baselines.policies.trained.progress import read_progress
from d2d_baselines.policies.trained.recurrent import RecurrentNetwork, weight_shapes
from d2d_baselines.policies.trained.trained_policy import TrainedPolicy
from d2d_baselines.scoring.drop_set import DropSet
from d2d_env import PRESETS, InputError, Scenario, batch_env, draw_gains
from d2d_env.channels.source import DropSource
from d2d_train import train
from d2d_train.unrolled import play, smooth_score

TINY = {"algo": "apg", "steps": 2000, "agents": 32, "width": 8}
MOVING = PRESETS["urban-mobile"].replace(measurement_noise_db=0)
N_DROPS = 6


@pytest.fixture
def hard_edges(monkeypatch):
    monkeypatch.setattr("d2d_baselines.policies.trained.recurrent._STEEPNESS_OF_GIVING_UP", 1e6)
    monkeypatch.setattr("d2d_train.unrolled._RATE_EDGE", 1e-6)
    monkeypatch.setattr("d2d_train.unrolled._COST_OF_EXCESS_OUTAGE", 0.0)


def play_in_torch(scenario, neighbours, is_steady, n_drops=N_DROPS):
    """Return a network with random weights as a policy, and its steps on the first drops."""
    random = np.random.default_rng(0)
    weights = {
        name: random.normal(0, 0.1, shape).astype(np.float32)
        for name, shape in weight_shapes(16, neighbours).items()
    }
    weights["features.spread"] += 2
    network = RecurrentNetwork(weights, neighbours, is_steady)
    tensors = {name: torch.tensor(weight) for name, weight in weights.items()}

    slot = DropSet(DropSource(scenario), seed=0).chunk(0, n_drops).start
    errors = torch.Generator().manual_seed(0)
    episode = play(RecurrentNetwork(tensors, neighbours, is_steady), scenario, slot, errors)
    steps = list(itertools.islice(episode, scenario.max_cycles))
    return TrainedPolicy(scenario, {"pair": network, "cellular": network}), steps


@pytest.mark.parametrize(
    ("scenario", "neighbours", "is_steady"),
    [
        (Scenario(), 0, True),
        (Scenario(), 3, True),
        (Scenario(n_pairs=2, pair_min_rate=(1, 12), pair_max_power_w=(0.2, 0.01)), 5, True),
        (PRESETS["multi-cell"].replace(n_pairs=4), 2, True),
        (MOVING, 0, False),
        (MOVING.replace(pilots=True, measurement_delay_steps=0), 0, False),
        (MOVING.replace(pilots=True, measurement_delay_steps=2), 0, False),
    ],
)
@pytest.mark.usefixtures("hard_edges")
def test_the_episode_in_torch_is_the_simulators(scenario, neighbours, is_steady):
    policy, steps = play_in_torch(scenario.replace(max_cycles=10), neighbours, is_steady)
    env = batch_env(N_DROPS, scenario, neighbours=neighbours, stream="evaluation")
    observations = env.reset(seed=0)
    for step in steps:
        observations, rewards, *_ = env.step(policy(observations))
        assert_allclose(step.links.powers_w, env.powers_w, rtol=2e-3, atol=1e-8)
        assert_allclose(step.links.ee, np.hstack(list(rewards.values())), rtol=2e-3)


@pytest.mark.usefixtures("hard_edges")
@pytest.mark.filterwarnings("ignore:.*has not settled")
def test_with_hard_edges_the_smooth_score_is_the_benchmarks():
    scenario = MOVING.replace(max_cycles=10)
    policy, steps = play_in_torch(scenario, 0, is_steady=False, n_drops=40)
    result = evaluate(policy, scenario, 40)
    assert result["qualified_ee"].mean < 0.999 * result["network_ee"].mean
    smooth = smooth_score(scenario, steps, 10, is_steady=False).exp().item()
    assert smooth == pytest.approx(result["qualified_ee"].mean, rel=1e-4)


def test_measurements_in_torch_have_the_scenarios_noise():
    def log_gains(spread_db):
        scenario = Scenario(measurement_noise_db=spread_db)
        _, steps = play_in_torch(scenario, neighbours=0, is_steady=False, n_drops=50)
        return torch.stack([step.features[0] for step in steps])

    errors_db = 10 / np.log(10) * (log_gains(2) - log_gains(0))
    assert errors_db.std(dim=0).mean().item() == pytest.approx(2, rel=0.03)


@pytest.mark.slow
def test_a_short_run_passes_the_tuned_constant_power(tmp_path, monkeypatch):
    monkeypatch.setattr("d2d_train.run._N_REPORTS", 1)
    train(tmp_path, algo="apg", steps=200_000, agents=256, width=24)
    learnt = evaluate(tmp_path, n_drops=250, stream="validation")
    constant = evaluate("constant", n_drops=250, stream="validation")
    assert learnt.minus(constant, "qualified_ee").low > 0
    logged = read_progress(tmp_path)[-1]["qualified_ratio"]
    assert learnt["qualified_ratio"].mean == pytest.approx(logged)


@pytest.mark.slow
@pytest.mark.usefixtures("few_validation_drops")
def test_a_resumed_run_ends_as_an_unbroken_one(tmp_path):
    def stop(done, total, scores):
        if done > total / 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(tmp_path / "broken", "urban-mobile", on_progress=stop, **TINY)
    resumed = train(tmp_path / "broken", resume=True)
    whole = train(tmp_path / "whole", "urban-mobile", **TINY)
    weights = "weights.safetensors"
    assert (resumed / weights).read_bytes() == (whole / weights).read_bytes()


@pytest.mark.slow
@pytest.mark.usefixtures("few_validation_drops")
@pytest.mark.parametrize(
    "changes",
    [{"n_pairs": 0}, {"n_cellular": 1}, {"pair_min_rate": 0, "cellular_min_rate": 0}],
    ids=str,
)
def test_it_learns_finite_weights_on_dead_channels_and_odd_networks(tmp_path, changes):
    scenario = Scenario(**changes)
    gains = draw_gains(scenario, 8, seed=0)
    gains[::2, 0] = 0
    train(tmp_path, scenario, gains=gains, neighbours=2, **TINY)
    assert read_progress(tmp_path)[-1]["network_ee"] > 0


@pytest.mark.slow
@pytest.mark.usefixtures("few_validation_drops")
def test_a_users_own_run_is_said_to_have_used_gradients(d2d):
    d2d("train", "--algo", "apg", "--steps", 1, "--out", "run")
    said = d2d("bench", "--policy", "mine=run", "--drops", 2).out
    assert "learnt from the model's gradients: mine." in said
    assert "twins" not in load_policy(Path("run")).training["settings"]


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["apg", "ppo"])
def test_episodes_end_with_a_short_trace(tmp_path, algo):
    scenario = Scenario(max_cycles=5)
    traces = draw_gains(scenario, 24, seed=0).reshape(4, 6, *scenario.gains_shape)
    with pytest.raises(InputError, match="Set episode_steps"):
        train(tmp_path, scenario, gains=traces, episode_steps=6, **TINY | {"algo": algo})
    train(tmp_path, scenario, gains=traces, **TINY | {"algo": algo})
    assert load_policy(tmp_path).training["settings"]["episode_steps"] == 5


@pytest.mark.parametrize(
    ("scenario", "settings", "said"),
    [
        ("delivery", {}, "does not learn the task 'delivery'"),
        ("one-channel", {}, "does not learn the task 'one-channel'"),
        ("urban-mobile", {"neighbours": 5}, "only in a steady scenario"),
        ("paper", {"reward": "ee"}, "reward = 'ee'"),
        ("paper", {"objective": "rate"}, "objective = 'rate'"),
        ("paper", {"cellular_weight": 2}, "cellular_weight = 2"),
        ("paper", {"role": "pair"}, "role = 'pair'"),
        ("paper", {"guard": False}, "guard = False"),
        ("paper", {"mix": "n_pairs=3"}, "mix = "),
        ("paper", {"passes": 1}, "passes = 1"),
    ],
)
def test_what_it_does_not_cover_is_refused(tmp_path, scenario, settings, said):
    with pytest.raises(InputError, match=said):
        train(tmp_path / "run", scenario, **TINY | settings)
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
@pytest.mark.usefixtures("few_validation_drops")
def test_a_resumed_run_is_to_be_scored_at_the_length_that_it_learnt(d2d):
    def stop(*progress):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train("run", Scenario(max_cycles=12), algo="apg", steps=1, on_progress=stop)
    said = d2d("train", "--set", "max_cycles=12", "--out", "run", "--resume").out
    assert "d2d bench --set max_cycles=12" in said

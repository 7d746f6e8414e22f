"""Each name that a release exported still imports from the module that defined it then."""

import importlib
import pickle

import pytest

import d2d_baselines

RELEASED = {
    "d2d_baselines.catalogue": "make_policy policy_names",
    "d2d_baselines.equilibrium": "Equilibrium solve_equilibrium",
    "d2d_baselines.optimum": "Optimum solve_optimum solve_pricing",
    "d2d_baselines.paper.algorithm_1": "dinkelbach",
    "d2d_baselines.paper.game": "play_game",
    "d2d_baselines.policy": "Policy",
    "d2d_baselines.response": "best_response regret",
    "d2d_baselines.scoring.estimates": "Estimate",
    "d2d_baselines.scoring.evaluation": "compare evaluate",
    "d2d_baselines.scoring.result": "Result pool",
    "d2d_baselines.policies.allocator": "allocator",
    "d2d_baselines.tasks.delivery.ceiling": "delivery_ceiling delivery_regret",
    "d2d_baselines.policies.base": "Policy",
    "d2d_baselines.policies.catalogue": "make_policy policy_names",
    "d2d_baselines.solvers.ceiling": "delivery_ceiling delivery_regret",
    "d2d_baselines.solvers.equilibrium": "Equilibrium solve_equilibrium",
    "d2d_baselines.solvers.optimum": "Optimum solve_optimum solve_pricing",
    "d2d_baselines.solvers.response": "best_response regret",
    "d2d_baselines.solvers.wmmse": "solve_wmmse",
    "d2d_baselines.wmmse": "solve_wmmse",
    "d2d_env.actions": "action_to_power power_to_action",
    "d2d_env.batch": "BatchEnv batch_env",
    "d2d_env.channels.placement": "Positions",
    "d2d_env.channels.source": "draw_gains",
    "d2d_env.compiled": "set_threads",
    "d2d_env.d2d_v0": "env raw_env",
    "d2d_env.envs.batch": "BatchEnv batch_env torchrl_env",
    "d2d_env.envs.optional": "torchrl_env",
    "d2d_env.envs.wrappers": "ActionsInWatts",
    "d2d_env.game.observation": "Observation",
    "d2d_env.game.actions": "action_to_power power_to_action",
    "d2d_env.game.decoding": "Observation decode_observation",
    "d2d_env.errors": "InputError",
    "d2d_env.files.export": "export_drops",
    "d2d_env.files.gains_file": "load_gains",
    "d2d_env.files.positions_file": "load_positions",
    "d2d_env.observations": "Observation decode_observation",
    "d2d_env.parallel": "D2DParallelEnv",
    "d2d_env.physics": "Links measure",
    "d2d_env.presets": "load_scenario PRESETS",
    "d2d_env.scenario": "Scenario",
    "d2d_env.wrappers": "ActionsInWatts",
    "d2d_train.model_policy": "as_policy",
    "d2d_train.run": "train",
    "d2d_train.settings": "TrainingSettings",
    "d2d_train.vec_env": "make_vec_env",
}


@pytest.mark.parametrize("path", RELEASED)
def test_released_names_import_from_their_module_and_their_package(path):
    package = importlib.import_module(path.split(".")[0])
    exported = [getattr(package, name) for name in package.__all__]
    for name in RELEASED[path].split():
        assert any(getattr(importlib.import_module(path), name) is found for found in exported)


def test_a_pickled_agent_of_release_0_3_plays():
    policy = d2d_baselines.make_policy("ppo-team", "delivery")
    as_it_was = pickle.dumps(policy, protocol=0)  # Text, in which names can be replaced.
    for now, then in [
        (b"features_and_head", b"design"),
        (b"FeaturesAndHead", b"Design"),
        (b"training_distribution", b"experience"),
        (b"TrainingDistribution", b"Experience"),
    ]:
        assert now in as_it_was
        as_it_was = as_it_was.replace(now, then)
    loaded = pickle.loads(as_it_was)
    assert loaded.training_distribution == policy.training_distribution
    before, after = (d2d_baselines.evaluate(each, "delivery", 2) for each in (policy, loaded))
    assert before["network_ee"] == after["network_ee"]

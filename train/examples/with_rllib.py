"""RLlib: PPO with one policy for each role."""

import os

import numpy as np
import ray
import torch
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.core.rl_module.default_model_config import DefaultModelConfig
from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
from ray.tune.registry import register_env

import d2d_env
from d2d_baselines import evaluate

N_ITERATIONS = 40


def make_env(env_config: dict) -> ParallelPettingZooEnv:
    return ParallelPettingZooEnv(d2d_env.d2d_v1.parallel_env("paper"))


def role_of(agent: str, *_: object) -> str:
    """Return the name of the agent's policy, such as "pair" for "pair_0"."""
    return agent.split("_")[0]


os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
ray.init(address="local", include_dashboard=False, _node_ip_address="127.0.0.1")
register_env("d2d", make_env)

algorithm = (
    PPOConfig()
    .environment("d2d")
    .env_runners(num_env_runners=0)
    # Use a list of policies. With a set, the order and the initial weights would vary between runs.
    .multi_agent(policies=["pair", "cellular"], policy_mapping_fn=role_of)
    .rl_module(model_config=DefaultModelConfig(fcnet_hiddens=[64, 64]))
    .training(
        gamma=0.0, lr=2e-3, train_batch_size_per_learner=1000, minibatch_size=500, num_epochs=5
    )
    .debugging(seed=0)
    .build_algo()
)


def mean_actions(role: str, observations: np.ndarray) -> np.ndarray:
    """Return the means of the role's Gaussian policy."""
    outputs = algorithm.get_module(role).forward_inference({"obs": torch.tensor(observations)})
    means, _log_stds = outputs["action_dist_inputs"].chunk(2, dim=-1)
    return means.numpy()


def policy(observations: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {role: mean_actions(role, observations[role]) for role in observations}


# Scoring plays the same game in a batch, whose observations are one array for each role.
env = d2d_env.batch_env(200, "paper", version=1)
before = evaluate(policy, env, n_drops=200)
for _ in range(N_ITERATIONS):
    algorithm.train()
after = evaluate(policy, env, n_drops=200)

algorithm.stop()
ray.shutdown()

print(after)
for role in ("pair", "cellular"):
    metric = f"{role}_regret"
    print(f"{role} regret: {before[metric]:.4f} -> {after[metric]:.4f}")

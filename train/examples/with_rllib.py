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

os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
ray.init(address="local", include_dashboard=False, _node_ip_address="127.0.0.1")
register_env("d2d", lambda _: ParallelPettingZooEnv(d2d_env.d2d_v1.parallel_env("paper")))
algorithm = (
    PPOConfig()
    .environment("d2d")
    .env_runners(num_env_runners=0)
    # A list: the order of a set, and so the first weights, would change from run to run.
    .multi_agent(
        policies=["pair", "cellular"], policy_mapping_fn=lambda agent, *_: agent.split("_")[0]
    )
    .rl_module(model_config=DefaultModelConfig(fcnet_hiddens=[64, 64]))
    .training(
        gamma=0.0, lr=2e-3, train_batch_size_per_learner=1000, minibatch_size=500, num_epochs=5
    )
    .debugging(seed=0)
    .build_algo()
)


def act(role: str, seen: np.ndarray) -> np.ndarray:
    outputs = algorithm.get_module(role).forward_inference({"obs": torch.tensor(seen)})
    return outputs["action_dist_inputs"].chunk(2, dim=-1)[0].numpy()


def policy(observations: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {role: act(role, seen) for role, seen in observations.items()}


env = d2d_env.batch_env(200, "paper", version=1)  # The same game, with arrays by role.
before = evaluate(policy, env, n_drops=200)
for _ in range(40):
    algorithm.train()
after = evaluate(policy, env, n_drops=200)
algorithm.stop()
ray.shutdown()

print(after)
for role in ("pair", "cellular"):
    print(f"{role} regret: {before[f'{role}_regret']:.4f} -> {after[f'{role}_regret']:.4f}")

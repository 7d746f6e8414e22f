"""Stable-Baselines3: the pairs learn with stock PPO, while cellular UEs play Dinkelbach.

python with_sb3.py [delivery]
"""

import sys

from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from d2d_baselines import evaluate
from d2d_train import as_policy, make_vec_env

scenario = sys.argv[1] if len(sys.argv) > 1 else "paper"
# In the paper's game no action changes a later channel, so a discount of 0 learns fastest.
reward, gamma = ("ee", 0.0) if scenario == "paper" else ("progress", 0.99)
venv = VecNormalize(make_vec_env(scenario, role="pair", n_envs=64, reward=reward), gamma=gamma)
model = PPO(
    "MlpPolicy",
    venv,
    gamma=gamma,
    gae_lambda=0.8,
    n_steps=20,
    batch_size=640,
    n_epochs=5,
    seed=0,
    policy_kwargs={"log_std_init": -1.5},
)

before = evaluate(as_policy(model), scenario, n_drops=200)
model.learn(250_000)
after = evaluate(as_policy(model), scenario, n_drops=200)

print(after)
print(f"pair regret: {before['pair_regret']:.4f} -> {after['pair_regret']:.4f}")

"""Stable-Baselines3: stock PPO maximises each UE's own EE. This is how `sb3-selfish` was trained.

python selfish_ppo.py SCENARIO SEED STEPS FOLDER [GAMMA]
"""

import sys

import torch
from stable_baselines3 import PPO

from d2d_baselines import evaluate
from d2d_train import CurveCallback, as_policy, make_vec_env

scenario, seed, n_steps, folder = sys.argv[1:5]
gamma = sys.argv[5] if len(sys.argv) > 5 else "0"
torch.set_num_threads(1)  # With one thread, the same seed gives the same weights.

env = make_vec_env(scenario, role="all")
model = PPO(
    "MlpPolicy", env, learning_rate=1e-3, batch_size=256, gamma=float(gamma), seed=int(seed)
)
model.learn(int(n_steps), CurveCallback(folder, every=32_000))

as_policy(model).save(folder)
print(evaluate(model, env))

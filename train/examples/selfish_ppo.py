"""How `sb3-selfish` was trained: python selfish_ppo.py SCENARIO SEED STEPS FOLDER [GAMMA]"""

import sys

import torch
from stable_baselines3 import PPO

from d2d_baselines import evaluate
from d2d_train import CurveCallback, as_policy, make_vec_env

scenario, seed, n_steps, folder, gamma = [*sys.argv[1:], "0"][:5]
torch.set_num_threads(1)  # So that a seed repeats.
env = make_vec_env(scenario, role="all")
model = PPO(
    "MlpPolicy", env, learning_rate=1e-3, batch_size=256, gamma=float(gamma), seed=int(seed)
)
model.learn(int(n_steps), CurveCallback(folder, every=32_000))
as_policy(model).save(folder)
print(evaluate(model, env))

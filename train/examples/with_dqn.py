"""Stable-Baselines3: stock DQN maximises the sum rate on `downlink`, with discrete power levels.

python with_dqn.py [SEED [FOLDER [STEPS]]]
"""

import sys

import torch
from stable_baselines3 import DQN
from stable_baselines3.common.vec_env import VecNormalize

from d2d_baselines import evaluate
from d2d_train import as_policy, make_vec_env

DEFAULTS = ["0", "", "2e6"]
arguments = sys.argv[1:]
arguments += DEFAULTS[len(arguments) :]  # Missing arguments take their defaults.
seed, folder, n_steps = arguments
torch.set_num_threads(1)  # With one thread, the same seed gives the same weights.

# Each link earns its rate minus the rate that it costs other links, and observes five neighbours.
env = make_vec_env(
    "downlink", n_envs=8, reward="difference", objective="rate", levels=9, neighbours=5, version=0
)
model = DQN(
    "MlpPolicy",
    VecNormalize(env, gamma=0.0),
    learning_rate=lambda progress_left: 0.001 * progress_left,
    gamma=0.0,  # Actions do not affect later channel gains.
    buffer_size=100_000,
    learning_starts=5000,
    batch_size=256,
    train_freq=1,
    gradient_steps=3,
    exploration_fraction=0.3,
    exploration_final_eps=0.02,
    seed=int(seed),
    policy_kwargs={"net_arch": [128, 64]},
)
model.learn(int(float(n_steps)))

print(evaluate(model, model.get_env(), n_drops=300))
if folder:
    as_policy(model).save(folder)

"""Stable-Baselines3: stock PPO learns to deliver by a deadline. With its defaults, it gets worse.

python delivery_ppo.py [SEED [STEPS]]
"""

import sys

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from d2d_baselines import evaluate
from d2d_train import make_vec_env

DISCOUNT = 0.99  # What a UE sends now changes what it must send later.

DEFAULTS = ["0", "8e6"]
arguments = sys.argv[1:]
seed, n_steps = arguments + DEFAULTS[len(arguments) :]
torch.set_num_threads(1)  # With one thread, the same seed gives the same weights.

# A team gains by missed deadlines, so a penalty must prevent them.
env = make_vec_env("delivery", role="all", n_envs=256, reward="difference", qos_penalty=300)
model = PPO(
    "MlpPolicy",
    VecNormalize(env, gamma=DISCOUNT),
    learning_rate=lambda progress_left: 0.002 * progress_left,
    gamma=DISCOUNT,
    n_steps=env.max_cycles,
    batch_size=1024,
    n_epochs=2,
    seed=int(seed),
    policy_kwargs={"activation_fn": torch.nn.ReLU, "log_std_init": -1.7},
)
model.learn(int(float(n_steps)))

print(evaluate(model, model.get_env()))

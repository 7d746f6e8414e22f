"""Stable-Baselines3: stock PPO learns to deliver by a deadline.

python delivery_ppo.py [SEED [STEPS]]

The settings below matter: with PPO's default settings, training makes the policy worse.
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
arguments += DEFAULTS[len(arguments) :]  # Missing arguments take their defaults.
seed, n_steps = arguments
torch.set_num_threads(1)  # With one thread, the same seed gives the same weights.

# Missing deadlines would raise the team's reward, so `qos_penalty` charges for each miss.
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

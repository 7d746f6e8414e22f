"""Stock DQN picks each pair's channel and power level, in about a minute.

python one_channel_dqn.py [SEED [FOLDER [STEPS]]]
"""

import sys

import torch
from stable_baselines3 import DQN

from d2d_baselines import evaluate
from d2d_train import as_policy, make_vec_env

DEFAULTS = ["0", "", "1e6"]
arguments = sys.argv[1:]
arguments += DEFAULTS[len(arguments) :]  # Missing arguments take their defaults.
seed, folder, n_steps = arguments
torch.set_num_threads(1)  # With one thread, the same seed gives the same weights.

env = make_vec_env("one-channel", role="pair", n_envs=16, levels=9)
model = DQN(
    "MlpPolicy",
    env,
    learning_rate=lambda progress_left: 0.003 * progress_left,
    gamma=0.0,  # Actions do not affect later channel gains.
    batch_size=256,
    train_freq=1,
    gradient_steps=2,
    seed=int(seed),
)
model.learn(int(float(n_steps)))

print(evaluate(model, env))
if folder:
    as_policy(model).save(folder)

"""One run of SB3's PPO in a delivery, for the stock table.

python stock_sb3.py sb3|guarded SEED SCORES.json
"""

import json
import sys
from pathlib import Path

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from d2d_baselines import evaluate
from d2d_train import as_policy, make_vec_env

kind, seed, out = sys.argv[1:]
torch.set_num_threads(1)
scenario, gamma = "delivery", 0.99
# A team gains by missed deadlines, so a penalty must prevent them.
env = make_vec_env(
    scenario, "all", n_envs=256, reward="difference", qos_penalty=300, guard=kind == "guarded"
)
model = PPO(
    "MlpPolicy",
    VecNormalize(env, gamma=gamma),
    learning_rate=lambda progress_left: 0.002 * progress_left,
    gamma=gamma,
    n_steps=env.max_cycles,
    batch_size=1024,
    n_epochs=2,
    seed=int(seed),
    policy_kwargs={"activation_fn": torch.nn.ReLU, "log_std_init": -1.7},
).learn(8_000_000)

result = evaluate(as_policy(model), scenario, 2000)
means = {name: estimate.mean for name, estimate in result.metrics.items()}
Path(out).write_text(json.dumps({"version": 1, "marked": result.marked, **means}))

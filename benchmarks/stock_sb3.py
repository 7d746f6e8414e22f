"""One run of SB3's PPO for the stock table: the settings of with_sb3.py, but the plain guard.

python stock_sb3.py sb3|guarded SCENARIO SEED SCORES.json REWARD
"""

import json
import sys
from pathlib import Path

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from d2d_baselines import evaluate
from d2d_train import as_policy, make_vec_env

kind, scenario, seed, out, reward = sys.argv[1:]
torch.set_num_threads(1)
is_delivery, has_guard = scenario == "delivery", kind == "guarded"
gamma, n_slots, n_steps = (0.99, 20, 8_000_000) if is_delivery else (0.0, 10, 4_000_000)
# A team gains by missed rates. In the game the guard prevents them, and else a penalty must.
needs_penalty = reward == "difference" and (is_delivery or not has_guard)
env = make_vec_env(
    scenario,
    "all",
    n_envs=256,
    reward=reward,
    qos_penalty=300 if needs_penalty else 0,
    guard=has_guard,
    max_cycles=n_slots,
    version=0,
)
model = PPO(
    "MlpPolicy",
    VecNormalize(env, gamma=gamma),
    learning_rate=lambda progress_left: 0.002 * progress_left,
    gamma=gamma,
    n_steps=n_slots,
    batch_size=1024,
    n_epochs=2,
    seed=int(seed),
    policy_kwargs={"activation_fn": torch.nn.ReLU, "log_std_init": -1.7},
).learn(n_steps)

result = evaluate(as_policy(model), scenario, 2000)
means = {name: estimate.mean for name, estimate in result.metrics.items()}
Path(out).write_text(json.dumps({"version": 1, "marked": result.marked, **means}))

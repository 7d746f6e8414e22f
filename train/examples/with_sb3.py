"""Stable-Baselines3: stock PPO maximises the network EE. This is how `sb3-ppo` was trained.

python with_sb3.py [SCENARIO [SEED [FOLDER [STEPS]]]]
"""

import sys

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from d2d_baselines import evaluate
from d2d_env import load_scenario
from d2d_train import as_policy, make_vec_env

N_ROWS = 2048  # About this many UEs step at once, over all copies of the network.

DEFAULTS = ["paper", "0", "", "4e6"]
arguments = sys.argv[1:]
arguments += DEFAULTS[len(arguments) :]  # Missing arguments take their defaults.
scenario, seed, folder, n_steps = arguments
if load_scenario(scenario).task == "delivery":
    sys.exit("For deliveries, use delivery_ppo.py.")
torch.set_num_threads(1)  # With one thread, the same seed gives the same weights.

# Each UE earns its EE minus the EE that it costs other UEs. The guard protects the minimum rates.
env = make_vec_env(
    scenario,
    role="all",
    n_envs=N_ROWS // load_scenario(scenario).n_ues,
    reward="difference",
    guard="feasible",
    max_cycles=10,
    version=0,
)
model = PPO(
    "MlpPolicy",
    VecNormalize(env, gamma=0.0),
    learning_rate=lambda progress_left: 0.002 * progress_left,
    gamma=0.0,  # Actions do not affect later channel gains.
    n_steps=10,
    batch_size=env.num_envs // 2,
    n_epochs=2,
    seed=int(seed),
    policy_kwargs={"activation_fn": torch.nn.ReLU, "log_std_init": -1.7},
)
model.learn(int(float(n_steps)))

print(evaluate(model, model.get_env()))
if folder:
    as_policy(model).save(folder)

"""SuperSuit: both roles share one Stable-Baselines3 PPO model, through the PettingZoo API."""

import supersuit
from stable_baselines3 import PPO
from stable_baselines3.common.utils import set_random_seed

import d2d_env
from d2d_baselines import evaluate

N_COPIES = 32

env = d2d_env.d2d_v1.parallel_env("paper")
env.reset(seed=0)  # SuperSuit's copies derive their random drops from this seed.
row_per_agent = supersuit.pettingzoo_env_to_vec_env_v1(env)
vec_env = supersuit.concat_vec_envs_v1(row_per_agent, N_COPIES, base_class="stable_baselines3")

set_random_seed(0)  # SuperSuit's wrapper fails on PPO(seed=0).
model = PPO("MlpPolicy", vec_env, gamma=0.0, n_steps=20, batch_size=512, learning_rate=1e-3)

before = evaluate(model, vec_env, n_drops=200)
model.learn(total_timesteps=400_000)
after = evaluate(model, vec_env, n_drops=200)

print(after)
for role in ("pair", "cellular"):
    metric = f"{role}_regret"
    print(f"{role} regret: {before[metric]:.4f} -> {after[metric]:.4f}")

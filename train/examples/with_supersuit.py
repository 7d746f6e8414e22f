"""SuperSuit: both roles share one Stable-Baselines3 PPO model, through the PettingZoo API."""

import supersuit
from stable_baselines3 import PPO
from stable_baselines3.common.utils import set_random_seed

import d2d_env
from d2d_baselines import evaluate

env = d2d_env.d2d_v1.parallel_env("paper")
env.reset(seed=0)  # SuperSuit's copies branch off from this seed.
venv = supersuit.concat_vec_envs_v1(
    supersuit.pettingzoo_env_to_vec_env_v1(env), 32, base_class="stable_baselines3"
)
set_random_seed(0)  # SuperSuit's wrapper fails on PPO(seed=0).
model = PPO("MlpPolicy", venv, gamma=0.0, n_steps=20, batch_size=512, learning_rate=1e-3)

before = evaluate(model, venv, n_drops=200)
model.learn(400_000)
after = evaluate(model, venv, n_drops=200)

print(after)
for role in ("pair", "cellular"):
    print(f"{role} regret: {before[f'{role}_regret']:.4f} -> {after[f'{role}_regret']:.4f}")

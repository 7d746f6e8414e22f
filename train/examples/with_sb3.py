"""Stable-Baselines3: the pairs learn with stock PPO, while cellular UEs play Dinkelbach."""

from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from d2d_baselines import evaluate
from d2d_train import as_policy, make_vec_env

venv = VecNormalize(make_vec_env("paper", role="pair", n_envs=64), gamma=0.0)
# No action changes a later channel, so a discount of 0 learns fastest.
model = PPO(
    "MlpPolicy",
    venv,
    gamma=0.0,
    n_steps=20,
    batch_size=640,
    n_epochs=5,
    seed=0,
    policy_kwargs={"log_std_init": -1.5},
)

before = evaluate(as_policy(model), "paper", n_drops=200)
model.learn(250_000)
after = evaluate(as_policy(model), "paper", n_drops=200)

print(after)
print(f"pair regret: {before['pair_regret']:.4f} -> {after['pair_regret']:.4f}")

"""The default settings with which each algorithm learns the paper's game."""

from dataclasses import replace

from d2d_baselines.scoring.benchmark import TrainingDefaults

_DISCOUNT = 0.0  # Actions do not affect future gains, so future rewards are ignored.

_PPO = TrainingDefaults(
    steps=4_000_000,
    agents=2048,
    passes=1,
    batch_size=1024,
    learning_rate=3e-3,
    episode_steps=10,
    discount=_DISCOUNT,
)
_APG = TrainingDefaults(
    steps=12_500_000,
    agents=512,
    learning_rate=0.015,
    episode_steps=20,
    width=64,
    reward="team",
)
_SAC = TrainingDefaults(
    steps=800_000,
    agents=512,
    passes=4,
    batch_size=512,
    learning_rate=1e-3,
    episode_steps=20,
    discount=_DISCOUNT,
)
_TD3 = replace(_SAC, steps=1_000_000)

TRAINING_DEFAULTS = {"ppo": _PPO, "apg": _APG, "sac": _SAC, "td3": _TD3}

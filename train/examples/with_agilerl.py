"""AgileRL: MADDPG, with its own training loop and replay buffer."""

import numpy as np
import torch
from agilerl.algorithms import MADDPG
from agilerl.components.replay_buffer import ReplayBuffer
from agilerl.training.train_multi_agent_off_policy import train_multi_agent_off_policy

import d2d_env
from d2d_baselines import evaluate

torch.manual_seed(0)
np.random.seed(0)  # noqa: NPY002 (AgileRL shuffles with the global generator)
# MADDPG's critics see every agent, so it learns quickly only where there are few.
scenario = d2d_env.Scenario(n_pairs=2, n_cellular=1)
# A pair's EE is 20 times a cellular UE's. Logarithms put both on one scale.
env = d2d_env.parallel_env(scenario, max_cycles=5, reward=lambda links: np.log(links.ee + 0.1) - 4)
env.reset(seed=0)
learner = MADDPG(
    [env.observation_space(agent) for agent in env.possible_agents],
    [env.action_space(agent) for agent in env.possible_agents],
    env.possible_agents,
    gamma=0.0,
    O_U_noise=False,
    expl_noise=0.2,
    lr_actor=3e-4,
    lr_critic=3e-3,
    learn_step=8,
    batch_size=256,
)


def policy(observations: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    learner.set_training_mode(False)
    return learner.get_action({agent: seen[None] for agent, seen in observations.items()})[0]


before = evaluate(policy, env, n_drops=200, max_cycles=20)
train_multi_agent_off_policy(
    env,
    "d2d",
    "MADDPG",
    [learner],
    ReplayBuffer(10_000),
    max_steps=10_000,
    evo_steps=5000,
    learning_delay=1000,
    verbose=False,
)
after = evaluate(policy, env, n_drops=200, max_cycles=20)

print(after)
for role in ("pair", "cellular"):
    print(f"{role} regret: {before[f'{role}_regret']:.4f} -> {after[f'{role}_regret']:.4f}")

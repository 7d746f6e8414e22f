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


def log_ee(links: d2d_env.Links) -> np.ndarray:
    """Return a reward on one scale for both roles. A pair's EE is 20 times a cellular UE's."""
    return np.log(links.ee + 0.1) - 4


# MADDPG's critics see every agent, so it learns quickly only with a few agents.
scenario = d2d_env.Scenario(n_pairs=2, n_cellular=1)
env = d2d_env.parallel_env(scenario, max_cycles=5, reward=log_ee)
env.reset(seed=0)

agents = env.possible_agents
observation_spaces = [env.observation_space(agent) for agent in agents]
action_spaces = [env.action_space(agent) for agent in agents]
learner = MADDPG(
    observation_spaces,
    action_spaces,
    agents,
    gamma=0.0,
    O_U_noise=False,
    expl_noise=0.2,
    lr_actor=3e-4,
    lr_critic=3e-3,
    learn_step=8,
    batch_size=256,
)


def policy(observations: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return each agent's action, without exploration noise."""
    learner.set_training_mode(False)
    batch_of_one = {agent: observation[None] for agent, observation in observations.items()}
    return learner.get_action(batch_of_one)[0]


before = evaluate(policy, env, n_drops=200, max_cycles=20)
train_multi_agent_off_policy(
    env,
    "d2d",  # The environment's name.
    "MADDPG",
    [learner],  # A population of one.
    ReplayBuffer(10_000),
    max_steps=10_000,
    evo_steps=5000,
    learning_delay=1000,
    verbose=False,
)
after = evaluate(policy, env, n_drops=200, max_cycles=20)

print(after)
for role in ("pair", "cellular"):
    metric = f"{role}_regret"
    print(f"{role} regret: {before[metric]:.4f} -> {after[metric]:.4f}")

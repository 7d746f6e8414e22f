"""skrl: one pair learns with PPO on the batched Gymnasium view."""

import gymnasium
import numpy as np
import torch
from skrl.agents.torch.ppo import PPO
from skrl.envs.wrappers.torch import wrap_env
from skrl.memories.torch import RandomMemory
from skrl.models.torch import DeterministicMixin, GaussianMixin, Model
from skrl.trainers.torch import SequentialTrainer
from skrl.utils import set_seed

from d2d_baselines import evaluate

set_seed(0)
# skrl learns from every step, so a copy must restart on the step that ends it, and not the next.
envs = gymnasium.make_vec("D2D/Pair-v1", 256, autoreset_mode="SameStep")
env = wrap_env(envs, "gymnasium", verbose=False)
spaces = {
    "observation_space": env.observation_space,
    "action_space": env.action_space,
    "device": "cpu",
}


def layers(n_outputs: int) -> torch.nn.Module:
    linear, tanh = torch.nn.Linear, torch.nn.Tanh
    return torch.nn.Sequential(
        linear(env.observation_space.shape[0], 64),
        tanh(),
        linear(64, 64),
        tanh(),
        linear(64, n_outputs),
    )


class Actor(GaussianMixin, Model):
    def __init__(self) -> None:
        Model.__init__(self, **spaces)
        GaussianMixin.__init__(self)
        self.layers = layers(self.num_actions)
        self.log_std = torch.nn.Parameter(torch.zeros(self.num_actions))

    def compute(self, inputs: dict, role: str) -> tuple[torch.Tensor, dict]:
        return self.layers(inputs["observations"]), {"log_std": self.log_std}


class Critic(DeterministicMixin, Model):
    def __init__(self) -> None:
        Model.__init__(self, **spaces)
        DeterministicMixin.__init__(self)
        self.layers = layers(1)

    def compute(self, inputs: dict, role: str) -> tuple[torch.Tensor, dict]:
        return self.layers(inputs["observations"]), {}


def policy(observations: np.ndarray) -> np.ndarray:
    return actor.layers(torch.tensor(observations)).clamp(-1, 1).detach().numpy()


actor = Actor()
settings = {"rollouts": 20, "discount_factor": 0.0, "mini_batches": 8, "learning_epochs": 4}
settings["experiment"] = {"write_interval": 0, "checkpoint_interval": 0}
memory = RandomMemory(memory_size=20, num_envs=env.num_envs, device="cpu")
agent = PPO(models={"policy": actor, "value": Critic()}, memory=memory, cfg=settings, **spaces)

before = evaluate(policy, envs, n_drops=200)
run = {"timesteps": 1000, "headless": True, "disable_progressbar": True}
SequentialTrainer(env=env, agents=agent, cfg=run).train()
after = evaluate(policy, envs, n_drops=200)

print(after)
print(f"pair regret: {before['learner_regret']:.4f} -> {after['learner_regret']:.4f}")

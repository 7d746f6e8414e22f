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

N_ENVS = 256
ROLLOUT_STEPS = 20

set_seed(0)

# skrl learns from every step, so each sub-environment must reset on its episode's last step.
vector_env = gymnasium.make_vec("D2D/Pair-v1", N_ENVS, autoreset_mode="SameStep")
skrl_env = wrap_env(vector_env, "gymnasium", verbose=False)
spaces = {
    "observation_space": skrl_env.observation_space,
    "action_space": skrl_env.action_space,
    "device": "cpu",
}


def make_mlp(n_outputs: int) -> torch.nn.Module:
    n_inputs = skrl_env.observation_space.shape[0]
    return torch.nn.Sequential(
        torch.nn.Linear(n_inputs, 64),
        torch.nn.Tanh(),
        torch.nn.Linear(64, 64),
        torch.nn.Tanh(),
        torch.nn.Linear(64, n_outputs),
    )


class Actor(GaussianMixin, Model):
    def __init__(self) -> None:
        Model.__init__(self, **spaces)
        GaussianMixin.__init__(self)
        self.layers = make_mlp(n_outputs=self.num_actions)
        self.log_std = torch.nn.Parameter(torch.zeros(self.num_actions))

    def compute(self, inputs: dict, role: str) -> tuple[torch.Tensor, dict]:
        return self.layers(inputs["observations"]), {"log_std": self.log_std}


class Critic(DeterministicMixin, Model):
    def __init__(self) -> None:
        Model.__init__(self, **spaces)
        DeterministicMixin.__init__(self)
        self.layers = make_mlp(n_outputs=1)

    def compute(self, inputs: dict, role: str) -> tuple[torch.Tensor, dict]:
        return self.layers(inputs["observations"]), {}


actor = Actor()
memory = RandomMemory(memory_size=ROLLOUT_STEPS, num_envs=skrl_env.num_envs, device="cpu")
ppo_config = {
    "rollouts": ROLLOUT_STEPS,
    "discount_factor": 0.0,
    "mini_batches": 8,
    "learning_epochs": 4,
    "experiment": {"write_interval": 0, "checkpoint_interval": 0},
}
agent = PPO(models={"policy": actor, "value": Critic()}, memory=memory, cfg=ppo_config, **spaces)
trainer_config = {"timesteps": 1000, "headless": True, "disable_progressbar": True}


def policy(observations: np.ndarray) -> np.ndarray:
    """Return the actor's mean actions, without exploration noise."""
    means = actor.layers(torch.tensor(observations))
    return means.clamp(-1, 1).detach().numpy()


before = evaluate(policy, vector_env, n_drops=200)
SequentialTrainer(env=skrl_env, agents=agent, cfg=trainer_config).train()
after = evaluate(policy, vector_env, n_drops=200)

print(after)
print(f"pair regret: {before['learner_regret']:.4f} -> {after['learner_regret']:.4f}")

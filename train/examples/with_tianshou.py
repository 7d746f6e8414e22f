"""Tianshou: all UEs share one PPO policy, each as a row of a vector environment.

Do not use Tianshou's PettingZooEnv here. It reads an agent's reward right after that agent's turn.
Our rewards arrive only after the last agent has moved, so every other agent would always get 0.
"""

import numpy as np
import torch
from tianshou.algorithm import PPO
from tianshou.algorithm.modelfree.reinforce import ProbabilisticActorPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.utils.net.common import Net
from tianshou.utils.net.continuous import ContinuousActorProbabilistic, ContinuousCritic
from tianshou.utils.torch_utils import policy_within_training_step

import d2d_env
from d2d_baselines import evaluate

N_GAMES = 16
N_ITERATIONS = 60
EPISODE_STEPS = 20
OBSERVATION_SIZE = 12
N_CHANNELS = 3

torch.manual_seed(0)
np.random.seed(0)  # noqa: NPY002 (Tianshou shuffles with the global generator)


class RowForEachUE:
    """A vector environment for a Collector, with a row for each UE. All rows end together."""

    is_async = False

    def __init__(self, n_games: int) -> None:
        self.games = [d2d_env.d2d_v1.parallel_env() for _ in range(n_games)]
        self.agents = self.games[0].possible_agents
        self.action_space = [self.games[0].action_space("pair_0")] * len(self)
        for seed, game in enumerate(self.games):
            game.reset(seed=seed)

    def __len__(self) -> int:
        return len(self.games) * len(self.agents)

    def reset(self, env_id: np.ndarray | None = None) -> tuple[np.ndarray, ...]:
        return self._as_rows([game.reset() for game in self.games])

    def step(self, actions: np.ndarray, env_id: np.ndarray) -> tuple[np.ndarray, ...]:
        results = []
        actions_by_game = np.split(actions, len(self.games))
        for game, game_actions in zip(self.games, actions_by_game, strict=True):
            actions_by_agent = dict(zip(self.agents, game_actions, strict=True))
            results.append(game.step(actions_by_agent))
        return self._as_rows(results)

    def _as_rows(self, results: list[tuple[dict, ...]]) -> tuple[np.ndarray, ...]:
        """Join the games' results into one array of observations, one of rewards, and so on."""
        arrays = []
        for dict_of_each_game in zip(*results, strict=True):
            rows = [by_agent[agent] for by_agent in dict_of_each_game for agent in self.agents]
            arrays.append(np.array(rows))
        return tuple(arrays)


def make_hidden_layers() -> Net:
    return Net(state_shape=OBSERVATION_SIZE, hidden_sizes=[64, 64])


def gaussian(actor_outputs: tuple[torch.Tensor, torch.Tensor]) -> torch.distributions.Distribution:
    """Return the distribution of a UE's actions, which are independent over its channels."""
    means, stds = actor_outputs
    per_channel = torch.distributions.Normal(means, stds)
    return torch.distributions.Independent(per_channel, reinterpreted_batch_ndims=1)


envs = RowForEachUE(N_GAMES)
actor = ContinuousActorProbabilistic(preprocess_net=make_hidden_layers(), action_shape=N_CHANNELS)
policy = ProbabilisticActorPolicy(
    actor=actor, dist_fn=gaussian, action_space=envs.action_space[0], action_scaling=False
)
critic = ContinuousCritic(preprocess_net=make_hidden_layers())
ppo = PPO(
    policy=policy, critic=critic, optim=AdamOptimizerFactory(lr=1e-3), gamma=0.0, ent_coef=0.0
)


def act(observations: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return each agent's mean action, without exploration noise."""
    rows = np.stack(list(observations.values()))
    (means, _stds), _state = actor(rows)
    return dict(zip(observations, means.detach().numpy(), strict=True))


before = evaluate(act, envs.games[0], n_drops=200)

n_rows = len(envs)
samples_per_iteration = EPISODE_STEPS * n_rows
collector = Collector(ppo, envs, VectorReplayBuffer(samples_per_iteration, n_rows))
collector.reset()
with policy_within_training_step(policy):
    for _ in range(N_ITERATIONS):
        collector.collect(n_step=samples_per_iteration)
        assert collector.buffer.rew.all()  # Every UE got a reward for every action.
        ppo.update(buffer=collector.buffer, batch_size=320, repeat=4)
        collector.reset_buffer()

after = evaluate(act, envs.games[0], n_drops=200)

print(after)
for role in ("pair", "cellular"):
    metric = f"{role}_regret"
    print(f"{role} regret: {before[metric]:.4f} -> {after[metric]:.4f}")

"""Tianshou: all UEs share one PPO policy, each as a row of a vector environment.

Do not use Tianshou's PettingZooEnv here. It credits an agent with the reward right after its own
turn, and ours come once the last agent has moved, so all the others would learn from zeros.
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

torch.manual_seed(0)
np.random.seed(0)  # noqa: NPY002 (Tianshou shuffles with the global generator)


class RowForEachUE:
    """Parallel games as the vector environment that a Collector takes. All rows end together."""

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
        by_game = zip(self.games, np.split(actions, len(self.games)), strict=True)
        return self._as_rows(
            [game.step(dict(zip(self.agents, own, strict=True))) for game, own in by_game]
        )

    def _as_rows(self, results: list[tuple[dict, ...]]) -> tuple[np.ndarray, ...]:
        return tuple(
            np.array([by_agent[agent] for by_agent in part for agent in self.agents])
            for part in zip(*results, strict=True)
        )


envs = RowForEachUE(16)
actor = ContinuousActorProbabilistic(
    preprocess_net=Net(state_shape=12, hidden_sizes=[64, 64]), action_shape=3
)
policy = ProbabilisticActorPolicy(
    actor=actor,
    dist_fn=lambda outputs: torch.distributions.Independent(
        torch.distributions.Normal(*outputs), 1
    ),
    action_space=envs.action_space[0],
    action_scaling=False,
)
critic = ContinuousCritic(preprocess_net=Net(state_shape=12, hidden_sizes=[64, 64]))
ppo = PPO(
    policy=policy, critic=critic, optim=AdamOptimizerFactory(lr=1e-3), gamma=0.0, ent_coef=0.0
)


def act(observations: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    (means, _), _ = actor(np.stack(list(observations.values())))
    return dict(zip(observations, means.detach().numpy(), strict=True))


before = evaluate(act, envs.games[0], n_drops=200)
collector = Collector(ppo, envs, VectorReplayBuffer(20 * len(envs), len(envs)))
collector.reset()
with policy_within_training_step(policy):
    for _ in range(60):
        collector.collect(n_step=20 * len(envs))
        assert collector.buffer.rew.all()  # Every UE got a reward for every action.
        ppo.update(buffer=collector.buffer, batch_size=320, repeat=4)
        collector.reset_buffer()
after = evaluate(act, envs.games[0], n_drops=200)

print(after)
for role in ("pair", "cellular"):
    print(f"{role} regret: {before[f'{role}_regret']:.4f} -> {after[f'{role}_regret']:.4f}")

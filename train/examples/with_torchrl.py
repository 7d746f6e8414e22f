"""TorchRL: MAPPO. Each role has a local actor, and a critic that sees `state()`."""

import numpy as np
import torch
from tensordict import TensorDictBase
from tensordict.nn import AddStateIndependentNormalScale, TensorDictModule, TensorDictSequential
from torchrl.envs import ExplorationType, PettingZooWrapper
from torchrl.modules import MLP, IndependentNormal, ProbabilisticActor
from torchrl.objectives import ClipPPOLoss

import d2d_env
from d2d_baselines import evaluate

N_ITERATIONS = 40
STEPS_PER_ITERATION = 250
UPDATES_PER_ITERATION = 10
SUMMARY_SIZE = 4


class Critic(torch.nn.Module):
    """An estimate of each agent's value, from its own observation and a summary of the state."""

    def __init__(self, state_size: int, observation_size: int) -> None:
        super().__init__()
        self.summary = MLP(state_size, SUMMARY_SIZE, num_cells=[32])
        self.value = MLP(SUMMARY_SIZE + observation_size, 1, num_cells=[64, 64])

    def forward(self, state: torch.Tensor, observations: torch.Tensor) -> torch.Tensor:
        summary = self.summary(state)
        summary_by_agent = summary.unsqueeze(-2).expand(*observations.shape[:-1], -1)
        return self.value(summary_by_agent, observations)


def make_actor(role: str, network: MLP, n_channels: int) -> ProbabilisticActor:
    """Return a Gaussian actor for the role, whose means are the network's outputs."""
    gaussian = torch.nn.Sequential(
        network, AddStateIndependentNormalScale(n_channels, init_value=-0.5)
    )
    gaussian_keys = {"loc": (role, "loc"), "scale": (role, "scale")}
    module = TensorDictModule(
        gaussian, in_keys=[(role, "observation")], out_keys=list(gaussian_keys.values())
    )
    return ProbabilisticActor(
        module,
        in_keys=gaussian_keys,
        out_keys=[(role, "action")],
        distribution_class=IndependentNormal,
        default_interaction_type=ExplorationType.RANDOM,
        return_log_prob=True,
        log_prob_key=(role, "log_prob"),
    )


def make_critic(role: str, state_size: int, observation_size: int) -> TensorDictModule:
    return TensorDictModule(
        Critic(state_size, observation_size),
        in_keys=["state", (role, "observation")],
        out_keys=[(role, "value")],
    )


def make_loss(role: str, actor: ProbabilisticActor, critic: TensorDictModule) -> ClipPPOLoss:
    loss = ClipPPOLoss(actor, critic, entropy_bonus=False)
    loss.set_keys(
        action=(role, "action"),
        sample_log_prob=(role, "log_prob"),
        value=(role, "value"),
        advantage=(role, "advantage"),
        value_target=(role, "target"),
    )
    return loss


torch.manual_seed(0)
game = d2d_env.d2d_v1.parallel_env("paper", max_cycles=5)
env = PettingZooWrapper(game, return_state=True, seed=0)
state_size = game.state_space.shape[0]

# Each of these dicts has one entry for each role.
networks = {}
actors = {}
critics = {}
losses = {}
for role, agents in env.group_map.items():
    observation_size = game.observation_space(agents[0]).shape[0]
    n_channels = game.action_space(agents[0]).shape[0]
    networks[role] = MLP(observation_size, n_channels, num_cells=[64, 64])
    actors[role] = make_actor(role, networks[role], n_channels)
    critics[role] = make_critic(role, state_size, observation_size)
    losses[role] = make_loss(role, actors[role], critics[role])

actor_groups = [{"params": actor.parameters(), "lr": 5e-4} for actor in actors.values()]
critic_groups = [{"params": critic.parameters(), "lr": 3e-3} for critic in critics.values()]
optimiser = torch.optim.Adam(actor_groups + critic_groups)


@torch.no_grad()
def collect_batch() -> TensorDictBase:
    """Play some episodes, and return their steps with value targets and advantages."""
    all_actors = TensorDictSequential(*actors.values())
    batch = env.rollout(STEPS_PER_ITERATION, all_actors, break_when_any_done=False)
    for role, critic in critics.items():
        # With a discount of 0, the return is the reward itself.
        batch[role, "target"] = batch["next", role, "reward"]
        advantage = batch[role, "target"] - critic(batch)[role, "value"]
        batch[role, "advantage"] = (advantage - advantage.mean()) / advantage.std()
    return batch


def update(batch: TensorDictBase) -> None:
    """Take one gradient step for every role's actor and critic."""
    optimiser.zero_grad()
    for loss in losses.values():
        terms = loss(batch)
        total = terms["loss_objective"] + terms["loss_critic"]
        total.backward()
    optimiser.step()


@torch.no_grad()
def policy(observations: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return each agent's mean action, without exploration noise."""
    actions = {}
    for agent, observation in observations.items():
        role = agent.split("_")[0]
        actions[agent] = networks[role](torch.tensor(observation)).numpy()
    return actions


before = evaluate(policy, game, n_drops=200, max_cycles=20)
for _ in range(N_ITERATIONS):
    batch = collect_batch()
    for _ in range(UPDATES_PER_ITERATION):
        update(batch)
after = evaluate(policy, game, n_drops=200, max_cycles=20)

print(after)
for role in ("pair", "cellular"):
    metric = f"{role}_regret"
    print(f"{role} regret: {before[metric]:.4f} -> {after[metric]:.4f}")

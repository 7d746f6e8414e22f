"""TorchRL: MAPPO. Each role has a local actor, and a critic that sees `state()`."""

import numpy as np
import torch
from tensordict.nn import AddStateIndependentNormalScale, TensorDictModule, TensorDictSequential
from torchrl.envs import ExplorationType, PettingZooWrapper
from torchrl.modules import MLP, IndependentNormal, ProbabilisticActor
from torchrl.objectives import ClipPPOLoss

import d2d_env
from d2d_baselines import evaluate

torch.manual_seed(0)
game = d2d_env.d2d_v1.parallel_env("paper", max_cycles=5)
env = PettingZooWrapper(game, return_state=True, seed=0)


class Critic(torch.nn.Module):
    """An agent's value, from its own observation and a summary of the whole state."""

    def __init__(self, n_state: int, n_seen: int) -> None:
        super().__init__()
        self.summary = MLP(n_state, 4, num_cells=[32])
        self.value = MLP(4 + n_seen, 1, num_cells=[64, 64])

    def forward(self, state: torch.Tensor, seen: torch.Tensor) -> torch.Tensor:
        return self.value(self.summary(state).unsqueeze(-2).expand(*seen.shape[:-1], -1), seen)


networks, actors, critics, losses = {}, {}, {}, {}
for role, agents in env.group_map.items():
    n_seen, n_channels = (
        game.observation_space(agents[0]).shape[0],
        game.action_space(agents[0]).shape[0],
    )
    networks[role] = MLP(n_seen, n_channels, num_cells=[64, 64])
    gaussian = torch.nn.Sequential(
        networks[role], AddStateIndependentNormalScale(n_channels, init_value=-0.5)
    )
    parameters = {"loc": (role, "loc"), "scale": (role, "scale")}
    actors[role] = ProbabilisticActor(
        TensorDictModule(gaussian, [(role, "observation")], list(parameters.values())),
        in_keys=parameters,
        out_keys=[(role, "action")],
        distribution_class=IndependentNormal,
        default_interaction_type=ExplorationType.RANDOM,
        return_log_prob=True,
        log_prob_key=(role, "log_prob"),
    )
    critic = Critic(game.state_space.shape[0], n_seen)
    critics[role] = TensorDictModule(critic, ["state", (role, "observation")], [(role, "value")])
    losses[role] = ClipPPOLoss(actors[role], critics[role], entropy_bonus=False)
    losses[role].set_keys(
        action=(role, "action"),
        sample_log_prob=(role, "log_prob"),
        value=(role, "value"),
        advantage=(role, "advantage"),
        value_target=(role, "target"),
    )
optimiser = torch.optim.Adam(
    [{"params": actor.parameters(), "lr": 5e-4} for actor in actors.values()]
    + [{"params": critic.parameters(), "lr": 3e-3} for critic in critics.values()]
)


@torch.no_grad()
def policy(observations: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {a: networks[a.split("_")[0]](torch.tensor(o)).numpy() for a, o in observations.items()}


before = evaluate(policy, game, n_drops=200, max_cycles=20)
for _ in range(40):
    with torch.no_grad():
        batch = env.rollout(250, TensorDictSequential(*actors.values()), break_when_any_done=False)
        for role, critic in critics.items():
            # With a discount of 0, the return is the reward itself.
            batch[role, "target"] = batch["next", role, "reward"]
            advantage = batch[role, "target"] - critic(batch)[role, "value"]
            batch[role, "advantage"] = (advantage - advantage.mean()) / advantage.std()
    for _ in range(10):
        optimiser.zero_grad()
        for loss in losses.values():
            terms = loss(batch)
            (terms["loss_objective"] + terms["loss_critic"]).backward()
        optimiser.step()
after = evaluate(policy, game, n_drops=200, max_cycles=20)

print(after)
for role in ("pair", "cellular"):
    print(f"{role} regret: {before[f'{role}_regret']:.4f} -> {after[f'{role}_regret']:.4f}")

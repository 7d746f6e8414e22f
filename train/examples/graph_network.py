"""A graph network that learns to maximise the sum rate, and is then scored as an allocator.

    python graph_network.py adhoc 50 0    # preset, links, seed
    d2d bench --scenario gaussian --objective rate --policy graph_network.py:learn

The network is trained by gradients through the physics. It sees every gain of the drop, but no
positions and no solver's answers. It needs a scenario with only pairs, one channel and no minimum
rate: `adhoc`, `gaussian` or `downlink`.

In each of 8 rounds, a link gets its own gain, interference and SINR, and the cost-benefit ratio of
raising its power: the rate that the other links would lose, over the rate that it would gain. The
link also gets two weighted sums of hidden states: one over the links that interfere with it, and
one over the links that it interferes with.
"""

import sys
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn

import d2d_baselines
import d2d_env

WIDTH = 32
N_ROUNDS = 8
N_FEATURES = 6  # Four logarithms, the link's power, and the number of the round.
LOG_SCALE = 4  # The logarithms are divided by this.
STEP_SCALE = 4  # The network's output is multiplied by this, and added to the power's logit.
TINY = 1e-6  # Keeps the logarithms finite.

N_BATCHES = 2500
LINKS_PER_BATCH = 800
LEARNING_RATE = 5e-3


class GraphNetwork(nn.Module):
    """One small network, which every link applies in each round to move the logit of its power."""

    def __init__(self) -> None:
        super().__init__()
        self.update = nn.Sequential(
            nn.Linear(N_FEATURES + 3 * WIDTH, WIDTH), nn.SiLU(), nn.Linear(WIDTH, WIDTH), nn.Tanh()
        )
        self.move = nn.Linear(WIDTH, 1, bias=False)
        # Every link starts at half power, where the sigmoid's gradient is largest.
        nn.init.zeros_(self.move.weight)

    def forward(self, scenario: d2d_env.Scenario, gains: Tensor) -> Tensor:
        """Return the powers in watts, (drops, 1, links), for gains that are (drops, 1, tx, rx)."""
        cap_w = scenario.pair_max_power_w
        # As SNRs at the cap, the gains are in a range that suits float32.
        snr = gains[:, 0] * (cap_w / scenario.noise_power_w)
        own_snr = snr.diagonal(dim1=1, dim2=2)
        cross_snr = snr * (1 - torch.eye(snr.shape[-1]))

        logits = torch.zeros_like(own_snr)
        hidden = torch.zeros(*own_snr.shape, WIDTH)
        for round_index in range(N_ROUNDS):
            share_of_cap = logits.sigmoid()
            inputs = round_inputs(own_snr, cross_snr, share_of_cap, hidden, round_index)
            hidden = self.update(inputs)
            logits = logits + STEP_SCALE * self.move(hidden)[..., 0]
        return cap_w * logits.sigmoid()[:, None]


def round_inputs(
    own_snr: Tensor, cross_snr: Tensor, share_of_cap: Tensor, hidden: Tensor, round_index: int
) -> Tensor:
    """Return each link's features, hidden state and messages, (drops, links, inputs)."""
    received = share_of_cap[:, :, None] * cross_snr  # (drops, tx, rx), in units of the noise.
    interference = 1 + received.sum(dim=1)
    sinr = share_of_cap * own_snr / interference

    # If a link raises its power, it gains rate (the benefit) and each other link loses rate (cost).
    benefit = own_snr / (interference + share_of_cap * own_snr)
    cost_by_victim = cross_snr * (sinr / (1 + sinr) / interference)[:, None]
    cost = cost_by_victim.sum(dim=2) + TINY

    ratios = torch.stack([own_snr, interference, sinr, cost / benefit], dim=-1)
    logarithms = (ratios + TINY).log()
    centred_share = 2 * share_of_cap - 1
    progress = torch.full_like(own_snr, round_index / N_ROUNDS)
    state = torch.stack([centred_share, progress], dim=-1)

    from_interferers = received.mT @ hidden / interference[..., None]
    from_victims = cost_by_victim @ hidden / (cost + benefit)[..., None]
    inputs = [logarithms / LOG_SCALE, state, hidden, from_interferers, from_victims]
    return torch.cat(inputs, dim=-1)


def learn(scenario: d2d_env.Scenario, seed: int = 0, n_batches: int = N_BATCHES) -> Callable:
    """Train a network for this scenario, and return it as an allocator."""
    assert (scenario.n_cells, scenario.n_channels) == (0, 1), "Give links alone on one channel."
    torch.manual_seed(seed)
    torch.set_num_threads(1)  # With one thread, the same seed gives the same weights.
    network = GraphNetwork()
    n_drops = max(1, LINKS_PER_BATCH // scenario.n_pairs)

    def share_of_learning_rate(batch: int) -> float:
        # Without the warm-up, some seeds rush to full power on every link, and stay there.
        warm_up = 10 * (batch + 1) / n_batches
        decay = 1 - batch / n_batches
        return min(warm_up, decay)

    optimiser = torch.optim.Adam(network.parameters(), LEARNING_RATE)
    schedule = torch.optim.lr_scheduler.LambdaLR(optimiser, share_of_learning_rate)

    for batch in range(n_batches):
        # Each batch has fresh drops from the training stream, which scoring never plays.
        drawn_gains = d2d_env.draw_gains(scenario, n_drops, seed, first_drop=batch * n_drops)
        gains = torch.tensor(drawn_gains, dtype=torch.float32)
        powers_w = network(scenario, gains)
        links = d2d_env.measure_tensors(scenario, gains, powers_w)
        loss = -links.rate.sum(dim=1).mean()

        optimiser.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(network.parameters(), max_norm=1.0)
        optimiser.step()
        schedule.step()

    @d2d_baselines.allocator
    def graph_network(scenario: d2d_env.Scenario, gains: np.ndarray) -> np.ndarray:
        with torch.no_grad():
            return network(scenario, torch.tensor(gains, dtype=torch.float32)).numpy()

    return graph_network


if __name__ == "__main__":
    preset, n_links, seed = sys.argv[1:] or ("adhoc", "50", "0")
    scenario = d2d_env.load_scenario(preset).replace(n_pairs=int(n_links))
    allocator = learn(scenario, int(seed))
    result = d2d_baselines.evaluate(allocator, scenario, objective="rate")
    print(f"Sum rate {result['sum_rate']} bit/s/Hz, over WMMSE's {result['wmmse_ratio']}")

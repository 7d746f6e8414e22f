"""A graph network that learns the sum rate by gradient, and is then scored as an allocator.

    python graph_network.py adhoc 50 0    # preset, links, seed
    d2d bench --scenario gaussian --objective rate --policy graph_network.py:learn

It knows every gain of the drop, but no position and no solver's answer. It is for links alone on
one channel, with no minimum rate: `adhoc`, `gaussian` or `downlink`.

In each of 8 rounds, a link gets its own gain, interference and SINR, and what its power costs the
others over what it earns itself. It also gets the hidden states of all links, weighted by how much
they disturb it, and it them.
"""

import sys
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn

import d2d_baselines
import d2d_env

WIDTH, N_ROUNDS, N_BATCHES, LINKS_PER_BATCH, LEARNING_RATE = 32, 8, 2500, 800, 5e-3
TINY = 1e-6  # Keeps the logarithms finite.


class GraphNetwork(nn.Module):
    """One small network, which every link applies in each round to move the logit of its power."""

    def __init__(self) -> None:
        super().__init__()
        self.update = nn.Sequential(
            nn.Linear(6 + 3 * WIDTH, WIDTH), nn.SiLU(), nn.Linear(WIDTH, WIDTH), nn.Tanh()
        )
        self.move = nn.Linear(WIDTH, 1, bias=False)
        nn.init.zeros_(self.move.weight)  # It starts at half power, where the gradients are alive.

    def forward(self, scenario: d2d_env.Scenario, gains: Tensor) -> Tensor:
        """From gains (drops, 1, tx, rx) to watts (drops, 1, links)."""
        cap_w = scenario.pair_max_power_w
        snr = gains[:, 0] * (cap_w / scenario.noise_power_w)  # At the cap, so float32 will do.
        own, cross = snr.diagonal(dim1=1, dim2=2), snr * (1 - torch.eye(snr.shape[-1]))
        logits, hidden = torch.zeros_like(own), torch.zeros(*own.shape, WIDTH)
        for n_done in range(N_ROUNDS):
            share = logits.sigmoid()
            heard = share[:, :, None] * cross
            interference = 1 + heard.sum(dim=1)
            sinr = share * own / interference
            # The rate that more power earns the link itself, and that it costs each other link.
            earned = own / (interference + share * own)
            costs = cross * (sinr / (1 + sinr) / interference)[:, None]
            cost = costs.sum(dim=2) + TINY
            logarithms = (torch.stack([own, interference, sinr, cost / earned], -1) + TINY).log()
            state = torch.stack([2 * share - 1, torch.full_like(own, n_done / N_ROUNDS)], -1)
            of_interferers = heard.mT @ hidden / interference[..., None]
            of_victims = costs @ hidden / (cost + earned)[..., None]
            inputs = [logarithms / 4, state, hidden, of_interferers, of_victims]
            hidden = self.update(torch.cat(inputs, -1))
            logits = logits + 4 * self.move(hidden)[..., 0]
        return cap_w * logits.sigmoid()[:, None]


def learn(scenario: d2d_env.Scenario, seed: int = 0, n_batches: int = N_BATCHES) -> Callable:
    assert (scenario.n_cells, scenario.n_channels) == (0, 1), "Give links alone on one channel."
    torch.manual_seed(seed)
    torch.set_num_threads(1)  # So that a seed repeats.
    network, n_drops = GraphNetwork(), max(1, LINKS_PER_BATCH // scenario.n_pairs)
    optimiser = torch.optim.Adam(network.parameters(), LEARNING_RATE)
    # Without a slow start, some seeds rush to full power for all, and stay there.
    schedule = torch.optim.lr_scheduler.LambdaLR(
        optimiser, lambda batch: min(10 * (batch + 1) / n_batches, 1 - batch / n_batches)
    )
    for batch in range(n_batches):
        # Fresh drops of the training stream, which scoring never plays.
        drawn = d2d_env.draw_gains(scenario, n_drops, seed, first_drop=batch * n_drops)
        gains = torch.tensor(drawn, dtype=torch.float32)
        links = d2d_env.measure_tensors(scenario, gains, network(scenario, gains))
        optimiser.zero_grad()
        (-links.rate.sum(dim=1).mean()).backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1.0)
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
    result = d2d_baselines.evaluate(learn(scenario, int(seed)), scenario, objective="rate")
    print(f"Sum rate {result['sum_rate']} bit/s/Hz, over WMMSE's {result['wmmse_ratio']}")

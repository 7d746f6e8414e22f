"""The reward of `ppo-capped-rate`: Nasir and Guo's, whose rates cap the SINR at 30 dB."""

import numpy as np

from d2d_env import Links

SINR_CAP = 1000.0


def capped_rate(sinr: np.ndarray) -> np.ndarray:
    return np.log2(1 + np.minimum(sinr, SINR_CAP))


def difference(links: Links) -> np.ndarray:
    """Each link's capped rate, less what the others would gain if it fell silent.

    It is for links alone on one channel, and returns (copies, links) in bit/s/Hz.
    """
    gains, powers_w, heard_w = links.gains[:, 0], links.powers_w[:, 0], links.interference_w[:, 0]
    received_w = powers_w[:, :, None] * gains  # (copies, tx, rx)
    signal_w = received_w.diagonal(axis1=1, axis2=2)
    cross_w = received_w * (1 - np.eye(gains.shape[-1]))
    without_w = np.maximum(heard_w[:, None] - cross_w, links.scenario.noise_power_w)
    rate = capped_rate(signal_w / heard_w)
    return rate - (capped_rate(signal_w[:, None] / without_w) - rate[:, None]).sum(axis=2)

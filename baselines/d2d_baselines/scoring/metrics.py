"""What is measured of one step on each drop."""

import numpy as np

from d2d_baselines.solvers.response import regret_of
from d2d_env import Scenario, measure
from d2d_env.toolkit import Array, role_slice, roles_of


def jain_index(ee: Array) -> Array:
    """1 when all UEs have the same EE, and 1 / n when one has it all."""
    squares = ee.shape[-1] * (ee**2).sum(axis=-1)
    return np.divide(ee.sum(axis=-1) ** 2, squares, out=np.ones_like(squares), where=squares > 0)


def step_metrics(
    scenario: Scenario, gains: Array, powers_w: Array
) -> tuple[dict[str, Array], Array]:
    """Each metric per drop, and each UE's EE. A role with no UEs has no metrics."""
    links = measure(scenario, gains, powers_w)
    per_ue = {
        "ee": links.ee,
        "regret": regret_of(links),
        "outage": ~links.qos_met,
        "rate": links.rate,
        "power_w": links.power_w,
    }
    metrics = {"network_ee": links.network_ee, "jain_index": jain_index(links.ee)}
    for role in roles_of(scenario):
        for name, values in per_ue.items():
            metrics[f"{role}_{name}"] = values[:, role_slice(scenario, role)].mean(axis=1)
    return metrics, links.ee

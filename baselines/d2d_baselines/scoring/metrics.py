"""What is measured of one step on each drop."""

from collections.abc import Mapping

import numpy as np

from d2d_baselines.solvers.response import regret_of
from d2d_env import Links, Scenario
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.roles import role_slice, roles_of

SCORE_OF_OBJECTIVE = {"ee": "network_ee", "rate": "sum_rate"}


def jain_index(ee: Array) -> Array:
    """1 when all UEs have the same EE, and 1 / n when one has it all."""
    squares = ee.shape[-1] * (ee**2).sum(axis=-1)
    return np.divide(ee.sum(axis=-1) ** 2, squares, out=np.ones_like(squares), where=squares > 0)


def summarise(scenario: Scenario, per_ue: Mapping[str, Array]) -> dict[str, Array]:
    """Each metric per drop. A role with no UEs has no metrics."""
    metrics = {"network_ee": per_ue["ee"].sum(axis=-1), "jain_index": jain_index(per_ue["ee"])}
    if "rate" in per_ue:
        metrics["sum_rate"] = per_ue["rate"].sum(axis=-1)
    for role in roles_of(scenario):
        for name, values in per_ue.items():
            metrics[f"{role}_{name}"] = values[:, role_slice(scenario, role)].mean(axis=1)
    return metrics


def step_values(links: Links) -> dict[str, Array]:
    """Per UE, of one step of the game."""
    return {
        "ee": links.ee,
        "regret": regret_of(links),
        "outage": ~links.qos_met,
        "rate": links.rate,
        "power_w": links.power_w,
    }

"""The frontier: the best trade-offs between the pairs' EE and the cellular UEs' EE."""

import numpy as np

from d2d_baselines.scoring.drop_set import DropSet
from d2d_baselines.solvers.equilibrium import solve_equilibrium
from d2d_baselines.solvers.optimum import solve_optimum
from d2d_env import measure
from d2d_env.scenario.roles import ROLES, role_slice

_CELLULAR_WEIGHTS = (0.25, 1.0, 2.0, 4.0, 8.0, 16.0, 64.0)


def find_frontier(drop_set: DropSet, n_drops: int, n_slots: int) -> list[dict[str, float]]:
    """Return each role's mean EE at the optimum, for each of several cellular weights.

    The means are over the last `n_slots` slots of the first `n_drops` drops.
    """
    scenario = drop_set.scenario
    slots = drop_set.chunk(0, n_drops).slots[-n_slots:]
    gains = np.concatenate([slot.gains for slot in slots])
    equilibrium = solve_equilibrium(scenario, gains)

    points = []
    for weight in _CELLULAR_WEIGHTS:
        optimum = solve_optimum(scenario, gains, equilibrium=equilibrium, cellular_weight=weight)
        ee = measure(scenario, gains, optimum.powers_w).ee
        point = {"cellular_weight": weight}
        for role in ROLES:
            point[f"{role}_ee"] = float(ee[:, role_slice(scenario, role)].mean())
        point["drops"] = n_drops
        points.append(point)
    return points

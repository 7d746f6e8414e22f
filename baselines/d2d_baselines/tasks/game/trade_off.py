"""The best trade-off between the two roles' EE: the optimum at several cellular weights."""

import math

import numpy as np

from d2d_baselines.scoring.drop_set import DropSet
from d2d_baselines.solvers.equilibrium import solve_equilibrium
from d2d_baselines.solvers.optimum import solve_optimum
from d2d_env import measure
from d2d_env.scenario.roles import ROLES, role_slice

_WEIGHTS = (0.25, 1.0, 2.0, 4.0, 8.0, 16.0, 64.0)
_MOST_GAINS = 120_000


def find_frontier(drop_set: DropSet, n_drops: int, scored_steps: int) -> list[dict[str, float]]:
    """On the scored steps of the first drops: as many as a few seconds allow."""
    scenario, n_slots = drop_set.scenario, 1 if drop_set.source.is_static else scored_steps
    n_drops = max(1, min(n_drops, _MOST_GAINS // (n_slots * math.prod(scenario.gains_shape))))
    gains = np.concatenate([slot.gains for slot in drop_set.chunk(0, n_drops).slots[-n_slots:]])
    found, points = solve_equilibrium(scenario, gains), []
    for weight in _WEIGHTS:
        ee = measure(
            scenario,
            gains,
            solve_optimum(scenario, gains, equilibrium=found, cellular_weight=weight).powers_w,
        ).ee
        by_role = {f"{role}_ee": float(ee[:, role_slice(scenario, role)].mean()) for role in ROLES}
        points.append({"cellular_weight": weight, **by_role, "drops": n_drops})
    return points

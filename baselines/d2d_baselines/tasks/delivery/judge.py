"""How a delivery is scored: as a whole, against the ceiling. An outage is a missed deadline."""

from typing import Any

import numpy as np

from d2d_baselines.scoring.judge import EpisodeJudge
from d2d_baselines.scoring.result import Result
from d2d_baselines.solvers.response import share_forgone
from d2d_baselines.tasks.delivery.ceiling import best_ee_in_hindsight, delivery_ceiling
from d2d_env import Links
from d2d_env.errors import PhysicsError
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.roles import role_slice, roles_of

MOST_MISSED_DEADLINES = 0.01
_ROUNDING = 1e-6


class DeliveryJudge(EpisodeJudge):
    @classmethod
    def most_outage(cls, result: Result, role: str) -> float:
        return MOST_MISSED_DEADLINES

    def ceiling(self, gains: Array) -> dict[str, Array]:
        ee = delivery_ceiling(self.scenario, gains)
        return {"ee": ee, "outage": ee == 0}

    def per_ue(self, slots: list[Links], states: list[Any]) -> dict[str, Array]:
        end, best_ee = states[-1], best_ee_in_hindsight(slots)
        if (end.ee > best_ee * (1 + _ROUNDING)).any():
            raise PhysicsError(
                "A UE beat the delivery's ceiling, so its proof no longer fits the physics or the "
                "task. Bring tasks/delivery/ceiling.py in line with your edit."
            )
        return {
            "ee": end.ee,
            "regret": share_forgone(end.ee, best_ee),
            "outage": ~end.qos_met,
            "rate": end.delivered / len(slots),
            "power_w": np.mean([links.power_w for links in slots], axis=0),
            "awake": np.mean([links.power_w > 0 for links in slots], axis=0),
        }

    def step_sums(self, states: list[Any]) -> dict[str, Array]:
        sums = super().step_sums(states)
        shares = np.array([state.delivered / state.payload for state in states])
        for role in roles_of(self.scenario):
            of_role = shares[..., role_slice(self.scenario, role)]
            sums[f"{role}_delivered"] = of_role.mean(axis=2).sum(axis=1)
        return sums

"""How a delivery is scored: as a whole, against the ceiling. An outage is a missed deadline."""

from typing import Any

import numpy as np

from d2d_baselines.policies.rules import FullPower, RandomPower, SpectralEfficient
from d2d_baselines.scoring.benchmark import (
    EpisodeBenchmark,
    References,
    TrainingDefaults,
    register_benchmark,
)
from d2d_baselines.scoring.metrics import MOST_MISSED_DEADLINES
from d2d_baselines.solvers.response import share_forgone
from d2d_baselines.tasks.delivery.ceiling import best_ee_in_hindsight, delivery_ceiling
from d2d_baselines.tasks.delivery.features_and_head import DeliveryFeaturesAndHead
from d2d_baselines.tasks.delivery.paced import Paced
from d2d_baselines.tasks.delivery.rules import (
    DeliveryConstantPower,
    DeliveryWaterLevel,
    PacedDinkelbach,
    Patient,
)
from d2d_baselines.tasks.delivery.table import TABLE
from d2d_env import Links
from d2d_env.errors import PhysicsError
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.roles import role_slice, roles_of

_ROUNDING = 1e-6

_PPO = TrainingDefaults(
    steps=20_000_000,
    agents=4096,
    passes=1,
    batch_size=2048,
    learning_rate=3e-3,
    discount=0.999,
    reward="difference",
    qos_penalty=1000.0,
)


@register_benchmark
class DeliveryBenchmark(EpisodeBenchmark):
    task = "delivery"
    rules = {
        "dinkelbach": PacedDinkelbach,
        "patient": Patient,
        "water-level": DeliveryWaterLevel,
        "paced": Paced,
        "constant": DeliveryConstantPower,
        "spectral-efficient": SpectralEfficient,
        "random": RandomPower,
        "full-power": FullPower,
    }
    strongest_rules = ("paced",)
    table = TABLE
    training = {"ppo": _PPO}
    features_and_head = DeliveryFeaturesAndHead
    own_settings = ("blind", "plans", "reserve_slots")

    @classmethod
    def most_outage(cls, references: References, role: str) -> float:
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
            "consumption_w": end.energy / len(slots),
            "awake": np.mean([links.power_w > 0 for links in slots], axis=0),
        }

    def step_sums(self, states: list[Any]) -> dict[str, Array]:
        sums = super().step_sums(states)
        shares = np.array([state.delivered / state.payload for state in states])
        for role in roles_of(self.scenario):
            of_role = shares[..., role_slice(self.scenario, role)]
            sums[f"{role}_delivered"] = of_role.mean(axis=2).sum(axis=1)
        return sums

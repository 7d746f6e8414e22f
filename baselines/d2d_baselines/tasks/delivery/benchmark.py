"""The benchmark of a delivery, which scores each episode as a whole against the ceiling.

In this task, an outage is a missed deadline.
"""

from typing import Any

import numpy as np

from d2d_baselines.policies.rules import FullPower, RandomPower, SpectralEfficient
from d2d_baselines.scoring.benchmark import (
    EpisodeBenchmark,
    References,
    TrainingDefaults,
    register_benchmark,
)
from d2d_baselines.scoring.metrics import MAX_MISSED_DEADLINE_SHARE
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

_CEILING_TOLERANCE = 1e-6  # A UE's EE may exceed its ceiling by this share, to allow for rounding.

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
        return MAX_MISSED_DEADLINE_SHARE

    def ceiling(self, gains: Array) -> dict[str, Array]:
        ee = delivery_ceiling(self.scenario, gains)
        is_out_of_reach = ee == 0
        return {"ee": ee, "outage": is_out_of_reach}

    def per_ue(self, slots: list[Links], states: list[Any]) -> dict[str, Array]:
        final_state = states[-1]
        best_ee = best_ee_in_hindsight(slots)
        if (final_state.ee > best_ee * (1 + _CEILING_TOLERANCE)).any():
            raise PhysicsError(
                "A UE beat the delivery's ceiling, so its proof no longer fits the physics or the "
                "task. Bring tasks/delivery/ceiling.py in line with your edit."
            )

        return {
            "ee": final_state.ee,
            "regret": share_forgone(final_state.ee, best_ee),
            "outage": ~final_state.qos_met,
            "rate": final_state.delivered / len(slots),
            "power_w": np.mean([links.power_w for links in slots], axis=0),
            "consumption_w": final_state.energy / len(slots),
            "awake": np.mean([links.power_w > 0 for links in slots], axis=0),
        }

    def step_sums(self, states: list[Any]) -> dict[str, Array]:
        """Return each step's sums over the drops, including each role's share of payload sent."""
        sums = super().step_sums(states)
        # The axes are (steps, drops, UEs).
        delivered_shares = np.array([state.delivered / state.payload for state in states])
        for role in roles_of(self.scenario):
            role_shares = delivered_shares[..., role_slice(self.scenario, role)]
            sums[f"{role}_delivered"] = role_shares.mean(axis=2).sum(axis=1)
        return sums

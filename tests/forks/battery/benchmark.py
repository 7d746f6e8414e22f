"""The battery task as a benchmark. In a fork, this is d2d_baselines/tasks/battery.py."""

import numpy as np

from d2d_baselines.scoring.benchmark import EpisodeBenchmark, TrainingDefaults, register_benchmark
from d2d_baselines.scoring.table import CEILING_SHARE, NETWORK_EE, Table, by_role
from d2d_baselines.solvers.response import best_response
from d2d_env.inputs.arrays import Array
from d2d_env.physics.links import Links, measure_batch


@register_benchmark
class BatteryBenchmark(EpisodeBenchmark):
    """The battery task's scores: each UE's final EE, against a ceiling that it cannot beat."""

    task = "battery"
    table = Table(
        columns={"ee": [NETWORK_EE, CEILING_SHARE, *by_role("ee", "EE")]},
        progress=[CEILING_SHARE],
        explanations={"ceiling_share": "ceiling: each UE alone, on its best slot."},
    )
    training = {
        "ppo": TrainingDefaults(
            steps=300_000, agents=512, passes=1, batch_size=512, learning_rate=3e-3, discount=0.99
        )
    }

    def ceiling(self, gains: Array) -> dict[str, Array]:
        """Return each UE's highest possible EE, from gains of (drops, slots, K, tx, rx).

        No UE beats spending its whole charge alone, at the best EE of its best slot.
        """
        scenario = self.scenario.replace(pair_min_rate=0, cellular_min_rate=0)
        n_drops, n_slots = gains.shape[:2]

        # Each slot is solved as a drop of its own, without the gains that cause interference.
        slot_gains = gains.reshape(-1, *scenario.gains_shape)
        gains_alone = slot_gains * np.eye(scenario.n_links)
        silence_w = np.zeros(scenario.powers_shape)
        best_w = best_response(scenario, gains_alone, silence_w)

        ee = measure_batch(scenario, gains_alone, best_w).ee
        ee_by_slot = ee.reshape(n_drops, n_slots, scenario.n_ues)
        return {"ee": ee_by_slot.max(axis=1)}

    def per_ue(self, slots: list[Links], states: list[Links]) -> dict[str, Array]:
        """Return each UE's EE over its episode, which the task's last state holds."""
        return {"ee": states[-1].ee}

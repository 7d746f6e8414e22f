"""The battery task as a benchmark. In a fork, this is d2d_baselines/tasks/battery.py."""

import numpy as np

from d2d_baselines.scoring.benchmark import EpisodeBenchmark, TrainingDefaults, register_benchmark
from d2d_baselines.scoring.table import CEILING_SHARE, NETWORK_EE, Table, by_role
from d2d_baselines.solvers.response import best_response
from d2d_env.physics.links import measure_batch


@register_benchmark
class BatteryBenchmark(EpisodeBenchmark):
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

    def ceiling(self, gains):
        """No UE beats spending its whole charge alone, at the best EE of its best slot."""
        scenario = self.scenario.replace(pair_min_rate=0, cellular_min_rate=0)
        alone = gains.reshape(-1, *scenario.gains_shape) * np.eye(scenario.n_links)
        best_w = best_response(scenario, alone, np.zeros(scenario.powers_shape))
        ee = measure_batch(scenario, alone, best_w).ee
        return {"ee": ee.reshape(*gains.shape[:2], -1).max(axis=1)}

    def per_ue(self, slots, states):
        return {"ee": states[-1].ee}

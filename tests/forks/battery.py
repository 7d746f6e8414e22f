"""A toy task, whole: each UE has one battery, and sends as many bits as it can on that charge.

In a fork, the first half is a file in d2d_env/tasks/ and the second one in d2d_baselines/tasks/.
Here it runs as the `d2d` command with the task added: python battery.py bench --scenario battery
"""

from dataclasses import dataclass, replace

import numpy as np

from d2d_baselines.scoring.board import CEILING_SHARE, NETWORK_EE, Board, by_role
from d2d_baselines.scoring.judge import EpisodeJudge
from d2d_baselines.solvers.response import best_response
from d2d_baselines.tasks.contest import Contest, TrainingDefaults, register_contest
from d2d_cli.main import main
from d2d_env import Links, Scenario
from d2d_env.game.fields import LINK_FIELDS, Field
from d2d_env.game.scales import LOGARITHM
from d2d_env.game.task import Task, register_task
from d2d_env.physics.equations import consumption_w
from d2d_env.physics.links import measure_batch

CAPACITY_J = 2e-4


@dataclass(eq=False)
class BatteryLinks(Links):
    """`ee` is the bits sent so far over the capacity, and `earned` this slot's part of it."""

    charge_j: np.ndarray
    earned: np.ndarray


@register_task
class Battery(Task):
    name, environment = "battery", "battery_v0"
    fields = (*LINK_FIELDS, Field("charge_j", per="ue", scale=LOGARITHM))
    has_deadline = True
    objectives = ("ee",)
    own_rewards = {"ee": "earned"}  # noqa: RUF012

    @staticmethod
    def presets():
        return {"battery": Scenario(task="battery", pair_min_rate=0, cellular_min_rate=0)}

    def begin(self, silence, n_slots):
        full_j = np.full_like(silence.ee, CAPACITY_J)
        return BatteryLinks(**vars(silence), charge_j=full_j, earned=silence.ee)

    def allow(self, before, actions):
        return np.where(before.charge_j[:, self.radio.owner.ravel()] > 0, actions, -1.0)

    def settle(self, before, links):
        drawn_w = consumption_w(links.power_w, self.radio.pa_efficiency, self.radio.circuit_w)
        spent_j = np.minimum(before.charge_j, drawn_w * links.scenario.slot_s * (links.power_w > 0))
        earned = links.ee * spent_j / CAPACITY_J
        so_far = replace(links, ee=before.ee + earned)
        return BatteryLinks(**vars(so_far), charge_j=before.charge_j - spent_j, earned=earned)

    def contribution(self, links, objective):
        return links.earned

    def value_of_rate(self, links, objective):
        return np.full_like(links.rate, links.scenario.slot_s / CAPACITY_J)


class BatteryJudge(EpisodeJudge):
    def ceiling(self, gains):
        """No UE beats spending its whole charge alone, at the best EE of its best slot."""
        scenario = self.scenario.replace(pair_min_rate=0, cellular_min_rate=0)
        alone = gains.reshape(-1, *scenario.gains_shape) * np.eye(scenario.n_links)
        best_w = best_response(scenario, alone, np.zeros(scenario.powers_shape))
        ee = measure_batch(scenario, alone, best_w).ee
        return {"ee": ee.reshape(*gains.shape[:2], -1).max(axis=1)}

    def per_ue(self, slots, states):
        return {"ee": states[-1].ee}


register_contest(
    Contest(
        task="battery",
        judge=BatteryJudge,
        board=Board(
            columns={"ee": [NETWORK_EE, CEILING_SHARE, *by_role("ee", "EE")]},
            progress=[CEILING_SHARE],
            explanation="ceiling: each UE alone, on its best slot.",
        ),
        training={
            "ppo": TrainingDefaults(
                steps=300_000,
                agents=512,
                passes=1,
                batch_size=512,
                learning_rate=3e-3,
                episode_steps=20,
                discount=0.99,
            )
        },
    )
)

if __name__ == "__main__":
    main()

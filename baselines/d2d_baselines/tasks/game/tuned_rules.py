"""`tuned-dinkelbach`, and how `water-level` and `constant` tune themselves for the game."""

from collections.abc import Sequence

import numpy as np

from d2d_baselines.policies.constant import SHARES_OF_CAP, ConstantPower
from d2d_baselines.policies.dinkelbach import Dinkelbach
from d2d_baselines.policies.search import Constants
from d2d_baselines.policies.tuning import TunedRule
from d2d_baselines.policies.water_level import LEVELS, WaterLevel
from d2d_baselines.tasks.game.trial import RATE_MARGINS, SAFE_SHARE_OF_LIMIT, GameTrial
from d2d_env.scenario.arrays import own_gains
from d2d_env.scenario.radio import links_of_role
from d2d_env.scenario.roles import ROLES, roles_of

_MARGINS = (0.05, 0.0, 0.02, 0.15, 0.5, 2.0)
_SCALES_FOR_RATE = (1.0, 0.1, 3.0, 10.0, 30.0, 100.0, 300.0, 1e3, 1e4)
_GRIDS = {
    "ee": {
        "cellular": (1.0, 0.3, 0.1, 0.03, 0.01, 1e-3, 0.0),
        "pair": (1.0, 0.6, 0.4, 0.3, 0.2, 0.14, 0.1, 0.07, 0.04, 0.02),
        "rate margin": _MARGINS,
    },
    "rate": {
        "cellular": (*_SCALES_FOR_RATE, 0.01, 0.0),
        "pair": _SCALES_FOR_RATE,
        "rate margin": _MARGINS,
    },
}
_SHARES_BELOW_THRESHOLD = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95)


class TunedDinkelbach(TunedRule, Dinkelbach):
    """`dinkelbach` with its own rate margin, and each role's circuit power scaled.

    A lower circuit power makes a UE quieter, and a higher one louder.
    """

    follows_objective = True

    def rate_margin(self) -> float:
        return self.constants["rate margin"]

    def circuit_w(self, role: str) -> float:
        return self.constants[role] * super().circuit_w(role)

    def tune(self) -> Constants:
        share = SAFE_SHARE_OF_LIMIT if self.objective == "rate" else 1.0
        grids, absent = _GRIDS[self.objective], set(ROLES) - {*roles_of(self.scenario)}
        trial = GameTrial(self, n_ues=1600, share_of_limit=share)
        return self.search(trial, {name: grids[name] for name in grids if name not in absent})


class GameWaterLevel(WaterLevel):
    """Its thresholds are linear gains, chosen among the quantiles of the role's own."""

    def tune(self) -> Constants:
        trial = GameTrial(self, n_ues=6000)
        own = own_gains(trial.gains).reshape(len(trial.gains), -1)
        grids: dict[str, Sequence[float]] = {"rate margin": RATE_MARGINS}
        for role in roles_of(self.scenario):
            thresholds = np.quantile(
                own[:, links_of_role(self.scenario, role)], _SHARES_BELOW_THRESHOLD
            )
            grids |= {f"{role} level": LEVELS, f"{role} threshold": (0.0, *thresholds.tolist())}
        return self.search(trial, grids)


class GameConstantPower(ConstantPower):
    def tune(self) -> Constants:
        grids = {f"{role} share": SHARES_OF_CAP for role in roles_of(self.scenario)}
        return self.search(GameTrial(self, n_ues=3000), {"rate margin": RATE_MARGINS, **grids})

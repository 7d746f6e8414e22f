"""Three rules that tune themselves for the game: `tuned-dinkelbach`, `water-level` and `constant`.

A grid lists the values that the search tries for one constant, starting from the first.
"""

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

_DINKELBACH_MARGINS = (0.05, 0.0, 0.02, 0.15, 0.5, 2.0)
_CIRCUIT_SCALES_FOR_RATE = (1.0, 0.1, 3.0, 10.0, 30.0, 100.0, 300.0, 1e3, 1e4)
# The grids for each objective. "pair" and "cellular" are factors on that role's circuit power.
_DINKELBACH_GRIDS = {
    "ee": {
        "cellular": (1.0, 0.3, 0.1, 0.03, 0.01, 1e-3, 0.0),
        "pair": (1.0, 0.6, 0.4, 0.3, 0.2, 0.14, 0.1, 0.07, 0.04, 0.02),
        "rate margin": _DINKELBACH_MARGINS,
    },
    "rate": {
        "cellular": (*_CIRCUIT_SCALES_FOR_RATE, 0.01, 0.0),
        "pair": _CIRCUIT_SCALES_FOR_RATE,
        "rate margin": _DINKELBACH_MARGINS,
    },
}
_THRESHOLD_QUANTILES = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95)


class TunedDinkelbach(TunedRule, Dinkelbach):
    """The rule `dinkelbach`, with a tuned rate margin and each role's circuit power scaled.

    A UE that assumes a lower circuit power sends less power.
    """

    follows_objective = True

    def rate_margin(self) -> float:
        return self.constants["rate margin"]

    def circuit_w(self, role: str) -> float:
        return self.constants[role] * super().circuit_w(role)

    def tune(self) -> Constants:
        grids = dict(_DINKELBACH_GRIDS[self.objective])
        for role in ROLES:
            if role not in roles_of(self.scenario):
                del grids[role]

        share_of_limit = SAFE_SHARE_OF_LIMIT if self.objective == "rate" else 1.0
        trial = GameTrial(self, n_ues=1600, share_of_limit=share_of_limit)
        return self.search(trial, grids)


class GameWaterLevel(WaterLevel):
    """The rule `water-level`, whose threshold for a role is a quantile of that role's own gains."""

    def tune(self) -> Constants:
        trial = GameTrial(self, n_ues=6000)
        n_drops = len(trial.last_gains)
        link_gains = own_gains(trial.last_gains).reshape(n_drops, -1)

        grids: dict[str, Sequence[float]] = {"rate margin": RATE_MARGINS}
        for role in roles_of(self.scenario):
            role_gains = link_gains[:, links_of_role(self.scenario, role)]
            thresholds = np.quantile(role_gains, _THRESHOLD_QUANTILES).tolist()
            grids[f"{role} level"] = LEVELS
            grids[f"{role} threshold"] = (0.0, *thresholds)
        return self.search(trial, grids)


class GameConstantPower(ConstantPower):
    """The rule `constant`, with a tuned rate margin and a tuned share of the cap for each role."""

    def tune(self) -> Constants:
        grids: dict[str, Sequence[float]] = {"rate margin": RATE_MARGINS}
        for role in roles_of(self.scenario):
            grids[f"{role} share"] = SHARES_OF_CAP
        return self.search(GameTrial(self, n_ues=3000), grids)

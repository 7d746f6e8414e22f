"""The game's rules that tune themselves: `tuned-dinkelbach` and `water-level`."""

from collections.abc import Sequence

import numpy as np

from d2d_baselines.policies.dinkelbach import Dinkelbach
from d2d_baselines.policies.tuning import Constants, Trial, TunedRule, search
from d2d_baselines.policies.water_level import LEVELS, WaterLevel
from d2d_baselines.scoring.metrics import outage_limit, qualified_score
from d2d_baselines.solvers.equilibrium import solve_equilibrium
from d2d_env import measure
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.arrays import own_gains
from d2d_env.scenario.radio import links_of_role
from d2d_env.scenario.roles import ROLES, role_slice, roles_of

# Where a rule gains up to the very limit of outage, other drops would then pass that limit.
_SAFE_SHARE_OF_LIMIT = 0.75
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
_WATER_MARGINS = (0.5, 0.01, 0.02, 0.05, 0.1, 0.2, 1.0, 2.0, 4.0)  # The first misses few rates.
_SHARES_BELOW_THRESHOLD = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95)


class _GameTrial:
    """Scores a rule's constants as the benchmark would score the last step."""

    def __init__(self, rule: TunedRule, n_ues: int, share_of_limit: float) -> None:
        self._rule, self._share_of_limit, scenario = rule, share_of_limit, rule.scenario
        n_steps = min(8 + min(scenario.measurement_delay_steps, 12), scenario.max_cycles)
        self._trial = Trial(scenario, n_ues, n_steps)
        self.gains = self._trial.play(Dinkelbach(scenario)).gains
        self._selfish = measure(
            scenario, self.gains, solve_equilibrium(scenario, self.gains).powers_w
        )

    def __call__(self, constants: Constants) -> float:
        rule, selfish = self._rule, self._selfish
        links = self._trial.play(rule.having(constants))
        for role in roles_of(rule.scenario):
            own, theirs = (
                np.mean(~each.qos_met[:, role_slice(rule.scenario, role)])
                for each in (links, selfish)
            )
            if own > self._share_of_limit * outage_limit(theirs):
                return -1.0
        return qualified_score(links, selfish, rule.objective).mean()


class TunedDinkelbach(TunedRule, Dinkelbach):
    """The best response with each role's circuit power scaled: down to be quieter, or up.

    It aims a margin above the minimum rate. All UEs move at once, so one that aims at exactly its
    minimum often misses it, and such steps do not qualify.
    """

    follows_objective = True

    def aimed_rate(self, min_rate: Array) -> Array:
        return (1 + self.constants["rate margin"]) * min_rate

    def circuit_w(self, role: str) -> float:
        return self.constants[role] * super().circuit_w(role)

    def tune(self) -> Constants:
        share = _SAFE_SHARE_OF_LIMIT if self.objective == "rate" else 1.0
        grids, absent = _GRIDS[self.objective], set(ROLES) - {*roles_of(self.scenario)}
        trial = _GameTrial(self, n_ues=1600, share_of_limit=share)
        return search(trial, {name: grids[name] for name in grids if name not in absent})


class GameWaterLevel(WaterLevel):
    """Its thresholds are linear gains, chosen among the quantiles of the role's own."""

    def tune(self) -> Constants:
        trial = _GameTrial(self, n_ues=6000, share_of_limit=_SAFE_SHARE_OF_LIMIT)
        own = own_gains(trial.gains).reshape(len(trial.gains), -1)
        grids: dict[str, Sequence[float]] = {"rate margin": _WATER_MARGINS}
        for role in roles_of(self.scenario):
            thresholds = np.quantile(
                own[:, links_of_role(self.scenario, role)], _SHARES_BELOW_THRESHOLD
            )
            grids |= {f"{role} level": LEVELS, f"{role} threshold": (0.0, *thresholds.tolist())}
        return search(trial, grids)

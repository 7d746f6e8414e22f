"""`tuned-dinkelbach`: the row that a learner has to beat."""

import numpy as np

from d2d_baselines.policies.rules import Dinkelbach
from d2d_baselines.policies.tuning import Constants, Trial, TunedRule, search
from d2d_baselines.solvers.equilibrium import solve_equilibrium
from d2d_baselines.tasks.game.qualifying import outage_limit, qualified_score
from d2d_env import measure
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.roles import ROLES, role_slice, roles_of

_MARGINS = (0.05, 0.0, 0.02, 0.15, 0.5, 2.0)
_SHARE_OF_LIMIT_FOR_RATE = 0.75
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
        scenario = self.scenario
        n_steps = min(8 + min(scenario.measurement_delay_steps, 12), scenario.max_cycles)
        trial = Trial(scenario, n_ues=1600, n_steps=n_steps)
        gains = trial.play(Dinkelbach(scenario)).gains
        selfish = measure(scenario, gains, solve_equilibrium(scenario, gains).powers_w)
        roles = {role: role_slice(scenario, role) for role in roles_of(scenario)}

        # Louder pays up to the very limit of outage, which other drops would then pass.
        share = _SHARE_OF_LIMIT_FOR_RATE if self.objective == "rate" else 1.0

        def score(constants: Constants) -> float:
            links = trial.play(self.having(constants))
            counted = qualified_score(links, selfish, self.objective)
            is_marked = any(
                np.mean(~links.qos_met[:, ues])
                > share * outage_limit(np.mean(~selfish.qos_met[:, ues]))
                for ues in roles.values()
            )
            return -1.0 if is_marked else counted.mean()

        grids, absent = _GRIDS[self.objective], set(ROLES) - roles.keys()
        return search(score, {name: grids[name] for name in grids if name not in absent})

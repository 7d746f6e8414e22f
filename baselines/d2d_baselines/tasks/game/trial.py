"""`GameTrial`: how a search judges the constants of a rule in the game."""

import numpy as np

from d2d_baselines.policies.dinkelbach import Dinkelbach
from d2d_baselines.policies.search import Constants, penalised
from d2d_baselines.policies.tuning import Trial, TunedRule
from d2d_baselines.scoring.metrics import outage_limit, qualified_score
from d2d_baselines.solvers.equilibrium import solve_equilibrium
from d2d_env import measure
from d2d_env.scenario.roles import role_slice, roles_of

# Where a rule gains up to the very limit of outage, other drops would then pass that limit.
SAFE_SHARE_OF_LIMIT = 0.75
RATE_MARGINS = (0.5, 0.01, 0.02, 0.05, 0.1, 0.2, 1.0, 2.0, 4.0)  # The first misses few rates.
_MOST_DELAY_STEPS = 12


class GameTrial:
    """Scores a rule's constants as the benchmark would score the last step."""

    def __init__(
        self,
        rule: TunedRule,
        n_ues: int,
        share_of_limit: float = SAFE_SHARE_OF_LIMIT,
        settling_steps: int = 8,
    ) -> None:
        self._rule, self._share_of_limit, scenario = rule, share_of_limit, rule.scenario
        n_steps = settling_steps + min(scenario.measurement_delay_steps, _MOST_DELAY_STEPS)
        self._trial = Trial(scenario, n_ues, min(n_steps, scenario.max_cycles))
        self.gains = self._trial.play(Dinkelbach(scenario)).gains
        self._selfish = measure(
            scenario, self.gains, solve_equilibrium(scenario, self.gains).powers_w
        )

    def __call__(self, constants: Constants) -> float:
        rule, selfish = self._rule, self._selfish
        links = self._trial.play(rule.having(constants))
        excess = 0.0
        for role in roles_of(rule.scenario):
            own, theirs = (
                np.mean(~each.qos_met[:, role_slice(rule.scenario, role)])
                for each in (links, selfish)
            )
            excess += max(0.0, own - self._share_of_limit * outage_limit(theirs))
        if excess and rule.keeps_released_scores:
            return -1.0
        return penalised(qualified_score(links, selfish, rule.objective).mean(), excess)

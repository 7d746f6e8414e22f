"""The trial by which a search judges a rule's constants in the paper's game."""

import numpy as np

from d2d_baselines.policies.dinkelbach import Dinkelbach
from d2d_baselines.policies.search import Constants, penalised
from d2d_baselines.policies.tuning import Trial, TunedRule
from d2d_baselines.scoring.metrics import MAX_SCORED_STEPS, outage_limit, qualified_score
from d2d_baselines.solvers.equilibrium import solve_equilibrium
from d2d_env import Links, measure
from d2d_env.scenario.roles import role_slice, roles_of

# Tuning allows only this share of the outage limit, since the outage may be higher on other drops.
SAFE_SHARE_OF_LIMIT = 0.75
# A search starts from the first of these margins, with which a rule misses few minimum rates.
RATE_MARGINS = (0.5, 0.01, 0.02, 0.05, 0.1, 0.2, 1.0, 2.0, 4.0)
_MAX_DELAY_STEPS = 12  # Measurement delay lengthens a trial by at most this many steps.


class GameTrial:
    """A function that scores a rule's constants as the benchmark would.

    To save time, a trial ends once the rule has settled, and its last step represents all the
    scored steps.
    """

    def __init__(
        self,
        rule: TunedRule,
        n_ues: int,
        share_of_limit: float = SAFE_SHARE_OF_LIMIT,
        settling_steps: int = 8,
    ) -> None:
        self._rule = rule
        self._share_of_limit = share_of_limit
        scenario = rule.scenario

        if scenario.max_cycles < 2 * MAX_SCORED_STEPS:
            # In such a short episode, scoring starts before the rule settles, so play every step.
            n_steps = scenario.max_cycles
            self._n_scored = MAX_SCORED_STEPS
        else:
            delay_steps = min(scenario.measurement_delay_steps, _MAX_DELAY_STEPS)
            n_steps = min(settling_steps + delay_steps, scenario.max_cycles)
            self._n_scored = 1
        self._trial = Trial(rule, n_ues, n_steps)

        # The gains do not depend on the policy, so any policy can be played to collect them.
        scored_steps = self._trial.play(Dinkelbach(scenario), self._n_scored)
        gains_by_step = [links.gains.copy() for links in scored_steps]
        self.last_gains = gains_by_step[-1]
        self._equilibria = [
            measure(scenario, gains, solve_equilibrium(scenario, gains).powers_w)
            for gains in gains_by_step
        ]

    def __call__(self, constants: Constants) -> float:
        """Return the rule's qualified score with these constants, minus a penalty for outage."""
        scored_steps = self._trial.play(self._rule.with_constants(constants), self._n_scored)
        scores = []
        outages = []
        for links, equilibrium in zip(scored_steps, self._equilibria, strict=True):
            scores.append(qualified_score(links, equilibrium, self._rule.objective).mean())
            outages.append([self._outage_by_role(links), self._outage_by_role(equilibrium)])
        rule_outages, equilibrium_outages = np.mean(outages, axis=0)

        excess_outage = 0.0
        for outage, equilibrium_outage in zip(rule_outages, equilibrium_outages, strict=True):
            allowed_outage = self._share_of_limit * outage_limit(equilibrium_outage)
            excess_outage += max(0.0, outage - allowed_outage)
        return penalised(float(np.mean(scores)), excess_outage)

    def _outage_by_role(self, links: Links) -> list[np.floating]:
        scenario = self._rule.scenario
        is_in_outage = ~links.qos_met
        return [np.mean(is_in_outage[:, role_slice(scenario, role)]) for role in roles_of(scenario)]

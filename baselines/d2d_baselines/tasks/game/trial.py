"""`GameTrial`: how a search judges the constants of a rule in the game."""

import numpy as np

from d2d_baselines.policies.dinkelbach import Dinkelbach
from d2d_baselines.policies.search import Constants, penalised
from d2d_baselines.policies.tuning import Trial, TunedRule
from d2d_baselines.scoring.metrics import MOST_SCORED_STEPS, outage_limit, qualified_score
from d2d_baselines.solvers.equilibrium import solve_equilibrium
from d2d_env import Links, measure
from d2d_env.scenario.roles import role_slice, roles_of

# Where a rule gains up to the very limit of outage, other drops would then pass that limit.
SAFE_SHARE_OF_LIMIT = 0.75
RATE_MARGINS = (0.5, 0.01, 0.02, 0.05, 0.1, 0.2, 1.0, 2.0, 4.0)  # The first misses few rates.
_MOST_DELAY_STEPS = 12


class GameTrial:
    """Scores a rule's constants as the benchmark would. One step stands for all settled ones."""

    def __init__(
        self,
        rule: TunedRule,
        n_ues: int,
        share_of_limit: float = SAFE_SHARE_OF_LIMIT,
        settling_steps: int = 8,
    ) -> None:
        self._rule, self._share_of_limit, scenario = rule, share_of_limit, rule.scenario
        n_steps = settling_steps + min(scenario.measurement_delay_steps, _MOST_DELAY_STEPS)
        self._n_scored = 1
        if scenario.max_cycles < 2 * MOST_SCORED_STEPS:
            # So short an episode is scored before it has settled.
            n_steps, self._n_scored = scenario.max_cycles, MOST_SCORED_STEPS
        self._trial = Trial(rule, n_ues, min(n_steps, scenario.max_cycles))
        gains = [
            each.gains.copy() for each in self._trial.play(Dinkelbach(scenario), self._n_scored)
        ]
        self._selfish = [
            measure(scenario, g, solve_equilibrium(scenario, g).powers_w) for g in gains
        ]
        self.gains = gains[-1]

    def __call__(self, constants: Constants) -> float:
        rule, scores, outages = self._rule, [], []
        played = self._trial.play(rule.having(constants), self._n_scored)
        for links, selfish in zip(played, self._selfish, strict=True):
            scores.append(qualified_score(links, selfish, rule.objective).mean())
            outages.append([self._outage_by_role(links), self._outage_by_role(selfish)])
        excess = sum(
            max(0.0, own - self._share_of_limit * outage_limit(theirs))
            for own, theirs in np.mean(outages, axis=0).T
        )
        return penalised(float(np.mean(scores)), excess)

    def _outage_by_role(self, links: Links) -> list[np.floating]:
        scenario = self._rule.scenario
        return [np.mean(~links.qos_met[:, role_slice(scenario, r)]) for r in roles_of(scenario)]

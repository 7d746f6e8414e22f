"""How a search judges the constants of a rule in a delivery."""

import numpy as np

from d2d_baselines.policies.search import Constants, Score, penalised
from d2d_baselines.policies.tuning import Trial, TunedRule
from d2d_baselines.scoring.metrics import MOST_MISSED_DEADLINES
from d2d_env.scenario.arrays import check_episode_size
from d2d_env.scenario.roles import role_slice, roles_of


def delivery_trial(rule: TunedRule, n_ues: int) -> Score:
    scenario = rule.scenario
    check_episode_size(scenario)
    trial, roles = Trial(rule, n_ues, n_steps=scenario.max_cycles), roles_of(scenario)

    def score(constants: Constants) -> float:
        (links,) = trial.play(rule.having(constants))
        # Aim at half the limit, since so few drops tell a small share poorly.
        missed = [np.mean(~links.qos_met[:, role_slice(scenario, role)]) for role in roles]
        excess = sum(max(0.0, share - MOST_MISSED_DEADLINES / 2) for share in missed)
        return penalised(links.network_ee.mean(), excess)

    return score

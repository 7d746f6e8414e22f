"""The trial by which a search judges a rule's constants in a delivery."""

import numpy as np

from d2d_baselines.policies.search import Constants, Score, penalised
from d2d_baselines.policies.tuning import Trial, TunedRule
from d2d_baselines.scoring.metrics import MAX_MISSED_DEADLINE_SHARE
from d2d_env.scenario.arrays import check_episode_size
from d2d_env.scenario.roles import role_slice, roles_of

# A trial has too few drops to measure a small share well, so it allows only half of the
# benchmark's limit on missed deadlines.
_ALLOWED_MISSED_SHARE = MAX_MISSED_DEADLINE_SHARE / 2


def delivery_trial(rule: TunedRule, n_ues: int) -> Score:
    """Return a function that scores the rule's constants, on drops that hold about `n_ues` UEs.

    The score is the network EE, minus a penalty for too many missed deadlines.
    """
    scenario = rule.scenario
    check_episode_size(scenario)
    trial = Trial(rule, n_ues, n_steps=scenario.max_cycles)

    def score(constants: Constants) -> float:
        (last_step,) = trial.play(rule.with_constants(constants))
        excess_missed_share = 0.0
        for role in roles_of(scenario):
            missed_share = np.mean(~last_step.qos_met[:, role_slice(scenario, role)])
            excess_missed_share += max(0.0, missed_share - _ALLOWED_MISSED_SHARE)
        return penalised(last_step.network_ee.mean(), excess_missed_share)

    return score

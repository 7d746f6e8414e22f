import dataclasses

import numpy as np
import pytest

from d2d_baselines import play_game
from d2d_baselines.paper.claims import check_claims
from d2d_baselines.paper.game import PAPER_POLICIES
from d2d_baselines.paper.limiting_cases import CASES, check_case
from d2d_env import Scenario, draw_gains

GAINS = draw_gains("paper", 200, seed=0)


def test_verdicts_follow_the_run():
    games = {policy: play_game("paper", GAINS, policy) for policy in PAPER_POLICIES}
    assert next(check_claims(games)).verdict == "holds"

    swapped = games | {
        "dinkelbach": games["spectral-efficient"],
        "spectral-efficient": games["dinkelbach"],
    }
    assert next(check_claims(swapped)).verdict == "fails"

    rising = dataclasses.replace(
        games["dinkelbach"], cellular_ee=np.flip(games["dinkelbach"].cellular_ee, 0)
    )
    assert list(check_claims(games | {"dinkelbach": rising}))[-1].verdict == "fails"


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_each_approximation_holds_in_its_regime_and_not_outside(case):
    inside = check_case(case, Scenario(), GAINS)
    outside = check_case(dataclasses.replace(case, changes={}), Scenario(), GAINS)
    assert inside["approximation_error"] < 0.02 < outside["approximation_error"]
    assert inside["share_of_best_found"] < 1.001

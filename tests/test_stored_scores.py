"""Each kind of method scores on each drop what it scored in release 0.3.

The values are equal bit for bit on a machine that rounds as the one that stored them.
"""

import json

import pytest
from numpy.testing import assert_allclose, assert_array_equal

from score_matrix import STORED, arithmetic, cases, fixed_players, play_beside, score

CASES, OTHERS = cases(STORED / "scores"), fixed_players(STORED / "scores")
SCORES = json.loads((STORED / "scores/scores.json").read_text())
ROUNDS_ALIKE = arithmetic() == SCORES["arithmetic"]


def test_no_stored_case_is_left_out():
    assert SCORES.keys() - CASES.keys() - OTHERS.keys() == {"version", "arithmetic"}


@pytest.mark.parametrize("case", [*CASES, *OTHERS])
def test_each_drops_values(case):
    stored = SCORES[case]
    if case in OTHERS:
        now = play_beside(OTHERS[case])
    elif case.endswith("paper") or "by role" in case:
        now = score(*CASES[case])
    else:  # The replay of a policy by agent plays several times as many episodes as its score.
        now = score(*CASES[case], check_knows=False)
        del now["facts"]["knows_check"], stored["facts"]["knows_check"]
    if "has levels" in now["facts"].get("caution", ""):  # Release 0.3 did not say that.
        assert "discrete" in case or case.startswith("watts")
        now["facts"]["caution"] = now["facts"]["caution"].partition("has levels")[0]
    assert now["facts"] == stored["facts"]
    for metric, values in stored["values"].items():
        if not ROUNDS_ALIKE:
            assert_allclose(now["values"][metric], values, rtol=1e-4, atol=1e-5, err_msg=metric)
        elif case.startswith("watts"):
            # Release 0.3 divided these by the cap as observed, in float32. The environment uses
            # the true cap, and test_action_attributes.py holds scoring to that exactly.
            assert_allclose(now["values"][metric], values, rtol=1e-6, atol=1e-7, err_msg=metric)
        else:
            assert_array_equal(now["values"][metric], values, err_msg=metric)

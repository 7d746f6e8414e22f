"""What a policy is listed as knowing, after a replay."""

import random
import sys

import numpy as np
import pytest

from d2d_baselines import Policy, evaluate, make_policy, policy_names, pool
from d2d_baselines.scoring import method
from d2d_baselines.scoring.benchmark import solver_names
from d2d_env import PRESETS, Scenario, draw_gains

SHORT = Scenario(max_cycles=6)


def own(observation):
    """An action from one UE's observation."""
    return np.tanh(observation[..., : observation.shape[-1] // 3] / 8 - 0.5)


def by_agent(observations):
    return {agent: own(seen) for agent, seen in observations.items()}


class Remembering(Policy):
    def reset(self):
        self.sums = {}

    def act(self, role, observations):
        self.sums[role] = 0.5 * self.sums.get(role, 0) + 0.5 * observations
        return own(self.sums[role])


class NormalisingItsBatch(Policy):
    def act(self, role, observations):
        return own(observations - observations.mean(axis=(0, 1)))


class Alternating(Policy):
    n_episodes = 0

    def reset(self):
        self.n_episodes += 1

    def act(self, role, observations):
        return own(observations) * (1 if self.n_episodes % 2 else 0.5)


class SharingASeededGenerator:
    """How many numbers one UE draws depends on its observation, and so moves the next UE's."""

    def reset(self):
        self.random = np.random.default_rng(0)

    def __call__(self, observations):
        return {
            agent: own(seen) * (self.random.random() if int(1e3 * seen[0]) % 2 else 1)
            for agent, seen in observations.items()
        }


def noisy(observations):
    return {agent: own(seen) * random.random() for agent, seen in observations.items()}


def one_ue_peeks(observations):
    return by_agent(observations) | {"cellular_2": own(observations["pair_3"])[:1]}


class PoolingLate(Remembering):
    """Only at the last step, and only from what it saw at the first."""

    def reset(self):
        self.seen = {"pair": [], "cellular": []}

    def act(self, role, observations):
        (seen := self.seen[role]).append(observations)
        return own(np.roll(seen[0], 1, axis=1) if len(seen) == 6 else observations)


@pytest.mark.parametrize(
    ("policy", "check"),
    [
        (by_agent, "passed"),
        (Remembering, "passed"),
        (NormalisingItsBatch, "passed"),
        (Alternating, "unchecked"),
        (SharingASeededGenerator, "unchecked"),
        (noisy, "unchecked"),
        ("random", "not needed"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_no_honest_policy_is_accused(policy, check):
    result = evaluate(policy, SHORT, 3)
    assert (result.knows, result.knows_check) == ("own link", check)
    assert ("knows its own link, unchecked" in str(result)) == (check == "unchecked")


def pools_and_empties_its_dict(observations):
    return {role: own(observations.pop(role)[:, ::-1]) for role in ("pair", "cellular")}


@pytest.mark.parametrize("policy", [one_ue_peeks, PoolingLate, pools_and_empties_its_dict])
def test_a_policy_that_pools_is_listed_so(policy):
    with pytest.warns(UserWarning, match="pools"):
        result = evaluate(policy, SHORT, 1)
    assert (result.knows, result.centralised) == ("everything", True)
    assert pool("both", [evaluate(by_agent, SHORT, 1), result]).knows_check == "pools"


def test_our_own_rule_is_checked_once_a_user_has_changed_it():
    rule = make_policy("dinkelbach", SHORT)
    rule.act = lambda role, observations: own(observations[:, ::-1])
    with pytest.warns(UserWarning, match="pools"):
        evaluate(rule, SHORT, 1)


def test_one_recorded_drop_has_no_other_to_swap_with():
    assert evaluate(one_ue_peeks, SHORT, gains=draw_gains(SHORT, 1, 0)).knows_check == "unchecked"


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["paper", "delivery"])
@pytest.mark.usefixtures("few_tuning_drops")
def test_what_is_local_by_design_passes_the_replay(monkeypatch, preset):
    monkeypatch.setattr(method, "is_local_by_design", lambda policy: False)
    for name in set(policy_names(preset)) - set(solver_names()):
        check = evaluate(name, PRESETS[preset], 1).knows_check
        assert check == ("unchecked" if name == "random" else "passed"), name


def test_no_score_changes_in_this_run_or_the_next(monkeypatch):
    def scores():
        random.seed(0)
        generator = np.random.default_rng(0)

        def policy(observations):
            return {a: x * generator.random() for a, x in noisy(observations).items()}

        return [evaluate(policy, SHORT, 2)["network_ee"] for _ in range(2)]

    checked = scores()
    monkeypatch.setattr(method, "is_local_by_design", lambda policy: True)
    assert checked == scores()


def test_a_policys_own_memory_is_left_as_it_was():
    policy = Alternating(SHORT)
    assert evaluate(policy, SHORT, 1).knows_check == "unchecked"
    assert policy.n_episodes == 1


def test_a_generator_in_a_users_other_module_is_found(tmp_path):
    (tmp_path / "dice.py").write_text("import numpy\nrandom = numpy.random.default_rng(0)")
    (tmp_path / "mine.py").write_text(
        "import dice\ndef act(seen):\n"
        "    return {a: o[: len(o) // 3] * 0 + dice.random.random() for a, o in seen.items()}"
    )
    evaluate(f"{tmp_path}/mine.py:act", SHORT, 1)
    n_drawn = (1 + 6) * 8  # One trial call and six steps, for 8 UEs.
    assert (
        sys.modules.pop("dice").random.random() == np.random.default_rng(0).random(n_drawn + 1)[-1]
    )


def test_the_replay_can_be_left_out():
    assert evaluate(one_ue_peeks, SHORT, 1, check_knows=False).knows_check == "unchecked"


def test_the_check_puts_back_a_generator_that_an_installed_class_holds():
    class Noisy:
        batched, random = True, np.random.default_rng(0)

        def __call__(self, seen):
            return {role: self.random.uniform(-1, 1, seen[role][..., :-2:3].shape) for role in seen}

    Noisy.__module__ = "scipy"  # As any package in site-packages.
    states = []
    for check_knows in (True, False):
        Noisy.random = np.random.default_rng(0)
        evaluate(Noisy(), "paper", 2, check_knows=check_knows)
        states.append(Noisy.random.random())
    assert states[0] == states[1]

"""Whether each UE of a policy acts on its own observations alone, tested by replay.

After it is scored, the policy plays 16 more episodes, which are recorded. In their replay, half of
the UEs keep their observations, and the rest get theirs from other episodes. If a UE that kept its
own then acts differently, the policy pools. The observations enter beneath any wrappers, so those
are checked too. It is the policy itself that plays, and its `reset()` is called for each episode.

A policy stays unchecked if it does not repeat itself: if it is random, carries memory from one
episode to the next, or reads more than our observations, such as infos or `state()`. So it does if
it fails in the replay, and on data with one drop.

The check catches mistakes, and does not stop a cheat:

- It cannot see code that redraws our drops from their seed, or has learnt them by heart.
- It can miss pooling that is rare or slight, or that only takes statistics over a whole batch.
- UEs that signal through their powers pass, since that is within their own observations.
- UEs that share a cache, or a generator that each `reset()` seeds anew, can depend on each other
  through it, and are then listed as pooling.
"""

import numpy as np

from d2d_baselines.policies.base import Policy
from d2d_baselines.policies.other_version import unconverted
from d2d_baselines.policies.rules import RULES
from d2d_baselines.policies.trained.exported import ExportedPolicy
from d2d_baselines.policies.trained.network import TrainedPolicy
from d2d_baselines.scoring.replay import N_EPISODES, Replayer
from d2d_baselines.scoring.result import KnowsCheck
from d2d_baselines.scoring.rollout import Runner
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.radio import radio_of

SAME_ACTION = 1e-3  # A fortieth of a dB, which is far above the rounding of another batch's sums.


def is_local_by_design(policy: Policy) -> bool:
    """Return whether it is one of our rules or networks, with none of its methods replaced."""
    policy = unconverted(policy)
    rules = [rule for of_task in RULES.values() for rule in of_task.values()]
    has_replaced_method = any(callable(getattr(type(policy), name, None)) for name in vars(policy))
    return type(policy) in (TrainedPolicy, ExportedPolicy, *rules) and not has_replaced_method


def check_locality(runner: Runner) -> KnowsCheck:
    try:
        return _test_by_replay(runner)
    except Exception:  # It was scored, so it fails only on what the replay asks of it.
        return "unchecked"


def _test_by_replay(runner: Runner) -> KnowsCheck:
    scenario, replayer = runner.drop_set.scenario, Replayer(runner)
    plain, recorded = replayer.observations, replayer.actions
    taken = _episodes_to_take(scenario.n_ues)
    mixed = plain[:, taken[:, replayer.ue_of_column], np.arange(plain.shape[-1])]
    if np.array_equal(mixed, plain):  # There is only one drop.
        return "unchecked"

    ue_of_link = radio_of(scenario).owner.ravel()[replayer.is_learners_link]
    is_kept = taken[:, ue_of_link] == np.arange(N_EPISODES)[:, None]
    when_mixed = replayer.replay(mixed)
    if (np.abs(when_mixed - recorded)[:, is_kept] <= SAME_ACTION).all():
        return "passed"

    # Rule out chance. It must repeat exactly, since running statistics drift only a little.
    trials = [(plain, recorded), (plain, recorded), (mixed, when_mixed)]
    repeats = all(np.array_equal(replayer.replay(shown), done) for shown, done in trials)
    return "pools" if repeats else "unchecked"


def _episodes_to_take(n_ues: int) -> Array:
    """Return from which episode each UE's observations come, (episode, UE). Half are its own.

    A UE's other episodes swap among themselves, so statistics over a whole batch stay as they are.
    """
    random = np.random.default_rng(0)
    taken = np.tile(np.arange(N_EPISODES)[:, None], n_ues)
    for ue in range(n_ues):
        swapped = random.permutation(N_EPISODES)[: N_EPISODES // 2]
        taken[swapped, ue] = np.roll(swapped, 1)
    return taken

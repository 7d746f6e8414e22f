"""A replay test of whether each UE of a policy acts only on its own observations.

After it is scored, the policy plays 16 more episodes, which are recorded and then replayed. In the
replay, half of the UEs keep their observations, and the rest get observations from other episodes.
If a UE's observations are unchanged but its actions change, the policy *pools* observations. The
observations are injected beneath any wrappers, so the wrappers are checked too. The policy is not
copied, and its `reset()` is called for each episode.

A policy stays unchecked if its actions are not reproducible: if it is random, carries memory from
one episode to the next, or reads more than our observations, such as infos or `state()`. It also
stays unchecked if it raises in the replay, or if the data have only one drop.

The check catches mistakes, but not deliberate cheating:

- It cannot detect code that redraws our drops from their seed, or has memorised them.
- It can miss pooling that is rare or slight, or that only takes statistics over a whole batch.
- UEs that signal through their powers pass, since each UE sees the signal in its own observations.
- UEs that share a cache, or a generator that each `reset()` reseeds, can influence each other
  through it, and are then reported as pooling.
"""

import numpy as np

from d2d_baselines.policies.base import Policy
from d2d_baselines.policies.other_version import unconverted
from d2d_baselines.policies.rules import RULES
from d2d_baselines.policies.trained.exported import ExportedPolicy
from d2d_baselines.policies.trained.trained_policy import TrainedPolicy
from d2d_baselines.scoring.replay import N_EPISODES, Replayer
from d2d_baselines.scoring.result import KnowsCheck
from d2d_baselines.scoring.rollout import Runner
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.radio import radio_of

_ACTION_TOLERANCE = 1e-3  # About 1/40 dB: far above rounding differences between batches.


def is_local_by_design(policy: Policy) -> bool:
    """Return whether the policy is one of our rules or trained agents, with no method patched."""
    policy = unconverted(policy)
    rules = [rule for task_rules in RULES.values() for rule in task_rules.values()]
    has_replaced_method = any(callable(getattr(type(policy), name, None)) for name in vars(policy))
    return type(policy) in (TrainedPolicy, ExportedPolicy, *rules) and not has_replaced_method


def check_locality(runner: Runner) -> KnowsCheck:
    """Return "passed", "pools" or "unchecked" for the runner's policy."""
    try:
        return _test_by_replay(runner)
    except Exception:  # The policy ran when it was scored, so only the replay can be the cause.
        return "unchecked"


def _test_by_replay(runner: Runner) -> KnowsCheck:
    scenario = runner.drop_set.scenario
    replayer = Replayer(runner)
    observations = replayer.observations
    actions = replayer.actions

    source_episodes = _source_episodes(scenario.n_ues)
    columns = np.arange(observations.shape[-1])
    mixed_observations = observations[:, source_episodes[:, replayer.ue_of_column], columns]
    if np.array_equal(mixed_observations, observations):
        return "unchecked"  # Mixing changes nothing if the data have only one drop.

    ue_of_link = radio_of(scenario).owner.ravel()[replayer.is_learners_link]
    kept_own_observations = source_episodes[:, ue_of_link] == np.arange(N_EPISODES)[:, None]
    mixed_actions = replayer.replay(mixed_observations)
    changes = np.abs(mixed_actions - actions)[:, kept_own_observations]
    if (changes <= _ACTION_TOLERANCE).all():
        return "passed"

    # Actions changed, but randomness or running statistics could be the cause. Replay again, and
    # require exactly the same actions, since running statistics change the actions only slightly.
    trials = [(observations, actions), (observations, actions), (mixed_observations, mixed_actions)]
    for shown_observations, expected_actions in trials:
        if not np.array_equal(replayer.replay(shown_observations), expected_actions):
            return "unchecked"
    return "pools"


def _source_episodes(n_ues: int) -> Array:
    """Return the episode from which each UE's observations are taken, (episodes, UEs).

    Each UE keeps its own observations in half of the episodes. In the other half, its observations
    are permuted between episodes, so statistics over a whole batch do not change.
    """
    random = np.random.default_rng(0)
    sources = np.tile(np.arange(N_EPISODES)[:, None], n_ues)
    for ue in range(n_ues):
        swapped = random.permutation(N_EPISODES)[: N_EPISODES // 2]
        sources[swapped, ue] = np.roll(swapped, 1)
    return sources

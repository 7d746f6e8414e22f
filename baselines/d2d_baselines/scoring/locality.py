"""Whether each UE of a policy acts on its own observations alone, tested by replay.

Some episodes are recorded. In their replay, half of the UEs keep their observations, and the rest
get theirs from other episodes. If a UE that kept its own then acts differently, the policy pools.

A copy of the policy plays 16 more episodes, which are replayed twice, or five times if it seems to
pool. The observations enter beneath any wrappers, so those are checked too. In a long episode of
the game, the replay goes round those of the first 20 steps. No score changes.

A policy stays unchecked if it is random, carries memory from one episode to the next, fails in the
replay, or reads more than our observations, such as infos or `state()`. So it does on data with one
drop.

The check catches mistakes, and does not stop a cheat:

- It cannot see code that redraws our drops from their seed, reads the simulator's memory, or has
  learnt the evaluation drops by heart.
- It can miss pooling that is rare or slight, or that only takes statistics over a whole batch.
- UEs that signal through their powers pass, since that is within their own observations.
- UEs that share a cache, or random numbers from other than Python, NumPy or torch, do depend on
  each other, and are listed as pooling.
- Memory that a copy shares, in a closure or a global, sees the extra episodes. So does a policy
  that cannot be copied.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from d2d_baselines.policies.interface import reset_policy
from d2d_baselines.policies.rules import RULES
from d2d_baselines.policies.trained.network import TrainedPolicy
from d2d_baselines.scoring.generators import Generators, stand_in
from d2d_baselines.scoring.replay import (
    N_EPISODES,
    Episodes,
    ReplayBeneathWrappers,
    Replayer,
    ReplayToPolicy,
)
from d2d_baselines.scoring.result import KnowsCheck
from d2d_baselines.scoring.rollout import RoleView, View
from d2d_baselines.scoring.wrapped_view import WrappedView
from d2d_env import Scenario
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.roles import role_slice

SAME_ACTION = 1e-3  # A fortieth of a dB, which is far above the rounding of another batch's sums.


def is_local_by_design(policy: Any) -> bool:
    """Our own rules and networks, as long as no user's code stands in for theirs."""
    rules = [rule for of_task in RULES.values() for rule in of_task.values()]
    is_ours = type(policy) in (TrainedPolicy, *rules)
    return is_ours and not any(hasattr(type(policy), name) for name in _own_callables(policy))


def _own_callables(policy: Any) -> list[str]:
    return [name for name, value in vars(policy).items() if callable(value)]


def _episodes_to_take(n_ues: int) -> Array:
    """(episode, UE): from which episode each UE's observations come. Half are the UE's own.

    A UE's other episodes swap among themselves, so statistics over a whole batch stay as they are.
    """
    random, taken = np.random.default_rng(0), np.tile(np.arange(N_EPISODES)[:, None], n_ues)
    for ue in range(n_ues):
        swapped = random.permutation(N_EPISODES)[: N_EPISODES // 2]
        taken[swapped, ue] = np.roll(swapped, 1)
    return taken


def _agree(
    first: Episodes,
    second: Episodes,
    where: Mapping[str, Array] | None = None,
    within: float = SAME_ACTION,
) -> bool:
    """At every step, for all UEs or for those that `where` picks by (episode, UE)."""
    for role, actions in first.items():
        differences = np.abs(actions - second[role])
        if not (differences[:, where[role] if where else ...] <= within).all():
            return False
    return True


class _RandomnessWatcher:
    """Plays as the policy does, and notes any draw from a generator, even one that it seeds."""

    def __init__(self, policy: Any) -> None:
        self._policy, self.has_drawn = policy, False

    def reset(self) -> None:
        reset_policy(self._policy)
        self._generators = Generators(self._policy)

    def __call__(self, *given: Any) -> Any:
        actions = self._policy(*given)
        self.has_drawn |= self._generators.may_be_more or self._generators.have_moved()
        return actions


def _test_by_replay(policy: Any, replayer: Replayer, scenario: Scenario) -> KnowsCheck:
    plain, recorded = replayer.record(policy)
    mixed, is_kept, taken = {}, {}, _episodes_to_take(scenario.n_ues)
    for role, seen in plain.items():
        episodes = taken[:, role_slice(scenario, role)]
        mixed[role] = seen[:, episodes, np.arange(seen.shape[2])]
        is_kept[role] = episodes == np.arange(N_EPISODES)[:, None]
    if all(np.array_equal(mixed[role], plain[role]) for role in plain):  # There is only one drop.
        return "unchecked"

    when_mixed, when_plain = replayer.replay(policy, mixed), replayer.replay(policy, plain)
    # The end of a long episode was not recorded.
    recorded = {r: np.concatenate([a, when_plain[r][len(a) :]]) for r, a in recorded.items()}
    if not _agree(recorded, when_plain):
        return "unchecked"
    if _agree(recorded, when_mixed, is_kept):
        return "passed"
    # Before it is accused, rule out chance, and a generator that its UEs share: what one of them
    # draws can depend on how many numbers the others drew.
    # These must repeat exactly: running statistics drift only a little from one replay to the next.
    repeats = _agree(recorded, replayer.replay(policy, plain), within=0.0)
    repeats &= _agree(when_mixed, replayer.replay(policy, mixed), within=0.0)
    if not repeats:
        return "unchecked"
    replayer.replay(watcher := _RandomnessWatcher(policy), plain)
    return "unchecked" if watcher.has_drawn else "pools"


def check_locality(policy: Any, view: View) -> KnowsCheck:
    """It leaves the policy, and the random numbers that it will draw next, as they were."""
    replayer: Replayer
    if isinstance(view, WrappedView):
        replayer = ReplayBeneathWrappers(view.env, view.drop_set, view.gives_infos)
        shared = [*view.env.layers, *view.env.simulators]  # A policy may ask these for masks.
    elif isinstance(view, RoleView):
        replayer, shared = ReplayToPolicy(view), []
    else:  # No UE has an observation of its own to swap.
        return "unchecked"
    try:
        with stand_in(policy, shared) as copy:
            return _test_by_replay(copy, replayer, view.scenario)
    except Exception:  # It was scored, so it fails only on what the replay asks of it.
        return "unchecked"

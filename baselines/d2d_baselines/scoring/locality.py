"""Whether each UE of a policy acts on its own observations alone, tested by replay.

Some episodes are recorded. In their replay, half of the UEs keep their observations, and the rest
get theirs from other episodes. If a UE that kept its own then acts differently, the policy pools.
"""

import copy
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from d2d_baselines.policies.interface import reset_policy
from d2d_baselines.policies.rules import RULES
from d2d_baselines.policies.trained.network import TrainedPolicy
from d2d_baselines.scoring.generators import Generators, reachable_from
from d2d_baselines.scoring.result import KnowsCheck
from d2d_baselines.scoring.rollout import RoleView, View, rollout
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.roles import role_slice, roles_of

_N_EPISODES = 16
_SAME_ACTION = 1e-3  # A fortieth of a dB, which is far above the rounding of another batch's sums.
_MOST_COPIED_BYTES = 10_000_000
Episodes = dict[str, Array]  # By role: (step, episode, UE, numbers).


def is_local_by_design(policy: Any) -> bool:
    """Our own rules and networks, as long as no user's code stands in for theirs."""
    rules = [rule for of_task in RULES.values() for rule in of_task.values()]
    is_ours = type(policy) in (TrainedPolicy, *rules)
    return is_ours and not any(hasattr(type(policy), name) for name in _own_callables(policy))


def _own_callables(policy: Any) -> list[str]:
    return [name for name, value in vars(policy).items() if callable(value)]


class _Recorder:
    """Plays as the policy does, and keeps what it saw and did, for each batch in turn."""

    def __init__(self, policy: Any, view: RoleView) -> None:
        self._policy, self._view = policy, view
        self._seen: list[list[Episodes]] = []
        self._done: list[list[Episodes]] = []

    def reset(self) -> None:
        reset_policy(self._policy)
        self._seen.append([])
        self._done.append([])

    def __call__(self, shown: Mapping[str, Array]) -> Any:
        return self.act_on(self._view.observations)

    def act_on(self, observations: Mapping[str, Array]) -> Any:
        """These are by role, however the policy is written."""
        # The policy may change the dict that it gets, and its arrays.
        self._seen[-1].append(kept := {role: seen.copy() for role, seen in observations.items()})
        actions, done = self._policy(self._view.shown(observations)), {}
        continuous = self._view.continuous(actions, len(kept["pair"]))
        for role in roles_of(self._view.scenario):
            chosen = np.clip(np.asarray(continuous[role], np.float64), -1, 1)
            done[role] = chosen.reshape(*kept[role].shape[:2], -1)
        self._done[-1].append(done)
        return actions

    @property
    def observations(self) -> Episodes:
        return self._joined(self._seen)

    @property
    def actions(self) -> Episodes:
        return self._joined(self._done)

    @staticmethod
    def _joined(batches: list[list[Episodes]]) -> Episodes:
        return {
            role: np.concatenate([[step[role] for step in batch] for batch in batches], axis=1)
            for role in batches[0][0]
        }


def _batches(view: RoleView, observations: Episodes) -> Iterator[list[Episodes]]:
    """The episodes as the policy takes them: for each batch, a copy of each step's observations."""
    for episodes in view.batches(_N_EPISODES):
        yield [
            {role: seen[step, episodes].copy() for role, seen in observations.items()}
            for step in range(len(observations["pair"]))
        ]


def _replay(policy: Any, view: RoleView, observations: Episodes) -> Episodes:
    recorder = _Recorder(policy, view)
    for steps in _batches(view, observations):
        recorder.reset()
        for seen in steps:
            recorder.act_on(seen)
    return recorder.actions


def _episodes_to_take(n_ues: int) -> Array:
    """(episode, UE): from which episode each UE's observations come. Half are the UE's own.

    A UE's other episodes swap among themselves, so statistics over a whole batch stay as they are.
    """
    random, taken = np.random.default_rng(0), np.tile(np.arange(_N_EPISODES)[:, None], n_ues)
    for ue in range(n_ues):
        swapped = random.permutation(_N_EPISODES)[: _N_EPISODES // 2]
        taken[swapped, ue] = np.roll(swapped, 1)
    return taken


def _agree(first: Episodes, second: Episodes, where: Mapping[str, Array] | None = None) -> bool:
    """At every step, for all UEs or for those that `where` picks by (episode, UE)."""
    for role, actions in first.items():
        differences = np.abs(actions - second[role])
        if not (differences[:, where[role] if where else ...] <= _SAME_ACTION).all():
            return False
    return True


def _is_random(policy: Any, view: RoleView, observations: Episodes) -> bool:
    """Whether it draws from a generator as it plays, even one that it seeds at each reset."""
    for steps in _batches(view, observations):
        reset_policy(policy)
        generators = Generators(policy)
        for seen in steps:
            policy(view.shown(seen))
        if generators.may_be_more or generators.have_moved():
            return True
    return False


def _test_by_replay(policy: Any, view: RoleView) -> KnowsCheck:
    scenario, recorder = view.scenario, _Recorder(policy, view)
    for chunk in view.drop_set.chunks(_N_EPISODES):
        rollout(recorder, view, chunk)
    plain, recorded = recorder.observations, recorder.actions
    mixed, is_kept, taken = {}, {}, _episodes_to_take(scenario.n_ues)
    for role, seen in plain.items():
        episodes = taken[:, role_slice(scenario, role)]
        mixed[role] = seen[:, episodes, np.arange(seen.shape[2])]
        is_kept[role] = episodes == np.arange(_N_EPISODES)[:, None]
    if all(np.array_equal(mixed[role], plain[role]) for role in plain):  # There is only one drop.
        return "unchecked"

    when_mixed = _replay(policy, view, mixed)
    if not _agree(recorded, _replay(policy, view, plain)):
        return "unchecked"
    if _agree(recorded, when_mixed, is_kept):
        return "passed"
    # Before it is accused, rule out chance, and a generator that its UEs share: what one of them
    # draws can depend on how many numbers the others drew.
    repeats = _agree(recorded, _replay(policy, view, plain))
    repeats &= _agree(when_mixed, _replay(policy, view, mixed))
    return "pools" if repeats and not _is_random(policy, view, plain) else "unchecked"


def _stand_in(policy: Any) -> Any:
    """A copy, which shares large arrays such as a replay buffer. Else the policy itself."""
    arrays = [each for each in reachable_from(policy) if type(each) is np.ndarray]
    try:
        return copy.deepcopy(policy, {id(a): a for a in arrays if a.nbytes > _MOST_COPIED_BYTES})
    except Exception:  # It holds a process, a lock or the like.
        return policy


def check_locality(policy: Any, view: View) -> KnowsCheck:
    """It leaves the policy, and the random numbers that it will draw next, as they were."""
    if not isinstance(view, RoleView):  # No UE has an observation of its own to swap.
        return "unchecked"
    try:
        with Generators(policy).kept_as_they_are(), warnings.catch_warnings(action="ignore"):
            return _test_by_replay(_stand_in(policy), view)
    except Exception:  # It was scored, so it fails only on what the replay asks of it.
        return "unchecked"

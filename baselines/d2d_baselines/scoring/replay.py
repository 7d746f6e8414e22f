"""Recording some episodes of a policy, and asking it again on observations of our choice.

Of a long episode of the game, only the start is recorded. A replay still lasts the whole episode:
it goes round those observations, and keeps the actions of the start and of the scored steps.
"""

from collections.abc import Mapping
from typing import Any, Protocol, cast

import numpy as np

from d2d_baselines.policies.interface import reset_policy
from d2d_baselines.scoring.drop_set import DropSet
from d2d_baselines.scoring.rollout import RoleView, rollout
from d2d_baselines.scoring.wrapped_view import RecordingLoan, WrappedView
from d2d_env.game.simulator import Simulator
from d2d_env.game.state import State
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.radio import links_of_role
from d2d_env.scenario.roles import roles_of

N_EPISODES = 16
Episodes = dict[str, Array]  # By role: (step, episode, UE, numbers).


def _steps_to_skip(drop_set: DropSet) -> slice:
    """Those after the recorded ones, and before the scored ones."""
    return slice(drop_set.shortened().scenario.max_cycles, -(drop_set.scored_steps or 1))


class _Recorder:
    """Plays as the policy does, and keeps what it saw and did, for each batch in turn."""

    def __init__(self, policy: Any, view: RoleView) -> None:
        self._policy, self._view = policy, view
        self._skipped = _steps_to_skip(view.drop_set)
        self._seen: list[list[Episodes]] = []
        self._done: list[list[Episodes]] = []

    def reset(self) -> None:
        reset_policy(self._policy)
        self._seen.append([])
        self._done.append([])

    def __call__(self, shown: Mapping[str, Array]) -> Any:
        # The policy may change the dict that it gets, and its arrays.
        self._seen[-1].append({role: seen.copy() for role, seen in self._view.observations.items()})
        return self.act_on(self._view.observations)

    def act_on(self, observations: Mapping[str, Array]) -> Any:
        """These are by role, however the policy is written."""
        shapes = {role: seen.shape[:2] for role, seen in observations.items()}
        actions, done = self._policy(self._view.shown(observations)), {}
        continuous = self._view.continuous(actions, shapes["pair"][0])
        for role in roles_of(self._view.scenario):
            chosen = np.clip(np.asarray(continuous[role], np.float64), -1, 1)
            done[role] = chosen.reshape(*shapes[role], -1)
        self._done[-1].append(done)
        del self._done[-1][self._skipped]
        return actions

    @property
    def observations(self) -> Episodes:
        return _concatenated(list(map(_stacked, self._seen)))

    @property
    def actions(self) -> Episodes:
        return _concatenated(list(map(_stacked, self._done)))


class Replayer(Protocol):
    def record(self, policy: Any) -> tuple[Episodes, Episodes]:
        """What the UEs observed in some episodes, and their actions."""

    def replay(self, policy: Any, observations: Episodes) -> Episodes:
        """Their actions on these observations."""


class ReplayToPolicy:
    """Where no wrapper stands between, the policy is simply called."""

    def __init__(self, view: RoleView) -> None:
        self._view, self._whole = view, view.drop_set

    def record(self, policy: Any) -> tuple[Episodes, Episodes]:
        self._view = view = type(self._view)(self._whole.shortened(), self._view.interface)
        recorder = _Recorder(policy, view)
        for chunk in view.drop_set.chunks(N_EPISODES):
            rollout(recorder, view, chunk)
        return recorder.observations, recorder.actions

    def replay(self, policy: Any, observations: Episodes) -> Episodes:
        recorder = _Recorder(policy, self._view)
        for episodes in self._view.batches(N_EPISODES):
            recorder.reset()
            for step in range(self._whole.scenario.max_cycles):
                recorder.act_on(
                    {r: seen[step % len(seen), episodes].copy() for r, seen in observations.items()}
                )
        return recorder.actions


class _ReplayingLoan(RecordingLoan):
    """Keeps the simulator's observations, or else puts those of `shown` in their place."""

    def __init__(
        self, simulator: Simulator, drop_set: DropSet, episodes: Array, shown: Episodes | None
    ) -> None:
        # A replay runs on other drops, so whatever is read past the observations changes too.
        super().__init__(simulator, drop_set, drop_set.random_of(episodes + (shown is not None)))
        self._episodes, self._shown = episodes, shown
        self.observed: list[Episodes] = []

    def observe(self, step: int, state: State, rows: Array) -> None:
        if not (self.is_over or self._shown):
            self.observed[step:] = [self.simulator.rows.by_role(rows.copy())]
        if self._shown:
            for role, seen in self.simulator.rows.by_role(rows).items():
                seen[...] = self._shown[role][step % len(self._shown[role]), self._episodes]
        super().observe(step, state, rows)


class ReplayBeneathWrappers(WrappedView):
    """The wrappers can pool too, so they are tested together with the policy."""

    def record(self, policy: Any) -> tuple[Episodes, Episodes]:
        recorder = self
        if (short := self.drop_set.shortened()) is not self.drop_set:
            recorder = ReplayBeneathWrappers(self.env, short, self.gives_infos)
        actions = recorder.replay(policy, None)
        return _concatenated(recorder._seen), actions

    def replay(self, policy: Any, observations: Episodes | None) -> Episodes:
        self._shown = observations
        self._seen: list[Episodes] = []
        self._done: list[Episodes] = []
        for chunk in self.drop_set.chunks(N_EPISODES):
            rollout(policy, self, chunk)
        return _concatenated(self._done)

    def make_loan(self, simulator: Simulator, drops: Array) -> RecordingLoan:
        return _ReplayingLoan(simulator, self.drop_set, drops, self._shown)

    def finish(self) -> Array:
        if not self._shown:
            by_loan = [_stacked(cast(_ReplayingLoan, loan).observed) for loan in self.loans]
            self._seen.append({r: self.by_drop([seen[r] for seen in by_loan]) for r in by_loan[0]})
        actions, roles = np.clip(self.learners_actions(), -1, 1), roles_of(self.scenario)
        actions = np.delete(actions, _steps_to_skip(self.drop_set), axis=0)
        self._done.append({r: actions[..., links_of_role(self.scenario, r)] for r in roles})
        return self.by_drop([loan.sent_w for loan in self.loans])


def _stacked(steps: list[Episodes]) -> Episodes:
    return {role: np.array([step[role] for step in steps]) for role in steps[0]}


def _concatenated(batches: list[Episodes]) -> Episodes:
    return {role: np.concatenate([each[role] for each in batches], axis=1) for role in batches[0]}

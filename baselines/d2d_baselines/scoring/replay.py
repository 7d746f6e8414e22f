"""Playing a few episodes again, on observations of our choice.

The observations are injected beneath any wrappers, in version 0's format: one row for each
environment copy, with all UEs concatenated. For a long episode of the game, only the first steps
are recorded. A replay still lasts the whole episode: it cycles through the recorded observations,
and keeps the actions of only the first and last steps.
"""

from collections.abc import Sequence

import numpy as np

from d2d_baselines.scoring.drop_set import DropSet
from d2d_baselines.scoring.recording import Recording
from d2d_baselines.scoring.rollout import Runner
from d2d_env.game.simulator import Simulator
from d2d_env.game.state import State
from d2d_env.inputs.arrays import Array

N_EPISODES = 16


class _ActionLog(Recording):
    """A recording that also keeps each step's actions, (copies, all links)."""

    def __init__(self, simulator: Simulator, drop_set: DropSet, drops: Array) -> None:
        super().__init__(simulator, drop_set, drops)
        self.actions: list[Array] = []

    def observe(self, step: int, state: State, rows: Array) -> None:
        if step and not self.is_over:
            self.actions.append(np.clip(self.simulator.last_actions, -1, 1))
        super().observe(step, state, rows)


class Transcript(_ActionLog):
    """A recording that also keeps the observations before each step."""

    def __init__(self, simulator: Simulator, drop_set: DropSet, drops: Array) -> None:
        super().__init__(simulator, drop_set, drops)
        self.observations: list[Array] = []

    def observe(self, step: int, state: State, rows: Array) -> None:
        super().observe(step, state, rows)
        if not self.is_over:
            # Overwrite instead of appending, since a wrapper may reset more than once.
            self.observations[step:] = [rows.copy()]


class _Replay(_ActionLog):
    """A recording that replaces the simulator's observations with given observations."""

    def __init__(
        self, simulator: Simulator, drop_set: DropSet, episodes: Array, observations: Array
    ) -> None:
        # Shift the drops by one. A policy that reads more than its observations then acts
        # differently in the replay, and is reported as unchecked.
        super().__init__(simulator, drop_set, episodes + 1)
        self._injected_observations = observations[:, episodes]
        self._middle_steps = slice(len(observations), -(drop_set.scored_steps or 1))

    def observe(self, step: int, state: State, rows: Array) -> None:
        super().observe(step, state, rows)
        rows[...] = self._injected_observations[step % len(self._injected_observations)]
        # Discard what is not compared, so that memory use does not grow with the episode's length.
        del self.actions[self._middle_steps]
        self.sent_w.clear()


def _join_recordings(step_arrays: list[list[Array]]) -> Array:
    """Concatenate the recordings' per-step arrays into one array, (steps, episodes, ...)."""
    return np.concatenate(step_arrays, axis=1)[:, :N_EPISODES]


class Replayer:
    """Some recorded episodes of a policy, which can be played again on other observations.

    The constructor plays and records the episodes.

    Attributes:
        observations: What the UEs observed, (steps, episodes, columns).
        ue_of_column: The UE to whose observation each column belongs.
        actions: The policy's actions after any wrappers, (steps, episodes, the policy's links).
        is_learners_link: Whether the policy plays each link, (all links,).
    """

    def __init__(self, scored_runner: Runner) -> None:
        self._runner = Runner(scored_runner.policy, scored_runner.get_env, scored_runner.drop_set)
        recorded_drops = scored_runner.drop_set.shortened()
        is_shortened = recorded_drops is not scored_runner.drop_set
        recording_runner = self._runner
        if is_shortened:
            recording_runner = Runner(scored_runner.policy, scored_runner.get_env, recorded_drops)

        transcripts = recording_runner.play(
            np.arange(N_EPISODES),
            lambda simulator, drops: Transcript(simulator, recorded_drops, drops),
        )
        observation_sizes = np.diff([0, *transcripts[0].simulator.rows.ends])
        self.ue_of_column = np.repeat(np.arange(len(observation_sizes)), observation_sizes)
        self.is_learners_link = recording_runner.is_learners_link()
        self.observations = _join_recordings([each.observations for each in transcripts])
        self.actions = self._learners_actions(transcripts)

        if is_shortened:  # The last steps were not recorded, so get their actions from a replay.
            unrecorded_end = self.replay(self.observations)[len(self.actions) :]
            self.actions = np.concatenate([self.actions, unrecorded_end])

    def _learners_actions(self, logs: Sequence[_ActionLog]) -> Array:
        actions = _join_recordings([log.actions for log in logs])
        return actions[..., self.is_learners_link]

    def replay(self, observations: Array) -> Array:
        """Return the policy's actions on these observations, shaped like `actions`."""
        drop_set = self._runner.drop_set
        replays = self._runner.play(
            np.arange(N_EPISODES),
            lambda simulator, episodes: _Replay(simulator, drop_set, episodes, observations),
        )
        return self._learners_actions(replays)

"""`Runner`: the one loop in which a policy plays episodes for its score.

The policy interacts with any wrappers just as in training. Beneath the wrappers, a `Recording` on
each simulator chooses the drops, and records the powers that were actually sent.
"""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from d2d_baselines.scoring.borrowing import BorrowedEnv
from d2d_baselines.scoring.drop_set import Chunk, DropSet
from d2d_baselines.scoring.predictor import Predictor, is_model
from d2d_baselines.scoring.recording import Recording, early_end_error
from d2d_baselines.scoring.wrapped_env import WrappedEnv
from d2d_env import InputError
from d2d_env.game.simulator import Simulator
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.radio import radio_of
from d2d_env.scenario.roles import agent_names
from d2d_env.scenario.unused import own_models

# A wrapper may take the UEs' actions one at a time, so one slot can need many calls to `step`.
_MAX_STEPS_FOR_A_SLOT = 10_000
SomeRecording = TypeVar("SomeRecording", bound=Recording)


class Rollout(NamedTuple):
    """What a method sent on one chunk of drops.

    Attributes:
        powers_w: The powers of each of the last steps, (drops, K, links).
        clipped_share_sum: Each drop's share of actions outside [-1, 1], added up.
        over_cap_share_sum: Each drop's share of UEs that were scaled down to their cap, added up.
        learners: The UEs that the policy played. Empty if unknown.
        caution: A warning about the play, or "". The caller puts the method's name in front.
    """

    powers_w: list[Array]
    clipped_share_sum: float = 0.0
    over_cap_share_sum: float = 0.0
    learners: tuple[str, ...] = ()
    caution: str = ""


class Runner:
    """One policy in its environment, on the drops of one set.

    Args:
        policy: A function of the environment's observations, or a model.
        get_env: Takes a number of drops, and returns the environment in which to play them.
        drop_set: Where the drops come from.
    """

    def __init__(
        self, policy: Any, get_env: Callable[[int], WrappedEnv], drop_set: DropSet
    ) -> None:
        self.policy = policy
        self.get_env = get_env
        self.drop_set = drop_set
        self.learners: tuple[str, ...] = ()
        self._borrowed: BorrowedEnv | None = None

    def rollout(self, chunk: Chunk) -> Rollout:
        """Play one episode on each drop of the chunk, and return what was sent."""

        def record(simulator: Simulator, drops: Array) -> Recording:
            return Recording(simulator, self.drop_set, drops, chunk)

        recordings = self.play(chunk.random.drops, record)

        def join_by_drop(arrays: list[Array]) -> Array:
            """Join the recordings' arrays, and leave out the drops that spare copies repeated."""
            joined = np.concatenate(arrays) if len(arrays) > 1 else arrays[0]
            return joined[: len(chunk)]

        if own_models(self.drop_set.scenario):
            _check_same_gains(join_by_drop([each.last_gains for each in recordings]), chunk)

        powers_w = []
        for step in range(chunk.n_steps):
            powers_w.append(join_by_drop([each.sent_w[step] for each in recordings]))

        n_clipped = join_by_drop([each.n_clipped for each in recordings])
        clipped_share_sum = n_clipped[:, self.is_learners_link()].mean(axis=1).sum() / chunk.n_steps
        return Rollout(powers_w, float(clipped_share_sum), learners=self.learners)

    def play(
        self, drops: Array, record: Callable[[Simulator, Array], SomeRecording]
    ) -> list[SomeRecording]:
        """Play the drops with these indices, and return their recordings in that order.

        If the last batch has more environment copies than drops, the spare copies repeat drops.
        """
        env = self.get_env(min(len(drops), self.drop_set.chunk_size))
        recordings: list[SomeRecording] = []
        with self._borrow(env).playing():
            for first in range(0, len(drops), env.n_copies):
                batch_drops = drops[first : first + env.n_copies]
                batch_recordings = _attach_recordings(env, batch_drops, record)
                self._play_episode(env, batch_recordings)
                recordings += batch_recordings
        return recordings

    def _borrow(self, env: WrappedEnv) -> BorrowedEnv:
        """Borrow each environment once, so that its wrappers keep their state across chunks."""
        if self._borrowed is None or self._borrowed.env is not env:
            bound_instance = getattr(self.policy, "__self__", None)
            not_copied = (self.policy, bound_instance)
            self._borrowed = BorrowedEnv(env, self.drop_set.source, not_copied)
        return self._borrowed

    def _play_episode(self, env: WrappedEnv, recordings: list[SomeRecording]) -> None:
        policy = self.policy
        if is_model(policy):
            policy = Predictor(policy, env.outermost)
        takes_infos = _takes_infos(policy)

        observations, infos = env.reset(recordings[0].seed_for_wrappers)
        if callable(getattr(policy, "reset", None)):
            policy.reset()

        n_steps = 0
        while not all(each.is_over for each in recordings):
            actions = policy(observations, infos) if takes_infos else policy(observations)
            if n_steps == 0:
                _check_is_not_a_predict_tuple(actions)
                self.learners = env.learners_in(observations, actions)
            observations, infos, has_ended = env.step(actions)
            n_steps += 1
            self._check_progress([each.n_played for each in recordings], n_steps, has_ended)

    def _check_progress(self, slots_played: list[int], n_steps: int, has_ended: bool) -> None:
        """Raise if an episode ended early, or if the wrappers never step one of the simulators."""
        max_cycles = self.drop_set.scenario.max_cycles
        if has_ended and max(slots_played) < max_cycles:
            raise early_end_error(max(slots_played), max_cycles)
        all_should_have_begun = max(slots_played) == max_cycles or n_steps > _MAX_STEPS_FOR_A_SLOT
        if all_should_have_begun and min(slots_played) == 0:
            raise InputError(
                "A wrapper holds an environment of ours that its step does not play. Pass one "
                "that holds only those that it plays."
            )

    def is_learners_link(self) -> Array:
        """Return whether the policy played each link, (all links,). All true if unknown."""
        agents = agent_names(self.drop_set.scenario)
        is_learner = np.isin(agents, self.learners or agents)
        ue_of_link = radio_of(self.drop_set.scenario).owner.ravel()
        return is_learner[ue_of_link]


def first_observations(env: WrappedEnv, drop_set: DropSet, policy: Any = None) -> Any:
    """Return the environment's observations at a reset, without calling or copying the policy."""

    def record(simulator: Simulator, drops: Array) -> Recording:
        return Recording(simulator, drop_set, drops)

    with BorrowedEnv(env, drop_set.source, not_copied=[policy]).playing():
        recordings = _attach_recordings(env, drops=np.array([0]), record=record)
        observations, _ = env.reset(recordings[0].seed_for_wrappers)
    return observations


def _attach_recordings(
    env: WrappedEnv, drops: Array, record: Callable[[Simulator, Array], SomeRecording]
) -> list[SomeRecording]:
    """Give each simulator a recording for its share of the drops."""
    remaining = np.resize(drops, env.n_copies)
    recordings = []
    for simulator in env.simulators:
        simulator_drops, remaining = np.split(remaining, [simulator.n_envs])
        recording = record(simulator, simulator_drops)
        simulator.recorder = recording
        recordings.append(recording)
    return recordings


def _takes_infos(policy: Any) -> bool:
    """Return whether the policy's second argument is named `info` or `infos`."""
    try:
        names = list(inspect.signature(policy).parameters)
    except ValueError:  # Some callables have no signature.
        return False
    return len(names) > 1 and names[1] in ("info", "infos")


def _check_is_not_a_predict_tuple(actions: Any) -> None:
    if isinstance(actions, tuple) and len(actions) == 2 and actions[1] is None:
        raise InputError(
            "The policy returned (actions, None), as a model's predict does. Return the actions "
            "alone, or pass the model itself."
        )


def _check_same_gains(final_gains: Array, chunk: Chunk) -> None:
    """Raise unless the redrawn drops ended on the same gains as the chunk used for scoring."""
    if not np.allclose(final_gains, chunk.slots[-1].gains, rtol=1e-9, atol=0):
        raise InputError(
            "The scenario's own channel or movement model gave other gains for the same "
            "drop. Take every random number from its `random` argument."
        )

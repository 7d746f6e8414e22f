"""`WrappedView`: a policy plays the scored drops in a user's own environment.

The policy and the wrappers meet as they did in training. Beneath them, a loan on each simulator
chooses the drops, and writes down the powers that were really sent.
"""

import contextlib
import functools
import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from d2d_baselines.scoring.drop_set import Chunk, DropSet
from d2d_baselines.scoring.rollout import View, check_same_gains, count_clipped
from d2d_baselines.scoring.snapshot import Snapshot
from d2d_baselines.scoring.wrapped_env import WrappedEnv, scenario_differences
from d2d_env import InputError
from d2d_env.channels.episodes import Slot
from d2d_env.channels.randomness import DropRandom
from d2d_env.game.simulator import Simulator
from d2d_env.game.state import State
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.radio import radio_of
from d2d_env.scenario.roles import agent_names

_MOST_RESETS = 100
_MOST_STEPS_FOR_A_SLOT = 10_000  # A wrapper may take the UEs' actions one at a time.


def _ends_early(n_played: int, n_steps: int) -> InputError:
    if not n_played:
        return InputError(
            "A wrapper plays another environment than the one that it held, as if it made a new "
            "one at each reset. Pass one that keeps its environment."
        )
    return InputError(
        f"A wrapper or max_episode_steps ended an episode after {n_played} of its {n_steps} steps, "
        "and only whole ones are scored. Pass the environment without that. For short episodes, "
        f"make it with max_cycles={n_played}."
    )


class RecordingLoan:
    """One simulator's next episodes. Any after those, as from an autoreset, are not recorded."""

    def __init__(self, simulator: Simulator, drop_set: DropSet, random: DropRandom) -> None:
        self.simulator, self._drop_set, self._random = simulator, drop_set, random
        self._n_steps, self._n_resets = drop_set.scenario.max_cycles, 0
        self.sent_w: list[Array] = []
        self.actions: list[Array] = []

    @property
    def is_over(self) -> bool:
        return len(self.sent_w) == self._n_steps

    def next_drops(self, options: Mapping[str, Any]) -> tuple[Slot, DropRandom]:
        self._n_resets += 1
        if self.sent_w and not self.is_over:
            raise _ends_early(len(self.sent_w), self._n_steps)
        simulator, scenario = self.simulator, self._drop_set.scenario
        if (
            options.get("gains") is not None
            or self._n_resets > _MOST_RESETS
            or scenario_differences(scenario, simulator.scenario)
            or simulator.options.steps_in(simulator.scenario) != self._n_steps
        ):
            raise InputError(
                "A wrapper chooses the drops, the scenario or max_cycles at each reset, and every "
                "policy must play the same. Pass the environment without that wrapper, and any "
                "drops of your own as gains=."
            )
        return self._drop_set.start(self._random), self._random

    def observe(self, step: int, state: State, rows: Array) -> None:
        if step and not self.is_over:
            self.sent_w.append(state.links.powers_w)
            self.actions.append(self.simulator.last_actions.copy())
            self.last_gains = state.links.gains


class WrappedView(View):
    def __init__(self, env: WrappedEnv, drop_set: DropSet, gives_infos: bool = False) -> None:
        self.env, self.drop_set, self.scenario = env, drop_set, drop_set.scenario
        self.gives_infos = gives_infos
        has_levels = env.simulator.action_options.levels is not None
        self.pairs_had_levels = has_levels and "pair" in env.simulator.learning_ues
        self._after_last_chunk: Snapshot | None = None

    @functools.cached_property
    def first_observations(self) -> Any:
        with self.env.borrowed(self.drop_set.source):
            return self._start(self.drop_set.random_of(np.zeros(1, int)))

    @contextlib.contextmanager
    def playing(self) -> Iterator[None]:
        with self.env.borrowed(self.drop_set.source):
            # The wrappers go on from the last chunk, or their random numbers would repeat.
            if self._after_last_chunk:
                self._after_last_chunk.restore()
            yield
            self._after_last_chunk = Snapshot(self.env.layers)

    def batches(self, n_drops: int) -> list[slice]:
        width = self.env.n_copies
        return [slice(first, min(first + width, n_drops)) for first in range(0, n_drops, width)]

    def reset(self, chunk: Chunk, drops: slice) -> Any:
        self._last_gains = chunk.slots[-1].gains[drops]
        return self._start(self.drop_set.random_of(chunk.random.drops[drops]))

    def _start(self, random: DropRandom) -> Any:
        # Copies that are left over play some of the drops again, and do not count.
        drops, self.loans = np.resize(random.drops, self.env.n_copies), []
        self._n_drops, self._n_steps = random.n_drops, 0
        for simulator in self.env.simulators:
            own, drops = np.split(drops, [simulator.n_envs])
            simulator.loan = loan = self.make_loan(simulator, own)
            self.loans.append(loan)
        observations, self._infos = self.env.reset(int(random.uniform("wrappers")[0] * 2**31))
        return observations

    def make_loan(self, simulator: Simulator, drops: Array) -> RecordingLoan:
        return RecordingLoan(simulator, self.drop_set, self.drop_set.random_of(drops))

    def ask(self, policy: Callable[..., Any], observations: Any) -> Any:
        actions = policy(observations, self._infos) if self.gives_infos else policy(observations)
        if not self._n_steps:
            _check_is_no_prediction(actions)
            self.learners = self.env.learners_in(observations, actions)
        return actions

    def step(self, actions: Any) -> Any:
        observations, self._infos, has_ended = self.env.step(actions)
        self._n_steps += 1
        n_played = [len(loan.sent_w) for loan in self.loans]
        if has_ended and max(n_played) < self.scenario.max_cycles:
            raise _ends_early(max(n_played), self.scenario.max_cycles)
        if not min(n_played) and (
            max(n_played) == self.scenario.max_cycles or self._n_steps > _MOST_STEPS_FOR_A_SLOT
        ):
            raise InputError(
                "A wrapper holds an environment of ours that its step does not play. Pass one "
                "that holds only those that it plays."
            )
        return observations

    @property
    def is_over(self) -> bool:
        return all(loan.is_over for loan in self.loans)

    def finish(self) -> Array:
        last_gains = np.concatenate([loan.last_gains for loan in self.loans])
        check_same_gains(last_gains[: self._n_drops], self._last_gains)
        # As if all UEs clipped as the learners do, since the share is taken over every link.
        self.n_clipped += count_clipped(self.learners_actions()) / self._is_learners_link().mean()
        return self.by_drop([loan.sent_w for loan in self.loans])

    def learners_actions(self) -> Array:
        """As they left the wrappers, (steps, drops, all links), with 0 for the other UEs."""
        return self.by_drop([loan.actions for loan in self.loans]) * self._is_learners_link()

    def _is_learners_link(self) -> Array:
        agents = agent_names(self.scenario)
        is_learner = np.array([agent in (self.learners or agents) for agent in agents])
        return is_learner[radio_of(self.scenario).owner.ravel()]

    def by_drop(self, by_loan: list[Any]) -> Array:
        """From each loan's arrays at each step to (steps, drops, ...)."""
        return np.concatenate(by_loan, axis=1)[:, : self._n_drops]


def _check_is_no_prediction(actions: Any) -> None:
    if isinstance(actions, tuple) and len(actions) == 2 and actions[1] is None:
        raise InputError(
            "The policy returned (actions, None), as a model's predict does. Return the actions "
            "alone, or pass the model itself."
        )


def takes_infos(policy: Any) -> bool:
    """Whether its second argument is named for them, as a policy's that reads masks there."""
    try:
        names = list(inspect.signature(policy).parameters)
    except ValueError:  # Some callables do not say.
        return False
    return names[1:2] in (["info"], ["infos"])

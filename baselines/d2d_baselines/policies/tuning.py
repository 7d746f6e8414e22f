"""A rule's constants: stored for each preset, and else searched for on validation drops.

`make constants` finds the stored ones again. The search changes one constant at a time, so it can
miss the best set. With a user's own data it searches on that, since `water-level`'s thresholds are
gains, and the model's could silence it. Those may be the very drops that are scored, which makes
the bar a little high.
"""

import abc
import copy
import functools
import math
from collections.abc import Iterator
from typing import Self

import numpy as np

from d2d_baselines.policies.base import Policy, layout_given_to
from d2d_baselines.policies.rules import Rule
from d2d_baselines.policies.search import Constants, Grids, Score, scan
from d2d_baselines.policies.stored_constants import preset_of, stored_constants
from d2d_env import Links, batch_env
from d2d_env.channels.episodes import KeptSlot
from d2d_env.channels.randomness import DropRandom, DropStream
from d2d_env.channels.source import DropSource
from d2d_env.game.task import task_of
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.unused import own_models

_MOST_GAINS = 1_000_000
_EFFORT_ON_PRESETS = 4
_found: dict[tuple[type, str, str, str | None], Constants] = {}


class Trial:
    """The same validation drops for each candidate."""

    def __init__(self, rule: "TunedRule", n_ues: int, n_steps: int) -> None:
        scenario, own_data = rule.scenario, rule.own_data
        n_drops = max(
            1, min(n_ues // scenario.n_ues, _MOST_GAINS // math.prod(scenario.gains_shape))
        )
        if own_data and own_data.traces is not None:
            n_drops = min(n_drops, len(own_data.traces))
        self._env = batch_env(n_drops, scenario, n_steps, autoreset=False)
        self._random = DropStream("validation").take(n_drops, seed=0)
        if own_data and (n_recorded := own_data.n_recorded or 0) > n_drops:
            # A file may be sorted, so its first drops need not be like the rest.
            spread = np.random.default_rng(0).choice(n_recorded, n_drops, replace=False)
            self._random = DropRandom(self._random.key, spread)
        slot = (own_data or self._env.simulator.source).start(self._random, in_order=True)
        if own_data and own_data.most_steps:  # It is a trace's last steps that are scored.
            for _ in range(scenario.max_cycles - n_steps):
                slot = slot.following()
        self._slot = KeptSlot(slot)

    def play(self, policy: Policy, n_last: int = 1) -> Iterator[Links]:
        """Each of the last steps, as it is played."""
        simulator = self._env.simulator
        observations = simulator.rows.by_role(simulator.begin(self._slot, self._random))
        policy.reset()
        for steps_left in reversed(range(simulator.max_cycles)):
            observations = self._env.step(policy(observations))[0]
            if steps_left < n_last:
                yield simulator.links


class TunedRule(Rule):
    """It finds its `constants` when it first acts, unless they are set before."""

    has_tuned_guard = True  # If it has one.
    own_data: DropSource | None = None  # To tune on, in place of the scenario's model.
    n_passes = 2  # Of the search, over all the constants.

    @functools.cached_property
    def constants(self) -> Constants:
        stored = stored_constants(type(self), self.scenario, self.objective)
        if stored and not self.own_data:
            return stored
        if own_models(self.scenario):  # Two closures can have one name.
            return self.tune()
        data_sha256 = self.own_data.digest() if self.own_data else None
        key = (type(self), self.objective, self.scenario.model_dump_json(), data_sha256)
        if key not in _found:
            _found[key] = self.tune()
        return dict(_found[key])

    def tune_on(self, drops: DropSource) -> None:
        if drops.digest():
            self.own_data = drops

    def guarded(
        self, role: str, observations: Array, actions: Array, give_up_share: float | None = None
    ) -> Array:
        """After the task's guard, with the rule's own margin and reserve."""
        constants = self.constants
        margin = constants.get(f"{role} rate margin", constants.get("rate margin", 0.0))
        reserve_slots = int(constants.get("reserve", 0))
        guard = task_of(self.scenario).guard(margin, reserve_slots, give_up_share)
        return guard(layout_given_to(self, role, observations).split(observations), actions)

    def having(self, constants: Constants) -> Self:
        candidate = copy.copy(self)
        candidate.constants = constants
        return candidate

    def n_trial_ues(self, usual: int) -> int:
        """A preset's constants are searched for once and stored, so that can take longer."""
        is_stored = preset_of(self.scenario) and not self.own_data
        return usual * (_EFFORT_ON_PRESETS if is_stored else 1)

    def search(self, score: Score, grids: Grids) -> Constants:
        return scan(score, grids, self.n_passes)

    @abc.abstractmethod
    def tune(self) -> Constants: ...

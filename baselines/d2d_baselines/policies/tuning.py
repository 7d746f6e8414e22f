"""`TunedRule`: a rule whose constants are stored for presets, and searched for in other scenarios.

The search runs on validation drops. It changes one constant at a time, so it can miss the best
combination of constants. `make constants` regenerates the stored constants.

If the user has their own data, the search runs on that data instead. This matters for
`water-level`, whose thresholds are gains: thresholds tuned on modelled drops could silence UEs on
the user's data. A search on the user's data may use the same drops that are scored, which slightly
overstates the rule's score.
"""

import abc
import copy
import functools
import math
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from d2d_baselines.policies.base import Policy, actual_layout
from d2d_baselines.policies.rules import Rule
from d2d_baselines.policies.search import Constants, Grids, Score, scan
from d2d_baselines.policies.stored_constants import matching_preset, stored_constants
from d2d_env import Links, Scenario, batch_env
from d2d_env.channels.episodes import CachedSlot
from d2d_env.channels.randomness import DropRandom, DropStream
from d2d_env.channels.source import DropSource
from d2d_env.game.task import task_of
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.unused import own_models

# A *trial* is the batch of episodes on which a search scores each candidate. See `Trial`.
_MAX_TRIAL_GAINS = 1_000_000  # The maximum number of gains in one slot, over a trial's drops.
_EFFORT_ON_PRESETS = 4  # A trial on a preset has this many times the usual number of UEs.


class _SearchKey(NamedTuple):
    """Everything that the result of a search depends on."""

    rule: type
    objective: str
    scenario_json: str
    data_sha256: str | None


_search_results: dict[_SearchKey, Constants] = {}  # The results of this process's searches.


class TunedRule(Rule):
    """A rule that finds its `constants` when it first acts, unless they are already set."""

    has_tuned_guard = True  # If the rule applies a guard, that guard's margin is tuned.
    own_data: DropSource | None = None  # The user's drops, which replace modelled drops in tuning.
    n_passes = 2  # How many times the search goes over all the constants.

    @abc.abstractmethod
    def tune(self) -> Constants:
        """Search for the best constants in this scenario, and return them."""

    @functools.cached_property
    def constants(self) -> Constants:
        """The stored constants on a preset, and otherwise the result of `tune`."""
        stored = stored_constants(type(self), self.scenario, self.objective)
        if stored and not self.own_data:
            return stored
        if own_models(self.scenario):
            # The scenario has a user's channel model. Skip the cache, whose key holds only that
            # model's name: two different closures can have the same name.
            return self.tune()

        data_sha256 = self.own_data.digest() if self.own_data else None
        key = _SearchKey(type(self), self.objective, self.scenario.model_dump_json(), data_sha256)
        if key not in _search_results:
            _search_results[key] = self.tune()
        return dict(_search_results[key])

    def tune_on(self, drops: DropSource) -> None:
        if drops.digest():  # Only a user's own data has a digest.
            self.own_data = drops

    def guarded(
        self, role: str, observations: Array, actions: Array, give_up_share: float | None = None
    ) -> Array:
        """Apply the task's guard to the actions, with the rule's tuned margin and reserve slots."""
        constants = self.constants
        common_margin = constants.get("rate margin", 0.0)
        margin = constants.get(f"{role} rate margin", common_margin)
        reserve_slots = int(constants.get("reserve", 0))
        guard = task_of(self.scenario).guard(margin, reserve_slots, give_up_share)

        fields = actual_layout(self, role, observations).split(observations)
        return guard(fields, actions)

    def with_constants(self, constants: Constants) -> Self:
        """Return a copy of the rule that plays with these constants."""
        candidate = copy.copy(self)
        candidate.constants = constants
        return candidate

    def n_trial_ues(self, usual: int) -> int:
        """Return how many UEs a trial should have over all its drops, given the usual number."""
        # A preset's constants are searched for once and stored, so that search can take longer.
        if matching_preset(self.scenario) and not self.own_data:
            return usual * _EFFORT_ON_PRESETS
        return usual

    def search(self, score: Score, grids: Grids) -> Constants:
        """Return the best constants that the search finds on these grids."""
        return scan(score, grids, self.n_passes)


class Trial:
    """A batch of episodes that each candidate of a search plays, always on the same drops.

    The batch has about `n_ues` UEs over all its drops, and each episode has `n_steps` steps.
    """

    def __init__(self, rule: TunedRule, n_ues: int, n_steps: int) -> None:
        scenario = rule.scenario
        own_data = rule.own_data
        n_drops = _count_trial_drops(scenario, own_data, n_ues)
        self._env = batch_env(n_drops, scenario, n_steps, autoreset=False)
        self._random = _choose_trial_drops(own_data, n_drops)

        source = own_data or self._env.simulator.source
        slot = source.start(self._random, in_order=True)
        if own_data and own_data.max_steps:
            # A recorded trace is scored on its last steps, so the trial skips ahead to those.
            for _ in range(scenario.max_cycles - n_steps):
                slot = slot.next_slot()
        self._first_slot = CachedSlot(slot)

    def play(self, policy: Policy, n_last: int = 1) -> Iterator[Links]:
        """Play the episodes, and yield the links after each of the last `n_last` steps."""
        simulator = self._env.simulator
        observations = simulator.rows.by_role(simulator.begin(self._first_slot, self._random))
        policy.reset()
        for steps_left in reversed(range(simulator.max_cycles)):
            observations, *_ = self._env.step(policy(observations))
            if steps_left < n_last:
                yield simulator.links


def _count_trial_drops(scenario: Scenario, own_data: DropSource | None, n_ues: int) -> int:
    """Return how many drops have `n_ues` UEs in total, limited by memory and the user's data."""
    wanted_drops = n_ues // scenario.n_ues
    max_drops = _MAX_TRIAL_GAINS // math.prod(scenario.gains_shape)
    n_drops = max(1, min(wanted_drops, max_drops))
    if own_data and own_data.traces is not None:
        return min(n_drops, len(own_data.traces))
    return n_drops


def _choose_trial_drops(own_data: DropSource | None, n_drops: int) -> DropRandom:
    """Return the trial's drops: the first validation drops, or a sample of the user's drops."""
    first_drops = DropStream("validation").take(n_drops, seed=0)
    n_recorded = own_data.n_recorded if own_data else None
    if not n_recorded or n_recorded <= n_drops:
        return first_drops

    # Sample at random: a file may be sorted, so its first drops may be unrepresentative.
    sampled_drops = np.random.default_rng(seed=0).choice(n_recorded, n_drops, replace=False)
    return DropRandom(first_drops.key, sampled_drops)

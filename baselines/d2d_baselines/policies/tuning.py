"""Choosing a rule's constants by a search on validation drops of the scenario's own model."""

import abc
import copy
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Self

from d2d_baselines.policies.base import Policy
from d2d_baselines.policies.rules import Rule
from d2d_env import Links, Scenario, batch_env
from d2d_env.channels.episodes import KeptSlot
from d2d_env.channels.randomness import DropStream
from d2d_env.errors import warn
from d2d_env.scenario.unused import own_models

Constants = dict[str, float]
_MOST_GAINS = 1_000_000
_N_PASSES = 2
_found: dict[tuple[type, str, str], Constants] = {}


class Trial:
    """The same validation drops for each candidate."""

    def __init__(self, scenario: Scenario, n_ues: int, n_steps: int) -> None:
        n_drops = max(
            1, min(n_ues // scenario.n_ues, _MOST_GAINS // math.prod(scenario.gains_shape))
        )
        self._env = batch_env(n_drops, scenario, n_steps, autoreset=False)
        self._random = DropStream("validation").take(n_drops, seed=0)
        self._slot = KeptSlot(self._env.simulator.source.start(self._random, in_order=True))

    def play(self, policy: Policy) -> Links:
        """The last step."""
        simulator = self._env.simulator
        observations = simulator.rows.by_role(simulator.begin(self._slot, self._random))
        while not simulator.is_over:
            observations = self._env.step(policy(observations))[0]
        return simulator.links


def search(score: Callable[[Constants], float], grids: Mapping[str, Sequence[float]]) -> Constants:
    """From the first value of each grid, change one constant at a time."""

    @functools.cache
    def score_of(values: tuple[float, ...]) -> float:
        return score(dict(zip(grids, values, strict=True)))

    best = tuple(grid[0] for grid in grids.values())
    for _ in range(_N_PASSES):
        for place, grid in enumerate(grids.values()):
            best = max(
                [best, *((*best[:place], value, *best[place + 1 :]) for value in grid)],
                key=score_of,
            )
    return dict(zip(grids, best, strict=True))


class TunedRule(Rule):
    """It tunes itself when it first acts, unless `constants` is set before."""

    @functools.cached_property
    def constants(self) -> Constants:
        if own_models(self.scenario):  # Two closures can have one name.
            return self.tune()
        key = (type(self), self.objective, self.scenario.model_dump_json())
        if key not in _found:
            _found[key] = self.tune()
        return dict(_found[key])

    def check_fits(self, scenario: Scenario) -> None:
        super().check_fits(scenario)
        if scenario.max_cycles != self.scenario.max_cycles:
            warn(
                f"This rule is tuned for max_cycles = {self.scenario.max_cycles}, and plays "
                f"{scenario.max_cycles}. Make it for that scenario, or pass its name."
            )

    def having(self, constants: Constants) -> Self:
        candidate = copy.copy(self)
        candidate.constants = constants
        return candidate

    @abc.abstractmethod
    def tune(self) -> Constants: ...

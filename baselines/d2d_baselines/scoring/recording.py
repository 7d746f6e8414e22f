"""`Recording`: chooses a simulator's drops, and records the powers sent on them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from d2d_baselines.scoring.drop_set import Chunk, DropSet
from d2d_baselines.scoring.wrapped_env import scenario_differences
from d2d_env import InputError
from d2d_env.channels.episodes import Slot
from d2d_env.channels.randomness import DropRandom
from d2d_env.game.simulator import Simulator
from d2d_env.game.state import State
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.unused import own_models

_MAX_RESETS = 100
_CLIPPING_THRESHOLD = 1 + 1e-6


def early_end_error(n_played: int, n_steps: int) -> InputError:
    """Return the error for an episode that a wrapper ended after `n_played` steps."""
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


class Recording:
    """A record of one episode in each environment copy of a simulator. Later episodes are ignored.

    Args:
        simulator: The simulator whose `recorder` this will be.
        drop_set: Where the drops come from.
        drops: The index of the drop that each copy plays.
        drawn_chunk: An existing chunk, which is reused if it holds exactly these drops.

    Attributes:
        n_played: How many steps have been played.
        sent_w: The powers of each step, (copies, K, links).
        n_clipped: How many of each link's actions lay outside [-1, 1], (copies, all links).
        last_gains: The gains of the last step, (copies, K, links, links).
    """

    def __init__(
        self,
        simulator: Simulator,
        drop_set: DropSet,
        drops: Array,
        drawn_chunk: Chunk | None = None,
    ) -> None:
        self.simulator = simulator
        self._drop_set = drop_set
        self._random = drop_set.random_of(drops)
        self._drawn_chunk = drawn_chunk
        self._n_steps = drop_set.scenario.max_cycles
        self._n_resets = 0
        self.n_played = 0
        self.sent_w: list[Array] = []
        n_links = np.prod(drop_set.scenario.powers_shape)
        self.n_clipped = np.zeros((len(drops), n_links), np.int32)

    @property
    def is_over(self) -> bool:
        return self.n_played == self._n_steps

    @property
    def seed_for_wrappers(self) -> int:
        return int(self._random.uniform("wrappers")[0] * 2**31)

    def next_drops(self, options: Mapping[str, Any]) -> tuple[Slot, DropRandom]:
        """Return the drops' first slot and random numbers. The simulator calls this on reset."""
        self._n_resets += 1
        if self.n_played and not self.is_over:
            raise early_end_error(self.n_played, self._n_steps)
        if self._wrapper_overrides_episode(options):
            raise InputError(
                "A wrapper chooses the drops, the scenario or max_cycles at each reset, and every "
                "policy must play the same. Pass the environment without that wrapper, and any "
                "drops of your own as gains=."
            )
        # A user's channel model may have state that resets only when a drop is drawn, so redraw.
        drawn_chunk = None if own_models(self._drop_set.scenario) else self._drawn_chunk
        if drawn_chunk and np.array_equal(drawn_chunk.random.drops, self._random.drops):
            return drawn_chunk.start, drawn_chunk.random
        return self._drop_set.start(self._random), self._random

    def _wrapper_overrides_episode(self, options: Mapping[str, Any]) -> bool:
        """Return whether a wrapper has picked the drops, the scenario or the episode's length."""
        scenario = self.simulator.scenario
        return (
            options.get("gains") is not None
            or self._n_resets > _MAX_RESETS  # A wrapper may filter drops by resetting.
            or bool(scenario_differences(self._drop_set.scenario, scenario))
            or self.simulator.options.episode_length(scenario) != self._n_steps
        )

    def observe(self, step: int, state: State, rows: Array) -> None:
        """Record one step. Step 0 is the reset, in which nothing is sent."""
        if step and not self.is_over:
            self.n_played += 1
            self.sent_w.append(state.links.powers_w)
            self.n_clipped += np.abs(self.simulator.last_actions) > _CLIPPING_THRESHOLD
            self.last_gains = state.links.gains

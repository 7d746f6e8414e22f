"""`PowersFile`: a file of powers that stands in for a policy, on the drops it was computed for."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from d2d_env import InputError, Scenario
from d2d_env.channels.source import DropSource
from d2d_env.files.powers_file import load_powers
from d2d_env.inputs.arrays import Array
from d2d_env.physics.links import measure_batch

_FEWEST_DROPS_TO_TELL, _MOST_GAINS_TO_TELL = 50, 5_000_000
_CLEAR_LEAD = 4.0  # In standard errors.


class PowersFile(NamedTuple):
    path: Path
    declaration: str | None  # What follows the file's name: see powers_file.py.

    def load(self, source: DropSource, is_repeat: bool = False) -> Array:
        """Watts for each of the source's recorded gains, (drop, slot, K, links)."""
        if source.traces is None:
            raise self.needs_its_gains()
        powers_w, are_for_these_gains = load_powers(self.path, self.declaration, source.traces)
        slot = 0 if source.scenario.pilots or source.is_static else 1  # The first that is played.
        played = (source.traces[:, slot], powers_w[:, slot])
        if not (are_for_these_gains or is_repeat) and _seem_unrelated(source.scenario, *played):
            raise InputError(
                f"The powers in {self.path} do no better on their own drops than on others, so "
                "they seem to be for other drops, or in another order. If they are for these, as "
                "random powers may be, save the array `gains` in the same file."
            )
        return powers_w

    def needs_its_gains(self) -> InputError:
        return InputError(
            f"{self.path} holds powers for certain drops. Score it on those, with gains= or with "
            "`d2d bench --gains FILE`."
        )


def _seem_unrelated(scenario: Scenario, gains: Array, powers_w: Array) -> bool:
    """Whether powers that vary by drop achieve the same on other drops as on their own."""
    n_drops = min(len(gains), max(_FEWEST_DROPS_TO_TELL, _MOST_GAINS_TO_TELL // gains[0].size))
    gains, powers_w = (np.ascontiguousarray(each[:n_drops]) for each in (gains, powers_w))
    if n_drops < _FEWEST_DROPS_TO_TELL or np.allclose(powers_w, powers_w[0], atol=0):
        return False
    own = measure_batch(scenario, gains, powers_w)
    # Far from their own, since neighbouring drops may be alike.
    others = measure_batch(scenario, gains, np.roll(powers_w, n_drops // 2, axis=0))
    for name in ("rate", "ee", "qos_met"):
        lead = getattr(own, name).sum(axis=1) - getattr(others, name).sum(axis=1)
        if abs(lead.mean()) > _CLEAR_LEAD * lead.std() / np.sqrt(n_drops):
            return False
    return True

"""`PowersFile`: precomputed powers, which are scored like a policy on their recorded drops."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from d2d_env import InputError, Scenario
from d2d_env.channels.source import DropSource
from d2d_env.files.powers_file import load_powers
from d2d_env.inputs.arrays import Array
from d2d_env.physics.links import measure_batch

# The settings of the statistical test in `_seem_unrelated`.
_MIN_TESTED_DROPS = 50  # With fewer drops, the test is skipped.
_MAX_TESTED_GAINS = 5_000_000  # Limits the number of drops that are tested.
_SIGNIFICANT_STANDARD_ERRORS = 4.0  # A larger mean difference is not put down to chance.


class PowersFile(NamedTuple):
    """A user's file of powers, which is read once its drops are known."""

    path: Path
    declaration: str | None  # Any axes and unit typed after the path. See powers_file.py.

    def load(self, source: DropSource, is_repeat: bool = False) -> Array:
        """Return the powers in watts for the source's recorded gains, (drop, slot, K, links).

        Raise if the powers seem to be for other drops. Set `is_repeat` to skip that check when
        repeating a stored run.
        """
        if source.traces is None:
            raise self.missing_gains_error()
        powers_w, file_has_these_gains = load_powers(self.path, self.declaration, source.traces)
        if file_has_these_gains or is_repeat:
            return powers_w

        # With changing gains and no pilots, the reset uses slot 0, so the first step is in slot 1.
        first_played_slot = 0 if source.scenario.pilots or source.is_static else 1
        played_gains = source.traces[:, first_played_slot]
        played_powers_w = powers_w[:, first_played_slot]
        if _seem_unrelated(source.scenario, played_gains, played_powers_w):
            raise InputError(
                f"The powers in {self.path} do no better on their own drops than on others, so "
                "they seem to be for other drops, or in another order. If they are for these, as "
                "random powers may be, save the array `gains` in the same file."
            )
        return powers_w

    def missing_gains_error(self) -> InputError:
        """Return the error to raise when the file is scored without recorded gains."""
        return InputError(
            f"{self.path} holds powers for certain drops. Score it on those, with gains= or with "
            "`d2d bench --gains FILE`."
        )


def _seem_unrelated(scenario: Scenario, gains: Array, powers_w: Array) -> bool:
    """Return whether the powers perform equally well when they are paired with the wrong drops.

    Return False if there are too few drops to tell, or if the powers do not vary by drop.
    """
    max_drops = max(_MIN_TESTED_DROPS, _MAX_TESTED_GAINS // gains[0].size)
    n_drops = min(len(gains), max_drops)
    gains = np.ascontiguousarray(gains[:n_drops])
    powers_w = np.ascontiguousarray(powers_w[:n_drops])
    if n_drops < _MIN_TESTED_DROPS or np.allclose(powers_w, powers_w[0], atol=0):
        return False

    # Pair each drop with the powers of a distant drop, since consecutive drops may be alike.
    shifted_powers_w = np.roll(powers_w, n_drops // 2, axis=0)
    matched = measure_batch(scenario, gains, powers_w)
    shifted = measure_batch(scenario, gains, shifted_powers_w)
    for metric in ("rate", "ee", "qos_met"):
        difference = getattr(matched, metric).sum(axis=1) - getattr(shifted, metric).sum(axis=1)
        threshold = _SIGNIFICANT_STANDARD_ERRORS * difference.std() / np.sqrt(n_drops)
        if abs(difference.mean()) > threshold:
            return False
    return True

"""`ExportedPolicy`: what `d2d_train.as_policy` returns."""

import copy
import os
from pathlib import Path
from typing import Self

from d2d_baselines.policies.trained.folder import CURVE_FILE, SavedPolicy, policy_files
from d2d_baselines.policies.trained.trained_policy import TrainedPolicy
from d2d_env import InputError, Scenario
from d2d_env.files.output import claim_folder


class ExportedPolicy(TrainedPolicy):
    """Another library's model, converted to NumPy. It plays the same before and after saving."""

    def __init__(self, saved: SavedPolicy) -> None:
        self.saved = saved
        self._set_up(saved.scenario, seed=0)

    def _set_up(self, scenario: Scenario, seed: int | None) -> None:
        """Initialise the `TrainedPolicy` for this scenario, with a blank memory."""
        saved = self.saved
        super().__init__(scenario, saved.players, seed, saved.distribution(), saved.learners)

    def policy_for(self, scenario: Scenario, seed: int | None) -> Self:
        """Return a copy of the policy that plays this scenario, with a separate, blank memory."""
        policy = copy.copy(self)
        policy._set_up(scenario, seed)
        return policy

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Save the policy for `make_policy` and `--policy`, with no code and no pickle.

        Args:
            folder: A new or empty folder, or one that holds only the model's learning curve.

        Returns:
            That folder's path.
        """
        with claim_folder(Path(folder), "policy") as out:
            other_files = set(out.visible_names()) - {CURVE_FILE}
            if other_files:
                raise InputError(
                    f"{folder} is not empty, and nothing is overwritten. Choose a new folder."
                )
            out.write(policy_files(self.saved))
        return Path(folder)

"""The scenarios of a training run's `mix`."""

from d2d_env import PRESETS, Scenario, load_scenario
from d2d_env.inputs.plugins import moved_files


def _changes_in(entry: str) -> dict[str, str]:
    parts = [part.partition("=") for part in entry.replace(",", " ").split()]
    return {name: value for name, _, value in parts} if all(part[1] for part in parts) else {}


def mixed_scenario(entry: str, base: Scenario) -> Scenario:
    """An entry of a `mix`: a preset, a file, or changes to `base` such as "n_pairs=40"."""
    if changes := _changes_in(entry):
        return base.replace(**changes)
    return load_scenario(moved_files.get(entry, entry))


def names_a_file(entry: str) -> bool:
    return not _changes_in(entry) and entry not in PRESETS

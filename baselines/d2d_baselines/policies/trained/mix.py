"""The training setting `mix`: a list of scenarios that a run cycles through.

Each entry is a preset's name, the path of a scenario file, or changes to the run's own scenario
such as "n_pairs=40".
"""

import re
from collections.abc import Iterable
from pathlib import Path

from d2d_env import PRESETS, InputError, Scenario, load_scenario
from d2d_env.inputs.plugins import moved_files
from d2d_env.scenario.values import with_watts_unit

_RANGE_OF_VALUES = re.compile(r"=[\d.]+:[\d.]")  # Matches a range, as in "n_pairs=10:40".
_FIELD_AND_VALUE = re.compile(r"(\w+)=([^\s,]+)")


def mixed_scenario(entry: str, base: Scenario) -> Scenario:
    """Return the scenario that an entry of a mix names. Any changes are made to `base`."""
    changes = _parse_changes(entry)
    if changes and not _RANGE_OF_VALUES.search(entry):
        return base.replace(**changes)
    _refuse_several_values(entry)
    return load_scenario(moved_files.get(entry, entry))


def names_a_file(entry: str) -> bool:
    """Return whether an entry of a mix is the path of a scenario file."""
    return not _parse_changes(entry) and entry not in PRESETS


def upgrade_mix(entries: Iterable[str]) -> list[str]:
    """Return an older format's mix, with "W" appended to any power that could be read as dBm."""

    def with_unit(change: re.Match[str]) -> str:
        field, value = change.groups()
        return f"{field}={with_watts_unit(field, value)}"

    return [_FIELD_AND_VALUE.sub(with_unit, entry) for entry in entries]


def _parse_changes(entry: str) -> dict[str, str]:
    """Parse an entry such as "n_pairs=40, n_cells=2". Return {} for a preset's name or a path."""
    changes = {}
    for word in entry.replace(",", " ").split():
        field, equals_sign, value = word.partition("=")
        if not equals_sign:
            return {}
        changes[field] = value
    return changes


def _refuse_several_values(entry: str) -> None:
    """Raise for an entry that gives a field several values, such as "n_pairs=10,40"."""
    field, _, values = entry.partition("=")
    if field.strip() in Scenario.model_fields and values and not Path(entry).exists():
        first_value = values.replace(":", ",").split(",")[0]
        raise InputError(
            f"The mix entry {entry!r} must give each field one value. Repeat the option for each: "
            f"--mix {field}={first_value} --mix {field}=..."
        )

"""Turning the commands' shared options into a scenario, and loading the user's own data."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from d2d_cli.console import note
from d2d_env import InputError, Positions, Scenario, load_gains, load_scenario
from d2d_env.channels.source import DropSource
from d2d_env.errors import counted
from d2d_env.files.export_header import read_export_header
from d2d_env.files.positions_file import read_positions
from d2d_env.inputs.arrays import Array
from d2d_env.inputs.fields_file import field_name
from d2d_env.scenario.presets import ScenarioLike
from d2d_env.scenario.unused import refuse_unused, unused_fields

# The shape of a file of gains or positions determines these fields.
_SIZE_FIELDS = ("n_pairs", "n_cellular", "n_channels", "n_cells")


def split_assignment(flag: str, text: str) -> tuple[str, str]:
    """Split FIELD=VALUE into the field and the value. `flag` is used only in the error message."""
    name, equals, value = text.partition("=")
    if not (equals and name.strip() and value.strip()):
        raise InputError(f"{flag} {text!r}: write FIELD=VALUE, as in {flag} n_pairs=8.")
    return field_name(name), value.strip()


def parse_changes(assignments: list[str] | None) -> dict[str, Any]:
    """Return the values of the `--set` arguments, by field.

    Values are left as text for `Scenario` to parse. A value in brackets, such as [0.1,0.2], becomes
    a list.
    """
    changes: dict[str, Any] = {}
    for assignment in assignments or []:
        field, value = split_assignment("--set", assignment)
        is_list = value.startswith("[") and value.endswith("]")
        changes[field] = value[1:-1].split(",") if is_list else value
    return changes


def read_scenario(scenario: ScenarioLike | None, assignments: list[str] | None) -> Scenario:
    """Return the scenario that `--scenario` names, with the `--set` changes applied."""
    return load_scenario(scenario or "paper").replace(**parse_changes(assignments))


@dataclass(frozen=True)
class DataFiles:
    """The user's file of gains or positions, if any, and the options for reading it.

    `unit`, `variable`, `axes` and `trace` describe the file of gains, as in `load_gains`.
    """

    gains: Path | None = None
    unit: str | None = None
    variable: str | None = None
    axes: str | None = None
    trace: bool = False
    positions: Path | None = None
    reads_heights: bool = True  # False only to repeat a stored run that ignored heights.

    def load(self, scenario: Scenario) -> tuple[Array | None, Positions | None]:
        """Return the user's gains and positions. At least one of the two is None."""
        if self.gains is not None:
            if self.positions is not None:
                raise InputError("Give --gains or --positions, not both.")
            gains = load_gains(
                self.gains,
                scenario=scenario,
                unit=self.unit,
                variable=self.variable,
                axes=self.axes,
                trace=self.trace,
            )
            return gains, None

        if self.unit or self.variable or self.axes or self.trace:
            raise InputError("--trace and the --gains-... options need --gains FILE.")
        if self.positions is not None:
            return None, read_positions(self.positions, scenario, self.reads_heights)
        return None, None

    def open(
        self,
        requested_scenario: ScenarioLike | None,
        assignments: list[str] | None = None,
        allows_unused: bool = False,
    ) -> DropSource:
        """Return the drops to play, and tell the user what was read.

        Args:
            requested_scenario: A preset, a file or a scenario. If it is None and the gains file
                is from `d2d export`, the scenario stored in that file is used.
            assignments: The arguments of `--set`.
            allows_unused: Whether to accept an assignment that has no effect.
        """
        export_header = None
        if self.gains and not requested_scenario:
            export_header = read_export_header(self.gains)
        base = export_header.scenario if export_header else requested_scenario
        scenario = read_scenario(base, assignments)
        gains, positions = self.load(scenario)

        changed_fields = parse_changes(assignments).keys()
        if not allows_unused:
            has_gains = gains is not None
            has_positions = positions is not None
            refuse_unused(changed_fields, unused_fields(scenario, has_gains, has_positions))

        source = DropSource(scenario, gains, positions)
        _check_sizes_agree(changed_fields, requested=scenario, file_scenario=source.scenario)

        self._note_contents(source)
        if self.gains or self.positions:
            noise_is_from_file = export_header is not None and "noise_power_w" not in changed_fields
            _note_noise(source.scenario.noise_power_w, noise_is_from_file)
        return source

    def _note_contents(self, source: DropSource) -> None:
        """Tell the user the file's number of drops, episodes or layouts, and its network's size."""
        size = _describe_size(source.scenario)
        if source.traces is not None:
            n_drops, n_slots = source.traces.shape[:2]
            if n_slots == 1:
                contents = counted(n_drops, "drop")
            else:
                contents = f"{counted(n_drops, 'episode')} of {n_slots} slots"
            note(f"{self.gains}: {contents} of {size}.")

        if source.positions is not None:
            n_layouts = len(source.positions.transmitters_m)
            note(f"{self.positions}: {n_layouts:,} layouts of {size}.")
        if not self.reads_heights:
            note("Its heights are left out, as they were when this run was stored.")


def _check_sizes_agree(
    changed_fields: Collection[str], requested: Scenario, file_scenario: Scenario
) -> None:
    """Raise if `--set` gives a number of UEs, channels or cells that the file contradicts."""
    for field in _SIZE_FIELDS:
        size_in_file = getattr(file_scenario, field)
        if field in changed_fields and size_in_file != getattr(requested, field):
            raise InputError(f"The file has {field} = {size_in_file}. Remove that --set.")


def _describe_size(scenario: Scenario) -> str:
    """Return a phrase such as "5 pairs on 3 channels, and one cell"."""
    if scenario.n_cells == 0:
        cells = "with no cell"
    elif scenario.n_cells == 1:
        cells = "and one cell"
    else:
        cells = f"and {scenario.n_cells} cells"

    pairs = counted(scenario.n_pairs, "pair")
    channels = counted(scenario.n_channels, "channel")
    return f"{pairs} on {channels}, {cells}"


def _note_noise(noise_w: float, noise_is_from_file: bool) -> None:
    origin = "the file's" if noise_is_from_file else "the scenario's"
    noise_dbm = 10 * math.log10(noise_w) + 30
    note(f"The noise is {origin}: {noise_w:.3g} W, or {noise_dbm:.1f} dBm.")

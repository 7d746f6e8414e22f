"""From the shared options to a scenario and a user's own data."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from d2d_cli.console import note
from d2d_env import (
    PRESETS,
    InputError,
    Positions,
    Scenario,
    load_gains,
    load_scenario,
)
from d2d_env.channels.source import DropSource
from d2d_env.errors import counted
from d2d_env.files.array_file import read_export_header
from d2d_env.files.positions_file import read_positions
from d2d_env.inputs.arrays import Array
from d2d_env.inputs.fields_file import field_name
from d2d_env.scenario.presets import ScenarioLike
from d2d_env.scenario.unused import refuse_unused, unused_fields


def split_assignment(flag: str, text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (equals and name.strip() and value.strip()):
        raise InputError(f"{flag} {text!r}: write FIELD=VALUE, as in {flag} n_pairs=8.")
    return field_name(name), value.strip()


def parse_changes(assignments: list[str] | None) -> dict[str, Any]:
    """Values stay text for `Scenario` to read. A list takes brackets: [0.1,0.2]."""
    changes: dict[str, Any] = {}
    for name, value in (split_assignment("--set", text) for text in assignments or []):
        is_list = value.startswith("[") and value.endswith("]")
        changes[name] = value[1:-1].split(",") if is_list else value
    return changes


def read_scenario(scenario: ScenarioLike | None, assignments: list[str] | None) -> Scenario:
    return load_scenario(scenario or "paper").replace(**parse_changes(assignments))


@dataclass(frozen=True)
class DataFiles:
    """Where a user's own network is, and how to read it."""

    gains: Path | None = None
    unit: str | None = None
    variable: str | None = None
    axes: str | None = None
    trace: bool = False
    positions: Path | None = None
    reads_heights: bool = True  # A run of an earlier release did not.

    def load(self, scenario: Scenario) -> tuple[Array | None, Positions | None]:
        if self.gains is None:
            if self.unit or self.variable or self.axes or self.trace:
                raise InputError("--trace and the --gains-... options need --gains FILE.")
            if self.positions is None:
                return None, None
            return None, read_positions(self.positions, scenario, self.reads_heights)
        if self.positions:
            raise InputError("Give --gains or --positions, not both.")
        how: dict[str, Any] = {n: getattr(self, n) for n in ("unit", "variable", "axes", "trace")}
        return load_gains(self.gains, scenario=scenario, **how), None

    def open(
        self,
        name: ScenarioLike | None,
        assignments: list[str] | None = None,
        allows_unused: bool = False,
    ) -> DropSource:
        """The drops to play. It says what it read.

        An assignment that has no effect is refused, unless `allows_unused`.
        """
        exported = None if name or not self.gains else read_export_header(self.gains)
        scenario = read_scenario(exported.scenario if exported else name, assignments)
        (gains, positions), changed = self.load(scenario), parse_changes(assignments).keys()
        if not allows_unused:
            refuse_unused(
                changed, unused_fields(scenario, gains is not None, positions is not None)
            )
        source = DropSource(scenario, gains, positions)
        found = source.scenario
        for field in {"n_pairs", "n_cellular", "n_channels", "n_cells"} & changed:
            if getattr(found, field) != getattr(scenario, field):
                raise InputError(
                    f"The file has {field} = {getattr(found, field)}. Drop that --set."
                )
        size = f"of {counted(found.n_pairs, 'pair')} on {counted(found.n_channels, 'channel')}"
        size += {0: ", with no cell", 1: ", and one cell"}.get(
            found.n_cells, f", and {found.n_cells} cells"
        )
        if source.traces is not None:
            n_drops, n_slots = source.traces.shape[:2]
            episodes = f"{counted(n_drops, 'episode')} of {n_slots} slots"
            note(f"{self.gains}: {counted(n_drops, 'drop') if n_slots == 1 else episodes} {size}.")
        if source.positions is not None:
            note(f"{self.positions}: {len(source.positions.transmitters_m):,} layouts {size}.")
        if not self.reads_heights:
            note("Its heights are left out, as they were when this run was stored.")
        if self.gains or self.positions:
            noise_w, whose = (
                found.noise_power_w,
                "the file's" if exported and "noise_power_w" not in changed else "the scenario's",
            )
            note(
                f"The noise is {whose}: {noise_w:.3g} W, or {10 * math.log10(noise_w) + 30:.1f} "
                "dBm."
            )
        return source


def _short(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.4g}" if value % 1 else f"{value:.12g}"
    return f"{value!s:.40}"


def describe_network(scenario: Scenario) -> str:
    n_cellular = scenario.n_ues - scenario.n_pairs
    ues = [counted(scenario.n_pairs, "D2D pair" if scenario.n_cells else "link")]
    ues += [counted(n_cellular, "cellular UE")] if n_cellular else []
    cells = f" in {scenario.n_cells} cells" if scenario.n_cells > 1 else ""
    return f"{' and '.join(ues)}{cells} on {counted(scenario.n_channels, 'channel')}"


def name_scenario(source: DropSource) -> str:
    """The nearest preset, and how the scenario differs from it."""
    values = source.scenario.model_dump(mode="json")
    differences = {
        name: [
            f"{field}={_short(values[field])}"
            for field, value in preset
            if values[field] != value and field != "n_cellular"
        ]
        for name, preset in PRESETS.items()
    }
    name = min(differences, key=lambda name: len(differences[name]))
    own = []
    if source.traces is not None:
        own.append("own gains")
    if source.positions is not None:
        own.append("own positions")
    return f"{name} with {', '.join(own + differences[name])}" if own or differences[name] else name

"""The line above a benchmark's tables, which says what was played."""

from d2d_env import PRESETS, Scenario
from d2d_env.channels.source import DropSource
from d2d_env.errors import counted


def benchmark_heading(source: DropSource, n_drops: int, seed: int) -> str:
    """Return a line that names the scenario, the size of its network, and the drops."""
    drops = counted(n_drops, "random drop" if source.traces is None else "drop")
    return f"{_name_scenario(source)}: {_describe_network(source.scenario)}. {drops}, seed {seed}."


def _name_scenario(source: DropSource) -> str:
    """Return the most similar preset's name, followed by any differences from that preset."""
    changes_by_preset = {name: _changes_from(PRESETS[name], source.scenario) for name in PRESETS}
    nearest = min(changes_by_preset, key=lambda name: len(changes_by_preset[name]))

    differences = []
    if source.traces is not None:
        differences.append("own gains")
    if source.positions is not None:
        differences.append("own positions")
    differences += changes_by_preset[nearest]

    if not differences:
        return nearest
    return f"{nearest} with {', '.join(differences)}"


def _changes_from(preset: Scenario, scenario: Scenario) -> list[str]:
    """Return FIELD=VALUE for each field in which the scenario differs from the preset."""
    values = scenario.model_dump(mode="json")
    changes = []
    for field, preset_value in preset:
        # Skip n_cellular, which is another name for n_channels, so a change is listed only once.
        if values[field] != preset_value and field != "n_cellular":
            changes.append(f"{field}={_short_text(values[field])}")
    return changes


def _short_text(value: object) -> str:
    """Format a float to 4 significant digits (12 if whole). Cut other values to 40 characters."""
    if not isinstance(value, float):
        return f"{value!s:.40}"
    return f"{value:.12g}" if value.is_integer() else f"{value:.4g}"


def _describe_network(scenario: Scenario) -> str:
    """Return a phrase such as "5 D2D pairs and 3 cellular UEs on 3 channels"."""
    phrase = counted(scenario.n_pairs, "D2D pair" if scenario.n_cells else "link")
    n_cellular = scenario.n_ues - scenario.n_pairs
    if n_cellular:
        phrase += f" and {counted(n_cellular, 'cellular UE')}"
    if scenario.n_cells > 1:
        phrase += f" in {scenario.n_cells} cells"
    return f"{phrase} on {counted(scenario.n_channels, 'channel')}"

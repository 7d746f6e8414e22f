"""A scenario as a commented file to edit."""

import json

from d2d_env.inputs.fields_file import VERSION
from d2d_env.scenario.fields import Scenario


def scenario_text(scenario: Scenario, file_format: str = "toml") -> str:
    values = scenario.model_dump(mode="json") | scenario.given_with_bandwidth
    del values["n_channels" if scenario.n_cells else "n_cellular"]  # One number, so one line.
    if file_format == "json":
        return json.dumps({"version": VERSION, **values}, indent=2) + "\n"
    separator = " = " if file_format == "toml" else ": "
    lines = [
        "# A d2d-env scenario. A field left out takes the paper's value.",
        '# A power is in watts, or is text with a unit: "23 dBm", "200 mW".',
        f"version{separator}{VERSION}",
        "",
    ]
    for name, value in values.items():
        setting = (
            f"# {name}{separator}180e3"
            if value is None
            else f"{name}{separator}{json.dumps(value)}"
        )
        lines.append(f"{setting:<36}  # {Scenario.model_fields[name].description}")
    return "\n".join(lines) + "\n"

"""The text of a scenario file, with comments that help a user to edit it."""

import json
from typing import Any

from d2d_env.inputs.fields_file import VERSION
from d2d_env.scenario.fields import Scenario

_SETTING_WIDTH = 36  # Settings are padded to this width, so that their comments line up.
_EXAMPLE_BANDWIDTH_HZ = "180e3"


def scenario_text(scenario: Scenario, file_format: str = "toml") -> str:
    """Return the scenario as the text of a "toml", "yaml" or "json" file. JSON has no comments."""
    values = scenario.model_dump(mode="json") | scenario.given_with_bandwidth
    # `n_channels` and `n_cellular` are two names for one number, so only one of them is written.
    redundant_field = "n_channels" if scenario.n_cells else "n_cellular"
    del values[redundant_field]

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
        lines.append(_commented_setting(name, separator, value))
    return "\n".join(lines) + "\n"


def _commented_setting(name: str, separator: str, value: Any) -> str:
    """Return one field's line, with the field's description as a comment."""
    if value is None:  # Only the bandwidth can be unset. Its line is an example, commented out.
        setting = f"# {name}{separator}{_EXAMPLE_BANDWIDTH_HZ}"
    else:
        setting = f"{name}{separator}{json.dumps(value)}"
    description = Scenario.model_fields[name].description
    return f"{setting.ljust(_SETTING_WIDTH)}  # {description}"

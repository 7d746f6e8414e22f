"""The options that commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option


def _data_option(flag: str, text: str, metavar: str | None = None) -> Any:
    return Option(flag, help=text, metavar=metavar, rich_help_panel="Your own network")


Scenario = Annotated[
    str | None,
    Option("--scenario", help="A preset, or a TOML, JSON or YAML file.", show_default="paper"),
]
Set = Annotated[
    list[str] | None,
    Option("--set", metavar="FIELD=VALUE", help="Change a scenario field. Repeatable."),
]
Seed = Annotated[int, Option("--seed", min=0, help="The same seed gives the same result.")]
Objective = Annotated[
    str | None, Option("--objective", help="ee, or rate for the sum rate.", show_default="ee")
]
# Without a metavar, the help would show "--json <bool>", as if it took a value.
Json = Annotated[bool, Option("--json", metavar="", help="Print the result as JSON.")]
All = Annotated[bool, Option("--all", metavar="", help="Show every policy and every column.")]
Drops = Annotated[
    int | None,
    Option("--drops", min=1, max=100_000_000, help="Drops to play.", show_default="1000"),
]
Policies = Annotated[
    list[str] | None,
    Option(
        "--policy",
        metavar="[LABEL=]POLICY",
        help="A name, a trained folder, or file.py:name: a Policy, a policy with make_env, or "
        "an allocator. Repeatable. LABEL=POLICY names its row, and runs with one label are pooled.",
        show_default="built-in ones",
    ),
]
Gains = Annotated[
    Path | None, _data_option("--gains", "Gains in a .npy, .npz, .mat, .h5 or .csv file.")
]
GainsUnit = Annotated[str | None, _data_option("--gains-unit", "linear, db, loss-db or amplitude.")]
GainsVariable = Annotated[str | None, _data_option("--gains-variable", "Which array to read.")]
GainsAxes = Annotated[
    str | None,
    _data_option("--gains-axes", "The file's axes, such as drop,channel,tx,rx or drop,tx*rx."),
]
Powers = Annotated[
    list[str] | None,
    _data_option(
        "--powers",
        "Score a file of powers on the drops of --gains, as in mine.mat:drop,channel,link:W. "
        "Repeatable.",
        "[LABEL=]FILE[:NAME]:AXES:UNIT",
    ),
]
Trace = Annotated[
    bool, _data_option("--trace", "Cut the slots, or else the first axis, into episodes.", "")
]
Positions = Annotated[
    Path | None, _data_option("--positions", "Positions in a .csv or .xlsx file.")
]

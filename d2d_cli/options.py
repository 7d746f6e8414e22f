"""The options that commands share, each as an annotation from which Typer makes a flag."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

DEFAULT_N_DROPS = 1000

# The metavar for a boolean flag. Without it, the help shows "--json <bool>", as if the flag took a
# value.
NO_VALUE = ""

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
Json = Annotated[bool, Option("--json", metavar=NO_VALUE, help="Print the result as JSON.")]
All = Annotated[bool, Option("--all", metavar=NO_VALUE, help="Show every policy and every column.")]
Drops = Annotated[
    int | None,
    Option(
        "--drops", min=1, max=100_000_000, help="Drops to play.", show_default=str(DEFAULT_N_DROPS)
    ),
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


def _data_option(flag: str, help_text: str, metavar: str | None = None) -> Any:
    """Return an option that the help lists under "Your own network"."""
    return Option(flag, help=help_text, metavar=metavar, rich_help_panel="Your own network")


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
        metavar="[LABEL=]FILE[:NAME]:AXES:UNIT",
    ),
]
Trace = Annotated[
    bool,
    _data_option(
        "--trace", "Cut the slots, or else the first axis, into episodes.", metavar=NO_VALUE
    ),
]
Positions = Annotated[
    Path | None, _data_option("--positions", "Positions in a .csv or .xlsx file.")
]

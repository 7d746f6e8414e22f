"""The command `d2d scenario`, which lists the presets, or prints or saves one scenario."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from d2d_cli import options

_FILE_FORMATS = ("toml", "yaml", "yml", "json")
_LISTED_FIELDS = ("task", "n_pairs", "n_cells", "n_channels", "placement", "path_loss")
_MAX_CELL_WIDTH = 9


def show_scenario(
    name: Annotated[
        str | None, Argument(help="A preset or a file. None lists the presets.")
    ] = None,
    changes: options.Set = None,
    out: Annotated[Path | None, Option(help="A new .toml, .yaml or .json file.")] = None,
    as_json: options.Json = False,
) -> None:
    """List the presets, or print one as a commented file to edit."""
    if name or changes or out:
        _print_or_save(name, changes, out, as_json)
    else:
        _list_presets(as_json)


def _print_or_save(
    name: str | None, changes: list[str] | None, out: Path | None, as_json: bool
) -> None:
    """Print one scenario, or save it in the new file `out`, whose suffix sets the format."""
    from d2d_cli.inputs import read_scenario
    from d2d_env import InputError
    from d2d_env.files.output import claim_file
    from d2d_env.files.scenario_file import scenario_text

    scenario = read_scenario(name, changes)
    if out is None:
        print(scenario_text(scenario, "json" if as_json else "toml"), end="")
        return

    file_format = out.suffix[1:].lower()
    if as_json and file_format != "json":
        raise InputError(f"--json and --out {out} name two formats. Leave --json out.")
    if file_format not in _FILE_FORMATS:
        raise InputError(f"--out {out}: give a new file that ends in .toml, .yaml or .json.")

    with claim_file(out, "scenario") as output:
        if out.exists():
            raise InputError(f"--out {out} exists, and is kept. Give a new file.")
        output.replace(out.name, scenario_text(scenario, file_format))


def _list_presets(as_json: bool) -> None:
    """Print every field of every preset as JSON, or a few fields of each preset as a table."""
    from d2d_cli import console
    from d2d_env import PRESETS

    if as_json:
        presets = {name: preset.model_dump(mode="json") for name, preset in PRESETS.items()}
        console.show_json(presets)
        return

    header = ["preset", *(f" {field}" for field in _LISTED_FIELDS)]
    rows = []
    for name, preset in PRESETS.items():
        cells = [str(getattr(preset, field))[:_MAX_CELL_WIDTH] for field in _LISTED_FIELDS]
        rows.append([name, *cells])
    console.show_table(header, rows)
    console.note("To edit one: d2d scenario urban --out mine.toml")

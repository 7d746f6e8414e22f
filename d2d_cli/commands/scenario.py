from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from d2d_cli import options


def show_scenario(
    name: Annotated[
        str | None, Argument(help="A preset or a file. None lists the presets.")
    ] = None,
    changes: options.Set = None,
    out: Annotated[Path | None, Option(help="A new .toml, .yaml or .json file.")] = None,
    as_json: options.Json = False,
) -> None:
    """List the presets, or print one as a commented file to edit."""
    from d2d_cli import console
    from d2d_cli.inputs import read_scenario
    from d2d_env import PRESETS, InputError
    from d2d_env.files.output import claim_file
    from d2d_env.files.scenario_file import scenario_text

    if name or changes or out:
        scenario = read_scenario(name, changes)
        if out is None:
            print(scenario_text(scenario, "json" if as_json else "toml"), end="")
        elif as_json and out.suffix.lower() != ".json":
            raise InputError(f"--json and --out {out} name two formats. Leave --json out.")
        elif out.suffix.lower() not in (".toml", ".yaml", ".yml", ".json"):
            raise InputError(f"--out {out}: give a new file that ends in .toml, .yaml or .json.")
        else:
            with claim_file(out, "scenario") as output:
                if out.exists():
                    raise InputError(f"--out {out} exists, and is kept. Give a new file.")
                output.replace(out.name, scenario_text(scenario, out.suffix[1:].lower()))
    elif as_json:
        console.show_json({key: preset.model_dump(mode="json") for key, preset in PRESETS.items()})
    else:
        fields = ("task", "n_pairs", "n_cells", "n_channels", "placement", "path_loss")
        console.show_table(
            ["preset", *(f" {field}" for field in fields)],
            ([key, *(f"{getattr(p, f)!s:.9}" for f in fields)] for key, p in PRESETS.items()),
        )
        console.note("To edit one: d2d scenario urban --out mine.toml")

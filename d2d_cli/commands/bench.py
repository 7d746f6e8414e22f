"""The options of `d2d bench`. The work is in `d2d_cli/benchmarking.py`."""

from pathlib import Path
from typing import Annotated

from typer import Context, Option

from d2d_cli import options


def bench(
    context: Context,
    scenario: options.Scenario = None,
    changes: options.Set = None,
    policy: options.Policies = None,
    drops: options.Drops = None,
    seed: options.Seed = 0,
    objective: options.Objective = None,
    out: Annotated[Path | None, Option(help="A folder for data, figures and a report.")] = None,
    as_json: options.Json = False,
    shows_all: options.All = False,
    repeat: Annotated[Path | None, Option(help="Repeat the run in this results.json.")] = None,
    gains: options.Gains = None,
    gains_unit: options.GainsUnit = None,
    gains_variable: options.GainsVariable = None,
    gains_axes: options.GainsAxes = None,
    trace: options.Trace = False,
    positions: options.Positions = None,
    powers: options.Powers = None,
) -> None:
    """Score policies against the equilibrium or the ceiling, on the same drops.

    With no --policy, the tables show a few built-in policies, and --json and --out hold them all.
    Beside a policy of yours, dinkelbach, constant and the rule to beat are scored too, unless you
    give --json alone. --repeat looks for your files by the paths first given.
    """
    from d2d_cli.benchmarking import (
        PlayOptions,
        ReportOptions,
        check_may_write_report,
        run_benchmark,
    )
    from d2d_cli.inputs import DataFiles
    from d2d_env import InputError
    from d2d_env.files.output import claim_folder

    play = PlayOptions(
        scenario=scenario,
        changes=changes,
        files=DataFiles(gains, gains_unit, gains_variable, gains_axes, trace, positions),
        policies=policy,
        powers=powers,
        n_drops=drops,
        seed=seed,
        objective=objective,
    )
    if repeat and play.is_any_given():
        raise InputError(
            "--repeat takes the whole run from its file. Add only --out, --json or --all."
        )

    output = None
    if out:
        output = context.with_resource(claim_folder(out, "report"))
        check_may_write_report(output)

    report = ReportOptions(as_json=as_json, shows_all=shows_all, output=output)
    run_benchmark(play, report, repeat)

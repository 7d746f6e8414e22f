from pathlib import Path
from typing import Annotated

from typer import Option

from d2d_cli import options


def bench(
    scenario: options.Scenario = None,
    changes: options.Set = None,
    policy: options.Policies = None,
    drops: options.Drops = None,
    seed: options.Seed = 0,
    out: Annotated[Path | None, Option(help="A folder for data, figures and a report.")] = None,
    as_json: options.Json = False,
    repeat: Annotated[Path | None, Option(help="Repeat the run in this results.json.")] = None,
    gains: options.Gains = None,
    gains_unit: options.GainsUnit = None,
    gains_variable: options.GainsVariable = None,
    gains_axes: options.GainsAxes = None,
    trace: options.Trace = False,
    positions: options.Positions = None,
) -> None:
    """Score policies against the Nash equilibrium, on the same drops."""
    from d2d_baselines.scoring.drop_set import DropSet
    from d2d_cli import console
    from d2d_cli.entrants import parse_entrants, score_entrants
    from d2d_cli.inputs import DataFiles, name_scenario, read_scenario
    from d2d_cli.report import leaderboard
    from d2d_cli.report.record import Benchmark, make_record
    from d2d_env import InputError
    from d2d_env.toolkit import check_folder

    files = DataFiles(gains, gains_unit, gains_variable, gains_axes, trace, positions)
    if repeat and (scenario or changes or policy or drops or seed or files != DataFiles()):
        raise InputError("--repeat takes the whole run from its file. Add only --out or --json.")
    if out:
        check_folder(out)
    if repeat:
        benchmark = Benchmark.from_record(repeat)
    else:
        source = files.open(read_scenario(scenario, changes), changes)
        benchmark = Benchmark(source, files, parse_entrants(policy, source.scenario), drops, seed)

    source = benchmark.source
    drop_set = DropSet(source.scenario, benchmark.seed, source.traces, source.positions)
    n_drops = drop_set.count_drops(benchmark.n_drops)
    with console.progress("Scoring") as update:
        results = leaderboard.ranked(
            score_entrants(benchmark.entrants, drop_set, n_drops, None, update)
        )
    heading = f"{name_scenario(source)}: {n_drops:,} drops, seed {benchmark.seed}"
    record = make_record(benchmark, results) if as_json or out else {}
    if as_json:
        console.show_json(record)
    else:
        console.say(heading)
        console.show_table(*leaderboard.as_cells(results))
        console.say("\n".join(leaderboard.footnotes(results)))
    if out:
        from d2d_cli.report.bench_report import write_report

        write_report(out, heading, record, results, benchmark.entrants, drop_set)
        console.note(f"Wrote {out / 'report.html'}, with its data and figures beside it.")

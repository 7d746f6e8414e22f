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
    from d2d_baselines.scoring.benchmark import benchmark_on
    from d2d_baselines.scoring.drop_set import DropSet
    from d2d_cli import console
    from d2d_cli.inputs import DataFiles, describe_network, name_scenario
    from d2d_cli.methods import (
        check_labels,
        named_rows,
        only_printed,
        parse_methods,
        score_methods,
        with_baselines,
    )
    from d2d_cli.progress import progress
    from d2d_cli.report.answers import Comparison
    from d2d_cli.report.leaderboard import our_rows, ranked
    from d2d_cli.report.record import BenchRun, compare_with_record, make_record, read_record
    from d2d_cli.report.terminal import show_benchmark
    from d2d_cli.warm_up import compiling_ahead
    from d2d_env import InputError
    from d2d_env.errors import counted
    from d2d_env.files.output import claim_folder
    from d2d_env.game.rewards import check_objective

    files = DataFiles(gains, gains_unit, gains_variable, gains_axes, trace, positions)
    if repeat and (
        scenario
        or changes
        or policy
        or powers
        or drops
        or seed
        or objective
        or files != DataFiles()
    ):
        raise InputError(
            "--repeat takes the whole run from its file. Add only --out, --json or --all."
        )
    output = context.with_resource(claim_folder(out, "report")) if out else None
    if output:
        from d2d_cli.report.bench_report import REPORT_FILES, write_report

        output.check_may_write(REPORT_FILES)
    with compiling_ahead(), progress("Scoring") as update:
        if repeat:
            run, changed = BenchRun.from_record(repeat, stored := read_record(repeat))
        else:
            source, aim = files.open(scenario, changes), check_objective(objective or "ee")
            source.check_is_played_whole()
            methods = parse_methods(policy, source.scenario, aim, powers or ())
            check_labels(methods, source.scenario)
            named = named_rows(methods, source.scenario, aim) if policy else []
            if policy and (out or not as_json):
                methods = with_baselines(methods, source.scenario, aim)
            elif not (shows_all or as_json or out):
                methods = only_printed(methods, source.scenario, aim)
            run = BenchRun(source, files, methods, drops, seed, aim, named)
        source = run.source
        drop_set = DropSet(source, run.seed, is_repeat=bool(repeat))
        benchmark = benchmark_on(drop_set, run.objective)
        n_drops = drop_set.count_drops(run.n_drops)
        results = ranked(score_methods(run.methods, benchmark, n_drops, None, update))
    played = counted(n_drops, "random drop" if source.traces is None else "drop")
    heading = (
        f"{name_scenario(source)}: {describe_network(source.scenario)}. {played}, seed {run.seed}."
    )
    comparison = Comparison.of(results, our_rows(run.methods), run.named, shows_all)
    record = make_record(run, benchmark, results) if as_json or out else {}
    if as_json:
        console.show_json(record)
        for note in (note for result in results for note in result.notes):
            console.note(note)
    else:
        show_benchmark(heading, comparison, results)
    if repeat:
        console.note(compare_with_record(stored, results, run, changed))
    if output:
        with progress("Writing the report"):
            write_report(output, heading, record, comparison, results, run.methods, benchmark)
        console.note(f"Wrote {output.folder / 'report.html'}, with its data and figures beside it.")

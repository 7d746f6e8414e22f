"""The work of `d2d bench`: choose the rows, score them, and print and write the results."""

from dataclasses import dataclass
from pathlib import Path

from d2d_baselines import Result
from d2d_baselines.scoring.benchmark import benchmark_on
from d2d_baselines.scoring.drop_set import DropSet
from d2d_cli import console
from d2d_cli.heading import benchmark_heading
from d2d_cli.inputs import DataFiles
from d2d_cli.methods import check_labels, parse_methods, score_methods
from d2d_cli.progress import progress
from d2d_cli.report.answers import Comparison
from d2d_cli.report.leaderboard import ranked
from d2d_cli.report.record import BenchRun, make_record, read_record
from d2d_cli.report.repeating import compare_with_record
from d2d_cli.report.rows import built_ins_among
from d2d_cli.report.terminal import show_benchmark
from d2d_cli.table_rows import only_printed_rows, requested_labels, with_baselines
from d2d_cli.warm_up import compiling_ahead
from d2d_env.files.output import Output
from d2d_env.game.rewards import check_objective


@dataclass(frozen=True, kw_only=True)
class PlayOptions:
    """The options of `d2d bench` that choose the policies and drops, as the user typed them."""

    scenario: str | None
    changes: list[str] | None
    files: DataFiles
    policies: list[str] | None
    powers: list[str] | None
    n_drops: int | None
    seed: int
    objective: str | None

    def is_any_given(self) -> bool:
        return bool(
            self.scenario
            or self.changes
            or self.files != DataFiles()
            or self.policies
            or self.powers
            or self.n_drops
            or self.seed
            or self.objective
        )


@dataclass(frozen=True, kw_only=True)
class ReportOptions:
    """The options of `d2d bench` that say how to report the results."""

    as_json: bool
    shows_all: bool
    output: Output | None  # The folder that `--out` names.


def check_may_write_report(output: Output) -> None:
    """Raise if the report would replace a file that this program did not write."""
    # Matplotlib is slow to import, so only a command with --out loads the report's module.
    from d2d_cli.report.bench_report import REPORT_FILES

    output.check_may_write(REPORT_FILES)


def run_benchmark(play: PlayOptions, report: ReportOptions, repeat: Path | None) -> None:
    """Score and report the run that `play` describes, or the run stored in the file `repeat`."""
    with compiling_ahead(), progress("Scoring") as update:
        if repeat:
            stored = read_record(repeat)
            run, changed_inputs = BenchRun.from_record(repeat, stored)
        else:
            run = _new_run(play, report)
        drop_set = DropSet(run.source, run.seed, is_repeat=repeat is not None)
        benchmark = benchmark_on(drop_set, run.objective)
        n_drops = drop_set.count_drops(run.n_drops)
        results = ranked(score_methods(run.methods, benchmark, n_drops, on_progress=update))

    heading = benchmark_heading(run.source, n_drops, run.seed)
    comparison = Comparison.of(results, built_ins_among(run.methods), run.named, report.shows_all)
    record = make_record(run, benchmark, results) if report.as_json or report.output else {}

    if report.as_json:
        console.show_json(record)
        _print_notes(results)
    else:
        show_benchmark(heading, comparison, results)
    if repeat:
        console.note(compare_with_record(stored, results, run, changed_inputs))

    output = report.output
    if output:
        from d2d_cli.report.bench_report import write_report

        with progress("Writing the report"):
            write_report(output, heading, record, comparison, results, run.methods, benchmark)
        console.note(f"Wrote {output.folder / 'report.html'}, with its data and figures beside it.")


def _new_run(play: PlayOptions, report: ReportOptions) -> BenchRun:
    """Return the run that the options describe, with the rows that its report needs."""
    source = play.files.open(play.scenario, play.changes)
    objective = check_objective(play.objective or "ee")
    source.check_is_played_whole()

    scenario = source.scenario
    methods = parse_methods(play.policies, scenario, objective, play.powers or ())
    check_labels(methods, scenario)

    if play.policies:
        requested = requested_labels(methods, scenario, objective)
        prints_only_json = report.as_json and not report.output
        if not prints_only_json:
            methods = with_baselines(methods, scenario, objective)
    else:
        requested = []
        needs_every_row = report.shows_all or report.as_json or report.output
        if not needs_every_row:
            methods = only_printed_rows(methods, scenario, objective)

    return BenchRun(source, play.files, methods, play.n_drops, play.seed, objective, requested)


def _print_notes(results: list[Result]) -> None:
    for result in results:
        for note in result.notes:
            console.note(note)

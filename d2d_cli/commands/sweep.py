"""The command `d2d sweep`, whose parts are in `d2d_cli/sweep/`."""

from concurrent.futures import Executor
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Context, Exit, Option

from d2d_cli import options

if TYPE_CHECKING:
    from d2d_cli.sweep.plan import Plan

_DEFAULT_FOLDER = Path("results/sweep")
_DEFAULT_N_TRAINING_SEEDS = 3


def sweep(
    context: Context,
    vary: Annotated[
        list[str],
        Option(
            metavar="FIELD=A,B,C",
            help="A field and its values, or FIRST:LAST:STEP. Repeatable. FIELD=FIELD=A,B,C gives "
            "two fields the same values.",
        ),
    ],
    out: Annotated[
        Path, Option(help="A folder. Running the same sweep again resumes it.")
    ] = _DEFAULT_FOLDER,
    scenario: options.Scenario = None,
    changes: options.Set = None,
    policy: options.Policies = None,
    drops: options.Drops = None,
    seed: options.Seed = 0,
    objective: options.Objective = None,
    metric: Annotated[
        list[str] | None, Option(metavar="NAME", help="What to draw and print. Repeatable.")
    ] = None,
    train: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="Train at each point: ppo-selfish, sac-team, ... or a settings file.",
        ),
    ] = None,
    train_seeds: Annotated[
        int | None,
        Option(
            min=1,
            max=1000,
            help="Runs of each, then pooled.",
            show_default=str(_DEFAULT_N_TRAINING_SEEDS),
        ),
    ] = None,
    train_steps: Annotated[
        float | None, Option(help="Steps in each run.", show_default="tuned")
    ] = None,
    workers: Annotated[
        int | None, Option(min=1, help="Local processes.", show_default="one per core")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Use this Dask scheduler instead.")
    ] = None,
    as_json: options.Json = False,
    shows_all: options.All = False,
) -> None:
    """Score policies, and train agents, over a grid of scenario fields."""
    from d2d_cli import console
    from d2d_cli.inputs import parse_changes
    from d2d_cli.report.data_rows import rows_without_drift
    from d2d_cli.sweep.columns import check_metrics
    from d2d_cli.sweep.folder import SweepFolder
    from d2d_cli.sweep.planning import make_plan, note_overridden_changes, read_base
    from d2d_cli.sweep.runner import run_sweep
    from d2d_cli.sweep.summary import SUMMARY_FILES, show_summary, write_summary
    from d2d_env import InputError
    from d2d_env.files.output import claim_folder
    from d2d_env.game.rewards import check_objective
    from d2d_env.inputs.fields_file import field_name

    if (train_seeds or train_steps) and not train:
        raise InputError("--train-seeds and --train-steps need --train. Add it, or leave them out.")
    if workers and scheduler:
        raise InputError("Give --workers or --scheduler, whose own workers do the work, not both.")

    changed_fields = parse_changes(changes)
    plan = make_plan(
        base=read_base(scenario, changed_fields, vary),
        vary=vary,
        policies=policy,
        n_drops=drops or options.DEFAULT_N_DROPS,
        seed=seed,
        train=train or [],
        train_seeds=train_seeds or _DEFAULT_N_TRAINING_SEEDS,
        train_steps=train_steps,
        objective=check_objective(objective or "ee"),
    )
    note_overridden_changes(changed_fields, plan)
    metrics = [field_name(name) for name in metric or []]
    check_metrics(metrics, plan)

    output = context.with_resource(claim_folder(out, "sweep"))
    folder = SweepFolder(output, plan)
    output.check_may_write(SUMMARY_FILES)
    try:
        with _start_workers(plan, workers, scheduler) as executor:
            failures = run_sweep(plan, folder, executor)
    except KeyboardInterrupt:
        console.note("Stopped. Finished points are kept: run the same command to carry on.")
        raise Exit(console.INTERRUPTED_EXIT_CODE) from None

    rows = folder.rows()
    write_summary(output, plan, rows, failures, metrics, shows_all)
    if rows:
        console.note(f"Wrote {out / 'sweep.csv'}, with its figures beside it.")

    if as_json:
        console.show_json(
            {**plan.describe(), "rows": rows_without_drift(rows), "failures": failures}
        )
    elif rows:
        show_summary(plan, rows, metrics, shows_all)
    if failures:
        console.note(f"{len(failures)} of {len(plan.points)} points failed: {'; '.join(failures)}.")
        raise Exit(code=1)


def _start_workers(
    plan: "Plan", n_workers: int | None, scheduler: str | None
) -> AbstractContextManager[Executor]:
    """Return the Dask cluster's workers if `scheduler` is given, and otherwise local processes."""
    from d2d_cli.sweep.job_files import JobFiles
    from d2d_cli.sweep.workers import cluster_workers, local_workers

    if scheduler:
        return cluster_workers(scheduler, JobFiles.of(plan))
    return local_workers(n_workers)

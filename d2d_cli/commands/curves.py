from pathlib import Path
from typing import Annotated

from typer import Option


def curves(
    runs: Annotated[
        list[str],
        Option(
            "--run",
            metavar="[LABEL=]RUN",
            help="A folder that LearningCurve, CurveCallback or `d2d train` wrote, a pattern for "
            "several, or a shipped agent. Repeatable. Runs with one label are seeds of one method.",
        ),
    ],
    out: Annotated[Path, Option(help="A folder for the figure and its data.")] = Path(
        "results/curves"
    ),
) -> None:
    """Draw regret, network EE and outage against the steps of training.

    The dashed line is the equilibrium, a delivery's ceiling, or for the sum rate WMMSE. A curve is
    the interquartile mean of its seeds, and its band spans them all. Both are interpolated, and end
    where the shortest run does. Runs with one label must share their scenario, options and drops.
    Runs on different drops show their network EE over their own equilibrium's. Where a policy plays
    one pair, the pairs' panels show that pair alone. `sb3-ppo` has no curve.
    """
    from d2d_cli import console
    from d2d_cli.curves.joined import join_runs
    from d2d_cli.curves.runs import find_runs
    from d2d_cli.curves.summary import show_last_points
    from d2d_cli.report.files import ReportFiles
    from d2d_env.files.output import claim_folder
    from d2d_env.files.tables import csv_text

    with claim_folder(out, "curves") as output:
        output.check_may_write(["curves.csv", "curves.pdf", "curves.png"])
        joined = join_runs(find_runs(runs))
        files = ReportFiles({"curves.csv": csv_text(joined.data())})
        files.add_figure("curves", joined.figure(), "pdf", "png")
        output.write(files)

    show_last_points(joined)
    console.note(f"Wrote {out / 'curves.pdf'}, with curves.png and curves.csv beside it.")

"""What `d2d curves` prints."""

from d2d_cli import console
from d2d_cli.curves.joined import JoinedRuns
from d2d_cli.report.curve_figure import describe_step
from d2d_cli.report.rows import table_name


def show_last_points(joined: JoinedRuns) -> None:
    """Print a table of where each curve ends, and the notes on how the runs were joined."""
    step_meaning = describe_step(joined.actions_per_step)
    console.say(f"The last point of each curve. A step is {step_meaning}.")

    wrapped_titles = [panel.title.replace(", ", " ").replace(" ", "\n") for panel in joined.panels]
    rows = [_last_point_cells(joined, label) for label in joined.runs]
    console.show_table(["policy", "steps", *wrapped_titles], rows)

    if any(len(runs) > 1 for runs in joined.runs.values()):
        console.say("A line is the interquartile mean of its runs, and its band spans them all.")
    for note in joined.notes:
        console.say(note)


def _last_point_cells(joined: JoinedRuns, label: str) -> list[str]:
    """Return a label's cells: its name, its last step, and its last mean in each panel."""
    last_step = 0.0
    means = []
    for panel in joined.panels:
        band = dict(panel.bands).get(label)
        if band is None:
            means.append("-")
        else:
            last_step = band.steps[-1]
            means.append(f"{panel.scale * band.mean[-1]:.4g}")
    return [table_name(label, len(joined.runs[label])), f"{last_step:,.0f}", *means]

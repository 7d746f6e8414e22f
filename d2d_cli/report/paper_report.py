"""The verdicts and figures of `d2d paper`."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from d2d_baselines.paper.game import PAPER_POLICIES
from d2d_baselines.paper.study import TableRows
from d2d_cli import console
from d2d_cli.report.files import ReportFiles
from d2d_cli.report.style import BUILT_IN_LOOKS, add_legend, fit_shares, line_style, panels
from d2d_env.files.tables import csv_text
from d2d_env.scenario.roles import ROLES

_FIGURES = ("fig2", "fig3", "dinkelbach", "trade_off")
STUDY_FILES = (
    *(f"{name}.{kind}" for name in _FIGURES for kind in ("csv", "png", "pdf")),
    "claims.csv",
    "limiting_cases.csv",
)


def show_verdicts(study: dict[str, TableRows]) -> None:
    """Print whether each of the paper's claims and limiting cases holds."""
    console.say("Section V. EE is the mean per UE, in bit/J/Hz.")
    for row in study["claims"]:
        console.say(f"  {row['verdict']:<7}{row['claim']}\n         {row['evidence']}")

    console.say("\nSection III. An approximation or a strategy holds when it is within 2%.")
    cases = study["limiting_cases"]
    console.show_table(
        ["dominated by", "  strategy", "  approximation\nerror", "  strategy /\nbest found"],
        [_cells_of(case) for case in cases],
        n_text_columns=2,
    )
    for case in cases:
        if case["remark"]:
            console.say(f"{case['dominated_by']}: {case['remark']}")

    n_unsettled = sum(row["unsettled_drops"] for row in cases + study["trade_off"])
    console.say(f"Equilibria not certified, over the cases and the trade-off: {n_unsettled}.")


def _cells_of(case: dict[str, Any]) -> list[str]:
    return [
        f"{case['dominated_by']} [{case['equation']}]",
        f"  {case['strategy']}",
        f"{case['approximation_error']:.2%} {case['approximation_verdict']}",
        f"{case['share_of_best_found']:.1%} {case['strategy_verdict']}",
    ]


def _columns_where(rows: TableRows, key: str, value: str) -> dict[str, list[Any]]:
    """Return the rows whose `key` has this value, as a dict of columns."""
    matching = [row for row in rows if row[key] == value]
    return {name: [row[name] for row in matching] for name in rows[0]}


def _rounds_figure(rows: TableRows, links: str) -> Figure:
    """Draw the paper's Figure 2 or 3: each policy's EE after each round of the game."""
    figure, (axes,) = panels(1, n_labels=3)
    for policy in PAPER_POLICIES:
        data = _columns_where(rows, "policy", policy)
        look = BUILT_IN_LOOKS[policy]
        label = "energy-efficient" if policy == "dinkelbach" else policy
        axes.plot(data["round"], data["normalised_ee"], label=label, **line_style(look))
        axes.fill_between(data["round"], data["low"], data["high"], color=look.colour, alpha=0.2)
    axes.set(xlabel="game iteration", ylabel=f"normalised EE of {links} links", ylim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    add_legend(figure)
    return figure


def _dinkelbach_figure(rows: TableRows) -> Figure:
    """Draw how quickly Algorithm 1 converges."""
    figure, (q_axes, stopped_axes) = panels(2)
    for role in ROLES:
        data = _columns_where(rows, "role", role)
        look = BUILT_IN_LOOKS[role]
        band = (data["percentile_5"], data["percentile_95"])
        q_axes.plot(data["iteration"], data["q_over_final"], label=role, **line_style(look))
        q_axes.fill_between(data["iteration"], *band, color=look.colour, alpha=0.15)
        stopped_axes.plot(data["iteration"], data["stopped"], **line_style(look))
    q_axes.set(xlabel="iteration of Algorithm 1", ylabel="q / final q (mean, 5% to 95%)")
    stopped_axes.set(xlabel="iteration of Algorithm 1", ylabel="share of UEs that have stopped")
    q_axes.legend()
    return figure


def _trade_off_figure(rows: TableRows) -> Figure:
    """Draw how each role's minimum rate affects its EE (top) and its outage (bottom)."""
    figure, axes = panels(2, 2, row_height_in=2.1)
    for role, top, bottom in zip(ROLES, axes[:2], axes[2:], strict=True):
        data = _columns_where(rows, "role", role)
        style = line_style(BUILT_IN_LOOKS[role])

        top.plot(data["rate"], data["ee"], **style)
        labelled_points = (0, len(data["rate"]) // 2, -1)  # First, middle and last.
        for point in labelled_points:
            place = (data["rate"][point], data["ee"][point])
            text = f"min {data['min_rate'][point]:g}"
            top.annotate(text, place, xytext=(5, 4), textcoords="offset points")
        top.margins(x=0.16, y=0.1)
        top.set(xlabel=f"mean {role} rate, bit/s/Hz", ylabel=f"mean {role} EE, bit/J/Hz")

        bottom.plot(data["min_rate"], [100 * share for share in data["outage"]], **style)
        bottom.set(xlabel=f"{role} minimum rate, bit/s/Hz", ylabel=f"{role} outage, %")
        fit_shares(bottom)
    return figure


def files_of_study(study: dict[str, TableRows]) -> ReportFiles:
    files = ReportFiles({f"{name}.csv": csv_text(rows) for name, rows in study.items()})
    figures = {
        "fig2": _rounds_figure(study["fig2"], "D2D"),
        "fig3": _rounds_figure(study["fig3"], "cellular"),
        "dinkelbach": _dinkelbach_figure(study["dinkelbach"]),
        "trade_off": _trade_off_figure(study["trade_off"]),
    }
    for name, figure in figures.items():
        files.add_figure(name, figure, "png", "pdf")
    return files

"""The figures under each question of a report: which policies they show, and their data.

The first question's figures are `regret`, `power_error`, `convergence` and `selfish_learning`. The
second question's figures are `leaderboard`, `outage`, `trade_off`, `distributions`, `learning` and
`drop`. The last shows the user's best policy on one drop. Each figure is a PDF with embedded fonts,
and its data is in a CSV file of the same name.

- A figure of curves shows at most seven policies, which featured.py picks. Bar charts have every
  row of their table.
- Distributions use the first 5,000 drops, and their axes exclude the outer 1% of each curve.
- A logarithmic axis that starts at 0 is linear up to its first power of ten.
- `trade_off` has the best pair EE and cellular EE that the optimum finds at seven cellular weights,
  on at most the first 250 drops. `trade_off_policies.csv` has the policies' points.
- A label in Chinese needs a font such as Noto Sans CJK. If no font has a character, its code point
  is shown instead, with a warning. The LaTeX tables always show Chinese as code points.
"""

import functools
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from d2d_baselines import Result
from d2d_baselines.curves.curve import Curve, reference_name
from d2d_baselines.scoring.benchmark import Benchmark
from d2d_baselines.scoring.table import Column
from d2d_cli.episode import play_one_drop
from d2d_cli.methods import RunsByLabel
from d2d_cli.report import bench_figures
from d2d_cli.report.answers import Answer, Comparison
from d2d_cli.report.bench_figures import Series
from d2d_cli.report.featured import (
    describe_featured,
    featured,
    label_for_drop_figure,
    looks_of_rows,
)
from d2d_cli.report.fonts import drawable
from d2d_cli.report.learning import draw_learning, saved_curves, score_columns
from d2d_cli.report.rows import Row, built_ins_among
from d2d_env.rendering.renderer import new_canvas
from d2d_env.scenario.roles import agent_names, roles_of

CsvRows = list[dict[str, Any]]

_FIRST_QUESTION_FIGURES = ("regret", "power_error", "convergence", "selfish_learning")
_SCORE_FIGURES = ("leaderboard", "outage", "trade_off", "distributions", "learning", "drop")
_FIGURE_NAMES = _FIRST_QUESTION_FIGURES + _SCORE_FIGURES
FIGURE_FILES = (
    *(f"{name}.{suffix}" for name in _FIGURE_NAMES for suffix in ("pdf", "csv")),
    "trade_off_policies.csv",
)


class ReportFigure(NamedTuple):
    """One figure of a report, with its data.

    Attributes:
        name: The name of its PDF file, without the suffix.
        data: The rows of each of its CSV files, by that file's name without the suffix.
    """

    name: str
    title: str
    figure: Figure
    data: Mapping[str, CsvRows]


class Gallery:
    """The figures of one benchmark.

    Args:
        comparison: The benchmark's rows.
        results: The result of each row.
        methods: The runs of each label, in the order in which the user gave the labels.
        benchmark: The benchmark on which the runs were scored.
    """

    def __init__(
        self,
        comparison: Comparison,
        results: Sequence[Result],
        methods: RunsByLabel,
        benchmark: Benchmark,
    ) -> None:
        self.answers = comparison.answers()
        self._comparison = comparison
        self._results = {result.name: result for result in results}
        self._methods = methods
        self._built_ins = built_ins_among(methods)
        self._benchmark = benchmark
        self._scenario = benchmark.scenario

    def figures_for(self, answer: Answer) -> Iterator[ReportFigure]:
        """Yield the figures that appear beneath one of the `answers`."""
        featured_rows = self._featured_rows(answer)
        shown = [row.policy for row in featured_rows]
        listed = self._series(answer.rows, shown)  # Every row of the table, for bar charts.
        drawn = self._series(featured_rows, shown)  # Only the rows that get a curve.
        n_drawn = sum(row.policy in shown for row in answer.rows)
        title_suffix = describe_featured(n_drawn, len(listed))

        if answer.question.is_ranked:
            yield from self._score_bars(listed)
            yield from self._trade_off(drawn, title_suffix)
            yield self._distributions(drawn, title_suffix)
        if answer is self.answers[0]:
            yield from self._bars("regret", "Regret", listed, self._role_columns("regret"))
            yield from self._bars(
                "power_error", "Power error", listed, self._role_columns("power_error")
            )
            yield from self._convergence(drawn, title_suffix)
        yield from self._learning(answer)
        if answer.question.is_ranked:
            yield from self._first_drop(listed)

    def _featured_rows(self, answer: Answer) -> list[Row]:
        """Return the rows that get a curve, including the reference even if the table omits it."""
        reference = reference_name(self._scenario, self._benchmark.objective)
        rows = {row.policy: row for row in answer.rows}
        if answer.question.is_ranked:
            rules_to_beat = [row.policy for row in answer.rows if row.is_rule_to_beat]
            landmarks = [reference, "optimum", *rules_to_beat]
        else:
            landmarks = [reference]
            for row in self._comparison.rows:
                if row.policy == reference:
                    rows.setdefault(reference, row)
        return [rows[label] for label in featured(list(rows), landmarks, self._built_ins)]

    def _series(self, rows: Sequence[Row], shown: Sequence[str]) -> list[Series]:
        """Attach a result and a look to each row. If looks run out, `shown` labels come first."""
        looks = looks_of_rows(list(self._methods), self._built_ins, shown)
        return [Series(row, self._results[row.policy], looks[row.policy]) for row in rows]

    def _role_columns(self, quantity: str) -> list[Column]:
        """Return the columns of a quantity, such as "regret": one for each role that has it."""
        columns = [
            column
            for column in self._comparison.columns
            if column.metric == f"{column.role}_{quantity}"
        ]
        if quantity == "outage":  # A task may have its own name for outage.
            return [column._replace(title=self._comparison.table.outage) for column in columns]
        return columns

    @property
    def _objective_name(self) -> str:
        return "rate" if self._benchmark.objective == "rate" else "EE"

    def _bars(
        self, name: str, title: str, listed: Sequence[Series], columns: Sequence[Column]
    ) -> Iterator[ReportFigure]:
        metrics = {column.metric for column in columns}
        measured = [series for series in listed if not metrics.isdisjoint(series.row.estimates)]
        if not measured:
            return
        data = [_bar_data(series.row, column) for column in columns for series in measured]
        figure = bench_figures.bars(self._comparison, measured, columns)
        yield ReportFigure(name, title, figure, {name: data})

    def _score_bars(self, listed: Sequence[Series]) -> Iterator[ReportFigure]:
        comparison = self._comparison
        axis_title = f"{self._objective_name}, {comparison.objective_unit}"
        role_columns = [
            Column(f"{role}_{comparison.objective}", axis_title, comparison.available.units.scale)
            for role in roles_of(self._scenario)
        ]
        title = f"The score, and {self._objective_name} by role"
        yield from self._bars(
            "leaderboard", title, listed, [comparison.score_column, *role_columns]
        )

        outage_title = comparison.table.outage.capitalize()
        yield from self._bars("outage", outage_title, listed, self._role_columns("outage"))

    def _trade_off(self, drawn: Sequence[Series], title_suffix: str) -> Iterator[ReportFigure]:
        frontier = self._benchmark.frontier(drawn[0].result.n_drops)
        if not frontier:
            return
        n_drops = int(frontier[0]["drops"])
        drops = f"{n_drops:,} drops" if n_drops > 1 else "drop"
        title = f"The trade-off between the roles, on the first {drops}{title_suffix}"
        figure = bench_figures.trade_off(self._comparison, drawn, frontier)
        data = {"trade_off": frontier, "trade_off_policies": _plotted_points(figure)}
        yield ReportFigure("trade_off", title, figure, data)

    def _distributions(self, drawn: Sequence[Series], title_suffix: str) -> ReportFigure:
        title = f"The distribution of {self._objective_name} by role{title_suffix}"
        figure = bench_figures.distributions(self._comparison, drawn, self._scenario)
        return _figure_with_points("distributions", title, figure)

    def _convergence(self, drawn: Sequence[Series], title_suffix: str) -> Iterator[ReportFigure]:
        if any(series.result.by_step for series in drawn):
            figure = bench_figures.convergence(self._comparison, drawn, self._scenario)
            yield _figure_with_points("convergence", f"By step{title_suffix}", figure)

    @functools.cached_property
    def _curves(self) -> dict[str, list[Curve]]:
        """The learning curves of each label's saved runs."""
        return {label: saved_curves(runs, self._benchmark) for label, runs in self._methods.items()}

    def _learning(self, answer: Answer) -> Iterator[ReportFigure]:
        trained = {row.policy: row for row in answer.rows if self._curves[row.policy]}
        shown = featured(list(trained), landmarks=(), built_ins=self._built_ins)
        drawn = self._series([row for label, row in trained.items() if label in shown], shown)
        curves = {series.row.policy: self._curves[series.row.policy] for series in drawn}

        if answer.question.is_ranked:
            name = "learning"
            columns = [*score_columns(curves), *self._role_columns("outage")]
        else:
            name = "selfish_learning"
            columns = self._role_columns("regret")

        if figure := draw_learning(drawn, curves, columns):
            title = f"Learning curves{describe_featured(len(drawn), len(trained))}"
            yield _figure_with_points(name, title, figure)

    def _first_drop(self, listed: Sequence[Series]) -> Iterator[ReportFigure]:
        label = label_for_drop_figure([series.result for series in listed], self._built_ins)
        if label is None:
            return
        first_run = self._methods[label][0]
        episode = play_one_drop(self._benchmark, first_run, drop=0, label=drawable(label))

        data = []
        for ue, agent in enumerate(agent_names(self._scenario)):
            values = {name: per_ue[ue].item() for name, per_ue in episode.per_ue.items()}
            for channel, power_w in enumerate(episode.powers_w[ue].tolist()):
                values[f"channel_{channel}_power_w"] = power_w
            data.append({"policy": label, "ue": agent, **values})
        figure = new_canvas().draw(episode.frames[-1])
        yield ReportFigure("drop", f"The first drop, played by {label}", figure, {"drop": data})


def _bar_data(row: Row, column: Column) -> dict[str, Any]:
    mean, low, high = row.estimate_in(column)
    return {
        "policy": row.policy,
        "metric": column.metric,
        "axis": column.axis_title,
        "mean": column.scale * mean,
        "low": column.scale * low,
        "high": column.scale * high,
    }


def _figure_with_points(name: str, title: str, figure: Figure) -> ReportFigure:
    return ReportFigure(name, title, figure, {name: _plotted_points(figure)})


def _plotted_points(figure: Figure) -> CsvRows:
    """Return the points of each policy's curves, just as they are drawn."""
    rows = []
    for panel in figure.axes:
        # When panels share an x axis, only one panel has its label, so look in all of them.
        x_labels = [each.get_xlabel() for each in panel.get_shared_x_axes().get_siblings(panel)]
        x_axis = _join_lines(" ".join(x_labels))
        y_axis = _join_lines(panel.get_ylabel())
        n_runs: Counter[str] = Counter()
        for line in panel.lines:
            policy = line.get_gid()
            if policy is None:
                continue
            curve = {"policy": policy, "run": n_runs[policy], "x_axis": x_axis, "y_axis": y_axis}
            rows += [curve | {"x": x, "y": y} for x, y in np.asarray(line.get_xydata()).tolist()]
            n_runs[policy] += 1
    return rows


def _join_lines(label: str) -> str:
    return " ".join(label.split())

"""Which figures stand under each question of a report, with which policies, and their data.

The first question has `regret`, `power_error`, `convergence` and `selfish_learning`. The second has
`leaderboard`, `outage`, `trade_off`, `distributions`, `learning` and `drop`, which shows the user's
best policy. Each is a PDF with embedded fonts, with its data in a CSV of the same name.

- A figure of curves shows at most seven policies, which featured.py picks. Bar charts have every
  row of their table.
- Distributions use the first 5,000 drops, and leave the outer percent of each curve off their axes.
- An axis that starts at 0 and goes on in powers of ten is linear up to the first of them.
- `trade_off` has the best pair EE and cellular EE that the optimum finds at seven cellular weights,
  on at most the first 250 drops. `trade_off_policies.csv` has the points beside that curve.
- A label in Chinese needs a font that has it, such as Noto Sans CJK. Without one, and always in the
  LaTeX tables, each such character is given by its number, with a warning.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from d2d_baselines import Result
from d2d_baselines.policies.trained.folder import load_policy, read_progress
from d2d_baselines.scoring.benchmark import Benchmark, progress_column
from d2d_baselines.scoring.source import locate
from d2d_baselines.scoring.table import Column
from d2d_cli.episode import play_one_drop
from d2d_cli.methods import RunsByLabel
from d2d_cli.report import bench_figures
from d2d_cli.report.answers import Answer, Comparison
from d2d_cli.report.featured import describe_featured, featured, looks_of_rows, method_of_the_drop
from d2d_cli.report.fonts import drawable
from d2d_cli.report.leaderboard import columns_for, estimate_in, our_rows, rule_to_beat
from d2d_cli.report.style import Looks
from d2d_env.rendering.renderer import new_canvas
from d2d_env.scenario.roles import agent_names, roles_of

Rows = list[dict[str, Any]]
_NAMES = (
    *("regret", "power_error", "convergence", "selfish_learning"),
    *("leaderboard", "outage", "trade_off", "distributions", "learning", "drop"),
)
FIGURE_FILES = (
    *(f"{n}.{kind}" for n in _NAMES for kind in ("pdf", "csv")),
    "trade_off_policies.csv",
)


class Exhibit(NamedTuple):
    name: str  # Of its PDF.
    title: str
    figure: Figure
    data: Mapping[str, Rows]  # By the name of each CSV.


def _points_in(figure: Figure) -> Rows:
    """Those of each policy's curves, just as they are drawn."""
    rows = []
    for panel in figure.axes:
        x_axis, y_axis = (" ".join(t.split()) for t in (panel.get_xlabel(), panel.get_ylabel()))
        n_runs: Counter[str] = Counter()
        for line in panel.lines:
            if policy := line.get_gid():
                named = {
                    "policy": policy,
                    "run": n_runs[policy],
                    "x_axis": x_axis,
                    "y_axis": y_axis,
                }
                rows += [named | {"x": x, "y": y} for x, y in line.get_xydata().tolist()]  # type: ignore[union-attr]
                n_runs[policy] += 1
    return rows


def _of_curves(name: str, title: str, figure: Figure) -> Exhibit:
    return Exhibit(name, title, figure, {name: _points_in(figure)})


class Gallery:
    """Regret and the steps go with the first question, and all else with the last."""

    def __init__(
        self,
        comparison: Comparison,
        ranked: Sequence[Result],
        methods: RunsByLabel,
        benchmark: Benchmark,
    ) -> None:
        self._comparison, self._methods, self._benchmark = comparison, methods, benchmark
        self._results, self._ours = {result.name: result for result in ranked}, our_rows(methods)
        self.answers = comparison.answers()
        self._columns = columns_for(ranked)
        self._reference = benchmark.ranking(
            benchmark.objective, bool(ranked[0].roles_with_minimum)
        ).against
        self._to_beat = rule_to_beat(ranked)

    def exhibits_for(self, answer: Answer) -> Iterator[Exhibit]:
        results = self._results
        if not answer.question.is_ranked:
            results = {label: result.on_own_ues() for label, result in results.items()}
        listed = [results[row.policy] for row in answer.rows]
        drawn = [results[label] for label in self._featured(answer)]
        of_all = describe_featured(sum(result in listed for result in drawn), len(listed))
        looks = looks_of_rows(list(self._methods), self._ours, [r.name for r in drawn])
        if answer.question.is_ranked:
            yield from self._of_the_score(listed, drawn, looks, of_all)
        if answer is self.answers[0]:
            yield from self._bars("regret", "Regret", listed, self._by_role("regret"), looks)
            yield from self._bars(
                "power_error", "Power error", listed, self._by_role("power_error"), looks
            )
            if any(result.by_step for result in drawn):
                figure = bench_figures.convergence(drawn, looks)
                yield _of_curves("convergence", f"By step{of_all}", figure)
        yield from self._learning(answer, listed)
        if answer.question.is_ranked:
            yield from self._first_drop(listed)

    def _featured(self, answer: Answer) -> list[str]:
        labels = [row.policy for row in answer.rows]
        if answer.question.is_ranked:
            return featured(labels, (self._reference, self._to_beat, "optimum"), self._ours)
        return featured(
            list(dict.fromkeys([*labels, self._reference])), [self._reference], self._ours
        )

    def _by_role(self, name: str) -> list[Column]:
        columns = [c for c in self._columns if c.metric == f"{c.role}_{name}"]
        word = self._comparison.table.outage
        return [c._replace(title=word) if name == "outage" else c for c in columns]

    def _bars(
        self,
        name: str,
        title: str,
        results: Sequence[Result],
        columns: Sequence[Column],
        looks: Looks,
    ) -> Iterator[Exhibit]:
        results = [result for result in results if any(c.metric in result.metrics for c in columns)]
        rows = [
            {"policy": result.name, "metric": column.metric, "axis": column.axis_title}
            | {end: column.scale * x for end, x in estimate_in(column, result)._asdict().items()}
            for column in columns
            for result in results
        ]
        if rows:
            yield Exhibit(name, title, bench_figures.bars(results, columns, looks), {name: rows})

    def _of_the_score(
        self, listed: Sequence[Result], drawn: Sequence[Result], looks: Looks, of_all: str
    ) -> Iterator[Exhibit]:
        benchmark, units = self._benchmark, self._comparison.measured.units
        name, unit = ("rate", units.rate) if benchmark.objective == "rate" else ("EE", units.ee)
        by_role = [
            Column(f"{role}_{benchmark.objective}", f"{name}, {unit}", units.scale)
            for role in roles_of(benchmark.scenario)
        ]
        columns = [self._comparison.score_column, *by_role]
        yield from self._bars(
            "leaderboard", f"The score, and {name} by role", listed, columns, looks
        )
        outage = self._comparison.table.outage.capitalize()
        yield from self._bars("outage", outage, listed, self._by_role("outage"), looks)
        if points := benchmark.frontier(listed[0].n_drops):
            figure = bench_figures.trade_off(drawn, points, looks)
            n_drops = int(points[0]["drops"])
            first_drops = f"{n_drops:,} drops" if n_drops > 1 else "drop"
            yield Exhibit(
                "trade_off",
                f"The trade-off between the roles, on the first {first_drops}{of_all}",
                figure,
                {"trade_off": points, "trade_off_policies": _points_in(figure)},
            )
        figure = bench_figures.distributions(drawn, benchmark.scenario, looks)
        yield _of_curves("distributions", f"The distribution of {name} by role{of_all}", figure)

    def _training_logs(self, label: str) -> list[list[dict[str, float]]]:
        return [
            rows
            for run in self._methods[label]
            if (folder := locate(run).trained_folder(self._benchmark.scenario))
            and (rows := read_progress(folder))
            # Else its log is of EE.
            and (self._benchmark.objective != "rate" or "wmmse_ratio" in rows[0])
        ]

    def _has_learnt_on_own_data(self, label: str) -> bool:
        scenario = self._benchmark.scenario
        folders = filter(
            None, (locate(run).trained_folder(scenario) for run in self._methods[label])
        )
        return any(load_policy(folder).distribution().had_own_data for folder in folders)

    def _learning(self, answer: Answer, listed: Sequence[Result]) -> Iterator[Exhibit]:
        logs = {
            result.name: runs for result in listed if (runs := self._training_logs(result.name))
        }
        drawn = {label: logs[label] for label in featured(list(logs), (), self._ours)}
        logged = {name for runs in drawn.values() for run in runs for name in run[0]}
        name, columns = "selfish_learning", self._by_role("regret")
        if answer.question.is_ranked:
            name, columns = "learning", [progress_column(logged), *self._by_role("outage")]
        with_logs = [result for result in listed if result.name in drawn]
        columns = [
            column
            for column in columns
            if column.metric in logged
            and any(bench_figures.has_curve(result, column.metric) for result in with_logs)
        ]
        if columns:
            title = "Learning curves"
            looks = looks_of_rows(list(self._methods), self._ours, list(drawn))
            on_own_data = list(filter(self._has_learnt_on_own_data, drawn))
            figure = bench_figures.learning_curves(listed, drawn, columns, looks, on_own_data)
            yield _of_curves(name, title + describe_featured(len(drawn), len(logs)), figure)

    def _first_drop(self, listed: Sequence[Result]) -> Iterator[Exhibit]:
        if not (label := method_of_the_drop(listed, self._ours)):
            return
        episode = play_one_drop(self._benchmark, self._methods[label][0], 0, drawable(label))
        rows = [
            {"policy": label, "ue": agent, **{n: v[ue].item() for n, v in episode.per_ue.items()}}
            | {f"channel_{k}_power_w": w for k, w in enumerate(episode.powers_w[ue].tolist())}
            for ue, agent in enumerate(agent_names(self._benchmark.scenario))
        ]
        figure = new_canvas().draw(episode.frames[-1])
        yield Exhibit("drop", f"The first drop, played by {label}", figure, {"drop": rows})

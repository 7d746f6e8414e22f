"""`ReportFiles`: a report's files in memory, until all of them can be written together."""

from matplotlib.figure import Figure

from d2d_cli.report.style import rendered


class ReportFiles(dict[str, str | bytes]):
    def add_figure(self, stem: str, figure: Figure, *formats: str) -> None:
        for file_format in formats:
            self[f"{stem}.{file_format}"] = rendered(figure, file_format)

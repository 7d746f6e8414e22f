import pytest
from rich.progress import Progress

from d2d_cli import progress


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "shares"),
    [
        ("bench --policy full-power --drops 10240", [0, 0.2, 0.4, 0.6, 0.8, 0.9]),
        ("sweep --vary n_pairs=1,2 --policy full-power --drops 2 --workers 1 --out s", [0, 0.5]),
    ],
)
def test_long_work_reports_its_parts(d2d, monkeypatch, command, shares):
    reported = []
    monkeypatch.setattr(Progress, "update", lambda *_, completed, **__: reported.append(completed))
    d2d(*command.split())
    assert reported == pytest.approx(shares)


def test_a_line_says_how_long_is_left_at_the_mean_pace(monkeypatch):
    now_s = 0.0
    bars = []

    def timed(*columns, **options):
        bars.append(Progress(*columns, **options, get_time=lambda: now_s))
        return bars[0]

    monkeypatch.setattr(progress, "Progress", timed)
    with progress.progress("Scoring") as update:
        assert progress.progress_line(bars[0].tasks[0]) == "Scoring: 0:00:00"
        for n_parts in range(4):  # Minutes apart.
            now_s = 300.0 * n_parts
            update(n_parts / 8, "random")
        said = progress.progress_line(bars[0].tasks[0])
    assert said == "Scoring random: 38% after 0:15:00, about 0:25:00 left"

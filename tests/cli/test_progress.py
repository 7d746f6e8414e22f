import pytest

from d2d_cli import progress


def test_the_forecast_goes_by_the_mean_pace():
    forecast = progress.Forecast()
    forecast.mark(100, 0.2)  # As after a resume.
    forecast.mark(101, 0.2)
    assert forecast.seconds_left(105) is None
    forecast.mark(129, 0.3)
    forecast.mark(130, 0.4)  # Two workers finish together.
    assert forecast.seconds_left(135) == pytest.approx(85)
    assert forecast.seconds_left(221) is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "shares"),
    [
        ("bench --policy full-power --drops 10240", [0, 0.4, 0.8]),
        ("sweep --vary n_pairs=1,2 --policy full-power --drops 2 --workers 1 --out s", [0, 0.5]),
    ],
)
def test_long_work_marks_its_even_parts(d2d, monkeypatch, command, shares):
    marked = []
    monkeypatch.setattr(progress.Forecast, "mark", lambda self, now_s, share: marked.append(share))
    d2d(*command.split())
    assert marked == pytest.approx(shares)


def test_the_display_says_how_long_is_left(monkeypatch):
    monkeypatch.setattr(progress.Forecast, "seconds_left", lambda self, now_s: 600)
    task = progress.Progress()
    task.add_task("Scoring")
    assert (
        str(progress._Times(progress.Forecast()).render(task.tasks[0])) == "0 s, about 10 min left"
    )

import re

import pytest

from d2d_cli import progress


def test_the_forecast_leaves_out_the_first_stretch_once_it_can():
    forecast = progress.Forecast()
    forecast.mark(100, 0.2)  # As after a resume.
    assert forecast.seconds_left(105) is None
    forecast.mark(130, 0.4)
    assert forecast.seconds_left(135) == pytest.approx(85)
    for now_s, share in ((140, 0.6), (145, 0.6), (150, 0.8)):
        forecast.mark(now_s, share)
    assert forecast.seconds_left(152) == pytest.approx(8)
    assert forecast.seconds_left(161) is None


def test_long_work_says_how_long_is_left(d2d, monkeypatch):
    monkeypatch.setattr(progress, "_FIRST_LINE_S", 0.01)
    monkeypatch.setattr(progress, "_LINE_INTERVAL_S", 0.01)
    said = d2d("bench", "--policy", "full-power", "--drops", 20_000).err
    assert re.search(r"Scoring [\w-]+: \d+% after \d+ s, about \d+ s left", said)

"""The kind of source that `locate` finds for a method's name or path."""

from pathlib import Path

import pytest

from d2d_baselines.scoring.source import locate


@pytest.mark.parametrize(
    ("given", "found"),
    [
        ("dinkelbach", ("rule", "", None)),
        (Path("dinkelbach"), ("folder", "dinkelbach", None)),
        ("./water-level", ("folder", "./water-level", None)),
        ("fp", ("solver", "", None)),  # Its folder holds no policy.
        ("ppo-team@dense", ("shipped", "", None)),
        ("runs/model.zip:pair", ("zip", "", None)),
        ("there.mat:p", ("powers", "there.mat", "p")),
        ("package.mat:act", ("code", "", None)),
        ("missing.NPY", ("powers", "missing.NPY", None)),
        ("folder/mine.py:act", ("code", "", None)),
        (print, ("object", "", None)),
        ("", ("unknown", "", None)),
        ("x" * 300, ("unknown", "", None)),
    ],
    ids=lambda value: f"{value!s:.20}",
)
def test_each_kind(tmp_path, monkeypatch, given, found):
    monkeypatch.chdir(tmp_path)
    for folder in ("dinkelbach", "water-level", "fp"):
        Path(folder).mkdir()
    for file in ("water-level/policy.json", "there.mat"):
        Path(file).touch()
    source = locate(given)
    assert (source.kind, source.typed_path, source.part) == found

"""A run's logs: its learning curve, and the same points for a spreadsheet and for TensorBoard."""

import os
import time
from dataclasses import replace
from pathlib import Path

from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.summary.writer.record_writer import RecordWriter

from d2d_baselines.curves.curve import Curve
from d2d_baselines.policies.trained.folder import CURVE_FILE, LATEST_PROGRESS_FILE, PROGRESS_FILE
from d2d_env import InputError
from d2d_env.errors import warn
from d2d_env.files.output import Output, explaining_failure
from d2d_env.files.tables import csv_text

Scores = dict[str, float]  # "steps", "seconds", and each metric's mean.


class RunLogs:
    """The logs of one run. `curve` describes the run, and the points are passed to `write`."""

    def __init__(self, output: Output, curve: Curve) -> None:
        self._output = output
        self._curve = curve
        self._tensorboard = TensorBoardLog(output.folder / "tensorboard")

    def write(self, points: list[Scores]) -> None:
        """Update the logs. `points` holds all the points so far, and only the last point is new."""
        curve = replace(self._curve, points=points)
        self._output.replace(CURVE_FILE, curve.as_text())
        write_progress(self._output, points)
        self._tensorboard.add(points[-1])


def write_progress(out: Output, rows: list[Scores]) -> None:
    """Write progress.csv or, if that file is locked or was edited, progress-latest.csv."""
    text = csv_text(rows)
    try:
        out.write({PROGRESS_FILE: text}, withdrawn=[LATEST_PROGRESS_FILE])
    except InputError:
        try:
            out.write({LATEST_PROGRESS_FILE: text})
        except InputError as error:
            warn(f"Training goes on, but its log is out of date. {error}")
        else:
            warn(
                f"Cannot replace {out.folder / PROGRESS_FILE}, so the log goes on in "
                f"{LATEST_PROGRESS_FILE}."
            )


class TensorBoardLog:
    """A file of events for TensorBoard.

    Torch's `SummaryWriter` is not used, since it writes in a background thread. An error in that
    thread, such as a full disk, would be hard to report.
    """

    def __init__(self, folder: Path) -> None:
        self._path = folder / f"events.out.tfevents.{int(time.time())}.{os.getpid()}"
        self._append(Event(file_version="brain.Event:2"))

    def add(self, scores: Scores) -> None:
        event = Event(step=int(scores["steps"]))
        for name, value in scores.items():
            if name != "steps":
                event.summary.value.add(tag=name, simple_value=value)
        self._append(event)

    def _append(self, event: Event) -> None:
        event.wall_time = time.time()
        with explaining_failure(self._path):
            self._path.parent.mkdir(exist_ok=True)
            with self._path.open("ab") as file:
                RecordWriter(file).write(event.SerializeToString())

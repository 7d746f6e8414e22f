"""A run's two logs: `progress.csv`, and the same numbers for TensorBoard."""

import os
import time
from pathlib import Path

from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.summary.writer.record_writer import RecordWriter

from d2d_baselines.policies.trained.folder import LATEST_PROGRESS_FILE, PROGRESS_FILE
from d2d_env import InputError
from d2d_env.errors import warn
from d2d_env.files.output import Output, explaining_failure
from d2d_env.files.tables import csv_text

Scores = dict[str, float]  # "steps", "seconds", and each metric's mean.


def write_progress(out: Output, rows: list[Scores]) -> None:
    """Write the log, under its second name if the first was edited or a spreadsheet holds it."""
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

    Torch's `SummaryWriter` is not used, since on a full disk it fails on a thread of its own.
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

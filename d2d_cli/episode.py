"""One drop, step by step, as frames and as a picture or an animation."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from d2d_baselines.scoring.benchmark import Benchmark
from d2d_baselines.scoring.method import resolve
from d2d_baselines.scoring.result import describe_play
from d2d_baselines.scoring.source import locate
from d2d_cli.console import printable
from d2d_cli.report.style import rendered, use_our_style
from d2d_env import InputError
from d2d_env.errors import warn
from d2d_env.game.task import task_of
from d2d_env.inputs.arrays import Array
from d2d_env.rendering.frame import Frame
from d2d_env.rendering.renderer import new_canvas
from d2d_env.scenario.arrays import check_episode_size
from d2d_env.scenario.radio import radio_of

_FRAME_MS = 400


class Episode(NamedTuple):
    frames: list[Frame]
    per_ue: dict[str, Array]  # Of the last step or the whole episode, as the task is scored.
    unsettled_regrets: Array  # Empty if the drop's equilibrium is certified.
    powers_w: Array  # At the last step: (UEs, K).


def play_one_drop(
    benchmark: Benchmark, policy: str, drop: int, label: str = "", every_step: bool = False
) -> Episode:
    """It has a frame for each scored step, or else for every step, as an animation needs."""
    drop_set, scenario = benchmark.drop_set, benchmark.scenario
    if every_step and not drop_set.source.is_static:
        check_episode_size(scenario)
    chunk = drop_set.chunk(drop, 1)
    method = resolve(locate(policy), benchmark)
    if method.run is None:
        raise InputError(
            f"{policy} has no powers to show in the {scenario.task} task. Choose a policy, such as "
            "dinkelbach."
        )
    sent, label = method.run(chunk), printable(label or policy)
    for note in describe_play(label, sent.clipped, sent.over_cap):
        warn(note)
    for note in (
        method.caution,
        sent.caution,
        method.describe_learners(scenario, sent.learners),
    ):
        if note:
            warn(f"{label} {note}")
    if method.centralised and policy != "equilibrium":  # That is where distributed UEs settle.
        label += " (centralised)"
    shown_w = sent.powers_w if every_step else sent.powers_w[-benchmark.scored_steps :]
    steps, per_ue = benchmark.replay(chunk, shown_w)
    history, frames = [], []
    played = zip(steps, chunk.last_slots(len(steps)), strict=True)
    for step, (links, slot) in enumerate(played, start=chunk.n_steps - len(steps)):
        history.append(task_of(scenario).snapshot(links))
        positions = drop_set.source.positions_in(slot)
        caption = f"{label}, step {step + 1}"
        frames.append(
            Frame.of_batch(links, positions, caption, history, objective=benchmark.objective)
        )
    per_ue = {name: values[0] for name, values in per_ue.items()}
    is_owner = radio_of(scenario).owner == np.arange(scenario.n_ues)[:, None, None]
    powers_w = (is_owner * sent.powers_w[-1][0]).sum(axis=2)
    return Episode(frames, per_ue, benchmark.unsettled_regrets(chunk), powers_w)


def save_episode(path: Path, frames: Sequence[Frame]) -> None:
    use_our_style()
    if path.suffix.lower() != ".gif":
        path.write_bytes(rendered(new_canvas().draw(frames[-1]), path.suffix[1:].lower(), dpi=200))
        return
    from PIL import Image

    canvas = new_canvas()
    first, *rest = (Image.fromarray(canvas.pixels(frame)) for frame in frames)
    first.save(path, save_all=True, append_images=rest, duration=_FRAME_MS, loop=0)

"""Playing one drop step by step, and saving its frames as a picture or an animation."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from d2d_baselines.scoring.benchmark import Benchmark
from d2d_baselines.scoring.drop_set import Chunk
from d2d_baselines.scoring.method import Method, resolve
from d2d_baselines.scoring.notes import describe_play
from d2d_baselines.scoring.rollout import Rollout
from d2d_baselines.scoring.source import locate
from d2d_cli.console import printable
from d2d_cli.report.style import rendered, use_our_style
from d2d_env import InputError, Links, Scenario
from d2d_env.errors import warn
from d2d_env.game.task import task_of
from d2d_env.inputs.arrays import Array
from d2d_env.rendering.frame import Frame
from d2d_env.rendering.renderer import new_canvas
from d2d_env.scenario.arrays import check_episode_size
from d2d_env.scenario.radio import radio_of

_FRAME_MS = 400
_PICTURE_DPI = 200


class Episode(NamedTuple):
    """The record of one policy's play on one drop.

    Attributes:
        frames: One frame for each step that is shown.
        per_ue: Each UE's values, (UEs,), by name. The values are for the last step or for the
            whole episode, depending on which the task scores.
        unsettled_regrets: Empty if the drop's equilibrium is certified. Otherwise it holds one
            value: the worst UE's regret at the powers found nearest to an equilibrium.
        powers_w: The powers of the last step, (UEs, K).
    """

    frames: list[Frame]
    per_ue: dict[str, Array]
    unsettled_regrets: Array
    powers_w: Array


def play_one_drop(
    benchmark: Benchmark, policy: str, drop: int, label: str = "", every_step: bool = False
) -> Episode:
    """Play a policy on one of the benchmark's drops, and return the episode.

    The episode has a frame for each scored step. With `every_step`, it has a frame for unscored
    steps too, as an animation needs.
    """
    scenario = benchmark.scenario
    if every_step and not benchmark.drop_set.source.is_static:
        check_episode_size(scenario)

    chunk = benchmark.drop_set.chunk(drop, 1)
    method = resolve(locate(policy), benchmark)
    if method.run is None:
        raise InputError(
            f"{policy} has no powers to show in the {scenario.task} task. Choose a policy, such as "
            "dinkelbach."
        )
    rollout = method.run(chunk)

    label = printable(label or policy)
    _warn_about_play(label, method, rollout, scenario)
    # The equilibrium is computed centrally, but distributed UEs can also reach it. So it is not
    # labelled as centralised.
    if method.centralised and policy != "equilibrium":
        label += " (centralised)"

    shown_powers_w = rollout.powers_w if every_step else rollout.powers_w[-benchmark.scored_steps :]
    steps, values_per_drop_and_ue = benchmark.replay(chunk, shown_powers_w)
    last_powers_w = rollout.powers_w[-1][0]
    return Episode(
        frames=_make_frames(benchmark, chunk, steps, label),
        per_ue={name: values[0] for name, values in values_per_drop_and_ue.items()},
        unsettled_regrets=benchmark.unsettled_regrets(chunk),
        powers_w=_powers_by_ue_w(scenario, last_powers_w),
    )


def _warn_about_play(label: str, method: Method, rollout: Rollout, scenario: Scenario) -> None:
    """Warn about clipped actions, powers above the cap, and anything else that affects validity."""
    violation_notes = describe_play(
        rollout.clipped_share_sum, rollout.over_cap_share_sum, pools=False
    )
    learners_note = method.describe_learners(scenario, rollout.learners)
    for note in (*violation_notes, method.caution, rollout.caution, learners_note):
        if note:
            warn(f"{label} {note}")


def _make_frames(
    benchmark: Benchmark, chunk: Chunk, steps: Sequence[Links], label: str
) -> list[Frame]:
    """Return a frame for each of `steps`, which are the last steps of the chunk's episode."""
    task = task_of(benchmark.scenario)
    slots = chunk.last_slots(len(steps))
    first_step = chunk.n_steps - len(steps) + 1  # Captions count from 1.

    history = []
    frames = []
    for step, (links, slot) in enumerate(zip(steps, slots, strict=True), start=first_step):
        history.append(task.snapshot(links))
        positions = benchmark.drop_set.source.positions_in(slot)
        caption = f"{label}, step {step}"
        frame = Frame.of_batch(links, positions, caption, history, objective=benchmark.objective)
        frames.append(frame)
    return frames


def _powers_by_ue_w(scenario: Scenario, link_powers_w: Array) -> Array:
    """Convert powers per link, (K, links), to powers per UE, (UEs, K)."""
    ues = np.arange(scenario.n_ues)
    is_owner = radio_of(scenario).owner == ues[:, None, None]  # (UEs, K, links)
    return (is_owner * link_powers_w).sum(axis=2)


def save_episode(path: Path, frames: Sequence[Frame]) -> None:
    """Save all frames as an animation if the path ends in .gif. Otherwise save the last frame."""
    use_our_style()
    file_format = path.suffix[1:].lower()
    if file_format == "gif":
        _save_animation(path, frames)
    else:
        figure = new_canvas().draw(frames[-1])
        path.write_bytes(rendered(figure, file_format, dpi=_PICTURE_DPI))


def _save_animation(path: Path, frames: Sequence[Frame]) -> None:
    from PIL import Image

    canvas = new_canvas()
    images = [Image.fromarray(canvas.pixels(frame)) for frame in frames]
    images[0].save(path, save_all=True, append_images=images[1:], duration=_FRAME_MS, loop=0)

"""One drop, step by step, as frames and as a picture or an animation."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, cast

from d2d_baselines import make_policy
from d2d_baselines.policies.catalogue import METHODS, check_method
from d2d_baselines.scoring.drop_set import STEPS
from d2d_baselines.scoring.judges import Judge
from d2d_baselines.scoring.metrics import step_values
from d2d_baselines.solvers.ceiling import play_out
from d2d_cli.console import printable
from d2d_cli.report.style import rendered
from d2d_env import measure
from d2d_env.errors import warn
from d2d_env.files.atomic import atomic_path
from d2d_env.game.delivery import Sent
from d2d_env.inputs.arrays import Array
from d2d_env.rendering.frame import Frame
from d2d_env.rendering.renderer import new_canvas

_FRAME_MS = 400


class Episode(NamedTuple):
    frames: list[Frame]
    per_ue: dict[str, Array]  # In the game, of the last step. In a delivery, of the whole episode.
    is_certified: bool


def play_one_drop(judge: Judge, policy: str, drop: int) -> Episode:
    drop_set, scenario = judge.drop_set, judge.scenario
    chunk = drop_set.chunk(drop, 1)
    if policy in METHODS:
        check_method(policy, scenario)
        played, label = judge.solve(policy, chunk), f"{policy} (centralised)"
    else:
        made = make_policy(policy, scenario, drop_set.seed, objective=judge.objective)
        (played, clipped), label = drop_set.play(drop_set.prepare(made), chunk), printable(policy)
        if clipped.any():
            warn(f"{label} had {100 * clipped.item():.3g}% of its actions clipped to [-1, 1].")
    slots = chunk.slots[-len(played) :]
    steps = [
        measure(scenario, slot.gains, powers_w)
        for slot, powers_w in zip(slots, played, strict=True)
    ]
    if scenario.task == "delivery":
        steps, per_ue = play_out(steps), judge.score(chunk, played).per_ue
        history = [Sent.of(cast(Any, links)) for links in steps]
    else:
        per_ue, history = step_values(steps[-1]), []
    frames = [
        Frame.of_batch(
            links, drop_set.source.positions_in(slot), f"{label}, step {number}", history[:number]
        )
        for number, (slot, links) in enumerate(
            zip(slots, steps, strict=True), start=STEPS - len(played) + 1
        )
    ]
    return Episode(
        frames, {name: values[0] for name, values in per_ue.items()}, not judge.n_unsettled(chunk)
    )


def save_episode(path: Path, frames: Sequence[Frame]) -> None:
    with atomic_path(path) as scratch:
        if path.suffix.lower() != ".gif":
            scratch.write_bytes(
                rendered(new_canvas().draw(frames[-1]), path.suffix[1:].lower(), dpi=200)
            )
            return
        from PIL import Image

        canvas = new_canvas()
        first, *rest = (Image.fromarray(canvas.pixels(frame)) for frame in frames)
        first.save(scratch, save_all=True, append_images=rest, duration=_FRAME_MS, loop=0)

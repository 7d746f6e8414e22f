"""One drop, step by step, as frames and as a picture or an animation."""

from collections.abc import Sequence
from pathlib import Path

from d2d_baselines import make_policy
from d2d_baselines.policies.catalogue import CENTRALISED
from d2d_baselines.scoring.drop_set import DropSet
from d2d_cli.console import printable
from d2d_env import measure
from d2d_env.toolkit import Frame, atomic_path, new_canvas

_FRAME_MS = 400


def play_one_drop(drop_set: DropSet, policy: str, drop: int) -> tuple[list[Frame], bool]:
    """The frames, and whether the drop's equilibrium is certified."""
    chunk = drop_set.chunk(drop, 1)
    if policy in CENTRALISED:
        played, label = drop_set.solve(policy, chunk), f"{policy} (centralised)"
    else:
        prepared = drop_set.prepare(make_policy(policy, drop_set.scenario, drop_set.seed))
        played, label = drop_set.play(prepared, chunk), printable(policy)
    frames = []
    for step, powers_w in enumerate(played, start=drop_set.steps - len(played)):
        links = measure(drop_set.scenario, chunk.gains[step][0], powers_w[0])
        positions = chunk.positions[step]
        frames.append(Frame(links, positions and positions.select(0), f"{label}, step {step + 1}"))
    return frames, all(found.converged.all() for found in chunk.equilibria)


def save_episode(path: Path, frames: Sequence[Frame]) -> None:
    with atomic_path(path) as scratch:
        if path.suffix.lower() != ".gif":
            new_canvas().draw(frames[-1]).savefig(scratch, dpi=120)
            return
        from PIL import Image

        canvas = new_canvas()
        first, *rest = (Image.fromarray(canvas.pixels(frame)) for frame in frames)
        first.save(scratch, save_all=True, append_images=rest, duration=_FRAME_MS, loop=0)

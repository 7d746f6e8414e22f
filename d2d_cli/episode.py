"""One drop, step by step, as snapshots and as a picture or an animation."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from d2d_baselines import make_policy
from d2d_baselines.catalogue import CENTRALISED
from d2d_baselines.scoring.arena import Arena
from d2d_cli.console import printable
from d2d_env import measure
from d2d_env.drawing import FIGURE_SIZE_IN, Canvas, draw_snapshot
from d2d_env.files.atomic import atomic_path
from d2d_env.snapshot import Snapshot

_FRAME_MS = 400


def play_one_drop(arena: Arena, policy: str, drop: int) -> tuple[list[Snapshot], bool]:
    """The snapshots, and whether the drop's equilibrium is certified."""
    chunk = arena.chunk(drop, 1)
    if policy in CENTRALISED:
        played, label = arena.solve(policy, chunk), f"{policy} (centralised)"
    else:
        prepared = arena.prepare(make_policy(policy, arena.scenario, arena.seed))
        played, label = arena.play(prepared, chunk), printable(policy)
    snapshots = []
    for step, powers_w in enumerate(played, start=arena.steps - len(played)):
        links = measure(arena.scenario, chunk.gains[step][0], powers_w[0])
        positions = chunk.positions[step]
        snapshots.append(
            Snapshot(links, positions and positions.select(0), f"{label}, step {step + 1}")
        )
    return snapshots, all(found.converged.all() for found in chunk.equilibria)


def picture_of(snapshot: Snapshot) -> Figure:
    figure = Figure(figsize=FIGURE_SIZE_IN)
    draw_snapshot(figure, snapshot)
    return figure


def save_episode(path: Path, snapshots: Sequence[Snapshot]) -> None:
    with atomic_path(path) as scratch:
        if path.suffix.lower() != ".gif":
            picture_of(snapshots[-1]).savefig(scratch, dpi=120)
            return
        from PIL import Image

        canvas = Canvas(in_window=False)
        first, *rest = (Image.fromarray(canvas.pixels(snapshot)) for snapshot in snapshots)
        first.save(scratch, save_all=True, append_images=rest, duration=_FRAME_MS, loop=0)

from pathlib import Path
from typing import Annotated

from typer import Option

from d2d_cli import options


def export(
    out: Annotated[Path, Option(help="A .npz or .mat file.")],
    scenario: options.Scenario = None,
    changes: options.Set = None,
    drops: options.Drops = None,
    seed: options.Seed = 0,
    positions: options.Positions = None,
) -> None:
    """Write the drops of `bench`, with their equilibria or ceilings, for NumPy or MATLAB."""
    import numpy as np

    from d2d_baselines import delivery_ceiling, solve_equilibrium
    from d2d_baselines.scoring.drop_set import STEPS, DropSet
    from d2d_cli import console
    from d2d_cli.inputs import DataFiles
    from d2d_env import draw_gains, export_drops
    from d2d_env.files.export import check_export_name
    from d2d_env.scenario.arrays import check_batch_size

    check_export_name(out)
    source, n_drops = DataFiles(positions=positions).open(scenario, changes), drops or 1000
    chosen = source.scenario
    with console.progress("Solving"):
        if chosen.task == "delivery":
            check_batch_size(chosen, n_drops * (STEPS + 1), "--drops times the slots")
            chunk = DropSet(chosen, seed, positions=source.positions).chunk(0, n_drops)
            gains = np.stack([slot.gains for slot in chunk.slots], axis=1)
            ceiling_ee = delivery_ceiling(chosen, gains)
            if not chosen.pilots:  # The reset then has a slot of its own.
                gains = np.concatenate([chunk.start.gains[:, None], gains], axis=1)
            export_drops(out, chosen, gains, ceiling_ee=ceiling_ee)
            return console.say(f"Wrote {n_drops:,} episodes to {out}, with their ceilings.")
        gains = draw_gains(chosen, n_drops, seed, stream="evaluation", positions=source.positions)
        found = solve_equilibrium(chosen, gains)
    export_drops(out, chosen, gains, **vars(found))
    console.say(f"Wrote {n_drops:,} drops to {out}, {found.converged.sum():,} of them certified.")
    if not source.is_static:
        console.note("These are each drop's first gains. In `d2d bench` they go on to change.")

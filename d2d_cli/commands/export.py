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
    """Write the drops that `bench` plays, with their equilibria, for NumPy or MATLAB."""
    from d2d_baselines import solve_equilibrium
    from d2d_cli import console
    from d2d_cli.inputs import DataFiles, read_scenario
    from d2d_env import draw_gains, export_drops
    from d2d_env.toolkit import check_export_name

    check_export_name(out)
    source = DataFiles(positions=positions).open(read_scenario(scenario, changes), changes)
    chosen = source.scenario
    gains = draw_gains(chosen, drops or 1000, seed, stream="evaluation", positions=source.positions)
    found = solve_equilibrium(chosen, gains)
    export_drops(out, chosen, gains, **vars(found))
    console.say(
        f"Wrote {len(gains):,} drops to {out}, {found.converged.sum():,} of them certified."
    )

"""The command `d2d export`, which writes drops and their solutions to a file."""

from pathlib import Path
from typing import Annotated

from typer import Option

from d2d_cli import options

# An export stores a fingerprint (a hash) of each of the user's layouts, up to this number. The
# fingerprints prevent an agent that was trained on those layouts from being scored on the export.
_MAX_FINGERPRINTS = 4096


def export(
    out: Annotated[Path, Option(help="A .npz or .mat file.")],
    scenario: options.Scenario = None,
    changes: options.Set = None,
    drops: options.Drops = None,
    seed: options.Seed = 0,
    positions: options.Positions = None,
    stream: Annotated[
        str, Option(help="evaluation, which bench plays; or training or validation.")
    ] = "evaluation",
) -> None:
    """Write drops, with their equilibria or ceilings, for NumPy or MATLAB."""
    from d2d_baselines.scoring.benchmark import benchmark_on
    from d2d_baselines.scoring.drop_set import DropSet
    from d2d_cli import console
    from d2d_cli.inputs import DataFiles
    from d2d_cli.progress import progress
    from d2d_env.channels.recorded import Origin, RecordedGains, sample_of
    from d2d_env.files.export import check_export_name, export_content
    from d2d_env.files.output import claim_file

    check_export_name(out)
    source = DataFiles(positions=positions).open(scenario, changes)
    n_drops = drops or options.DEFAULT_N_DROPS

    with claim_file(out, "export") as output, progress("Solving"):
        output.check_may_write([out.name])
        benchmark = benchmark_on(DropSet(source, seed, stream))
        exported = benchmark.export(n_drops)

        fingerprints = sample_of(source.fingerprints(), _MAX_FINGERPRINTS)
        origin = Origin(stream=stream, n_independent=source.n_recorded, layouts=fingerprints)
        gains = RecordedGains.of(exported.gains, origin)
        content = export_content(out, source.scenario, gains, **exported.solved)
        output.write({out.name: content})

    console.say(f"Wrote {n_drops:,} {exported.noun} to {out}, {exported.summary}.")
    if exported.caveat:
        console.note(exported.caveat)

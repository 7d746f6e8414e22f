"""The command `d2d run`, which plays and shows one drop."""

from pathlib import Path
from typing import Annotated

from typer import Context, Option

from d2d_cli import options

_PICTURE_SUFFIXES = (".png", ".pdf", ".svg", ".gif")


def run(
    context: Context,
    scenario: options.Scenario = None,
    changes: options.Set = None,
    policy: Annotated[
        str | None,
        Option(
            help="As for `d2d bench`: a name, a folder or file.py:name.",
            show_default="dinkelbach",
        ),
    ] = None,
    drop: Annotated[int, Option(min=0, max=10**15, help="Which of the drops `bench` plays.")] = 0,
    seed: options.Seed = 0,
    objective: options.Objective = None,
    out: Annotated[
        Path | None, Option(help="A picture (.png, .pdf, .svg) or an animation (.gif).")
    ] = None,
    as_json: options.Json = False,
    gains: options.Gains = None,
    gains_unit: options.GainsUnit = None,
    gains_variable: options.GainsVariable = None,
    gains_axes: options.GainsAxes = None,
    trace: options.Trace = False,
    positions: options.Positions = None,
    powers: options.Powers = None,
) -> None:
    """Play one drop with one policy, and show each UE's power, rate, EE and regret."""
    from d2d_baselines.scoring.benchmark import benchmark_on
    from d2d_baselines.scoring.drop_set import DropSet
    from d2d_cli import console
    from d2d_cli.episode import play_one_drop, save_episode
    from d2d_cli.episode_summary import note_if_uncertified, show_episode_json, show_episode_table
    from d2d_cli.inputs import DataFiles
    from d2d_cli.progress import progress
    from d2d_env import InputError
    from d2d_env.files.output import claim_file

    if out:
        if out.suffix.lower() not in _PICTURE_SUFFIXES:
            raise InputError(f"--out {out}: the name must end in {', '.join(_PICTURE_SUFFIXES)}.")
        output = context.with_resource(claim_file(out, "picture"))
        output.check_may_write([out.name])

    method = _method_to_show(policy, powers)
    files = DataFiles(gains, gains_unit, gains_variable, gains_axes, trace, positions)
    source = files.open(scenario, changes)
    if source.traces is not None and drop >= len(source.traces):
        raise InputError(f"--drop {drop}: {gains} has drops 0 to {len(source.traces) - 1}.")
    source.check_is_played_whole()

    benchmark = benchmark_on(DropSet(source, seed, may_be_training_data=True), objective or "ee")
    is_animated = out is not None and out.suffix.lower() == ".gif"
    with progress("Playing"):
        episode = play_one_drop(benchmark, method, drop, every_step=is_animated)

    if as_json:
        show_episode_json(episode, method, benchmark.objective, seed, drop)
    else:
        show_episode_table(episode, benchmark.objective)
    note_if_uncertified(episode)

    if out:
        output.write({out.name: lambda scratch: save_episode(scratch, episode.frames)})
        console.note(f"Wrote {out}.")
    else:
        console.note("For a picture, add --out drop.png or --out drop.gif.")


def _method_to_show(policy: str | None, powers: list[str] | None) -> str:
    """Return the method that `--policy` or `--powers` names. The default is the paper's policy."""
    from d2d_cli.methods import parse_powers
    from d2d_env import InputError

    if not powers:
        return policy or "dinkelbach"
    if policy or len(powers) > 1:
        raise InputError("`d2d run` shows one method. Give one --policy or one --powers.")
    return parse_powers(powers[0]).source

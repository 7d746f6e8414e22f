"""The command `d2d train`, whose steps are in `d2d_cli/training.py`."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from d2d_cli import options


def train(
    out: Annotated[Path, Option(help="A new folder for the run.")],
    scenario: options.Scenario = None,
    changes: options.Set = None,
    algo: Annotated[str | None, Option(help="ppo, apg, sac or td3.", show_default="ppo")] = None,
    reward: Annotated[
        str | None,
        Option(
            help="ee, scaled, difference, team, rate, progress or module:function.",
            show_default="ee, or team for apg",
        ),
    ] = None,
    steps: Annotated[
        float | None, Option(help="Actions taken by learning agents, in all.", show_default="tuned")
    ] = None,
    role: Annotated[
        str | None, Option(help="Who learns: all, pair or cellular.", show_default="all")
    ] = None,
    others: Annotated[
        str | None, Option(help="Plays the role that does not learn.", show_default="dinkelbach")
    ] = None,
    objective: options.Objective = None,
    cellular_weight: Annotated[
        float | None, Option(help="How many times the team counts a cellular UE.", show_default="1")
    ] = None,
    neighbours: Annotated[
        int | None, Option(help="Reports that each UE gets on a channel.", show_default="0")
    ] = None,
    mix: Annotated[
        list[str] | None,
        Option(metavar="FIELD=VALUE", help="Take turns on these changes or scenarios. Repeatable."),
    ] = None,
    without: Annotated[
        list[str] | None,
        Option(metavar="AID", help="Switch off features, guard or twins. Repeatable."),
    ] = None,
    guard: Annotated[
        str | None,
        Option(
            help="true, false, or feasible, which silences a hopeless UE.",
            show_default="true, or feasible for a team",
        ),
    ] = None,
    settings: Annotated[Path | None, Option(help="A TOML, JSON or YAML file. Flags win.")] = None,
    seed: Annotated[
        int | None, Option(min=0, help="The same seed gives the same weights.", show_default="0")
    ] = None,
    resume: Annotated[
        bool, Option("--resume", metavar=options.NO_VALUE, help="Carry on an unfinished run.")
    ] = False,
    as_json: options.Json = False,
    gains: options.Gains = None,
    gains_unit: options.GainsUnit = None,
    gains_variable: options.GainsVariable = None,
    gains_axes: options.GainsAxes = None,
    trace: options.Trace = False,
    positions: options.Positions = None,
) -> None:
    """Train agents, and save them in a folder that `bench --policy` takes."""
    from d2d_baselines.curves.curve import Curve
    from d2d_baselines.policies.trained.folder import CURVE_FILE, load_policy
    from d2d_cli import console, training
    from d2d_cli.inputs import DataFiles
    from d2d_train import TrainingSettings

    file_settings = training.read_settings_file(settings) if settings else {}
    flags = {
        "algo": algo,
        "reward": reward,
        "steps": steps,
        "seed": seed,
        "role": role,
        "others": others,
        "objective": objective,
        "neighbours": neighbours,
        "cellular_weight": cellular_weight,
        "mix": mix or None,
        "guard": guard,
    }
    flag_settings = training.settings_from_flags(flags, without or [])
    requested = file_settings | flag_settings

    files = DataFiles(gains, gains_unit, gains_variable, gains_axes, trace, positions)
    if resume:
        source = training.open_drops_to_resume(out, files, scenario, changes)
    else:
        # With a mix, allow a --set that has no effect on this scenario. It may affect another
        # scenario in the mix.
        source = files.open(scenario, changes, allows_unused="mix" in requested)

    task = source.scenario.task
    completed_settings = TrainingSettings(**requested).completed(task)
    unused = completed_settings.unused(task)
    final_settings = training.merge_settings(file_settings, flag_settings, unused)

    try:
        training.train_with_progress(out, source, final_settings, completed_settings.role, resume)
    except KeyboardInterrupt:
        console.note("Stopped. To carry on, run the same command with --resume.")
        raise Exit(console.INTERRUPTED_EXIT_CODE) from None

    last_scores = Curve.load(out / CURVE_FILE).points[-1]
    if as_json:
        record = {"format": "d2d-training", "version": 1, "out": out, "validation": last_scores}
        console.show_json(record)
    else:
        agent = load_policy(out)
        training.show_final_scores(last_scores, source, agent)
        command = training.bench_command(out, agent, source, scenario, changes or [])
        console.say(f"Score it with: {command}")

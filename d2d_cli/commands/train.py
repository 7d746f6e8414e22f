import functools
import shlex
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

from d2d_cli import options

_AIDS = ("features", "guard", "twins")


def _status(scores: dict[str, float], can_miss_rates: bool, role: str) -> str:
    """Return the validation scores in a line, with the regret and outage of the learning role."""
    from d2d_baselines.scoring.benchmark import progress_column
    from d2d_env.scenario.roles import ROLES

    metric = progress_column(scores).metric
    parts = [f"{metric.replace('_', ' ')} {scores[metric]:.3f}"]
    is_shown = {"regret": metric != "wmmse_ratio", "outage": can_miss_rates}  # The regret is in EE.
    for name in filter(is_shown.get, is_shown):
        keys = [f"{each}_{name}" for each in ROLES if role in ("all", each)]
        if by_role := [f"{scores[key]:.1%}" for key in keys if key in scores]:
            parts.append(f"{name} {'/'.join(by_role)}")
    return ", ".join(parts)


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
        bool, Option("--resume", metavar="", help="Carry on an unfinished run.")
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
    import d2d_train
    from d2d_baselines.policies.trained.folder import CHECKPOINT_FILE, load_policy, read_progress
    from d2d_baselines.scoring.benchmark import BENCHMARKS
    from d2d_cli import console
    from d2d_cli.inputs import DataFiles, parse_changes
    from d2d_cli.progress import progress
    from d2d_cli.upgrades import as_it_was_read
    from d2d_env import InputError
    from d2d_env.errors import suggest
    from d2d_env.inputs.fields_file import read_fields
    from d2d_env.scenario.radio import roles_with_minimum
    from d2d_env.scenario.unused import warn_of_unused
    from d2d_train.checkpoint import Checkpoint

    in_file: dict[str, Any] = {}
    if settings:
        in_file = read_fields(settings, d2d_train.TrainingSettings).model_dump(exclude_unset=True)
    flags: dict[str, Any] = {"algo": algo, "reward": reward, "steps": steps, "seed": seed}
    flags |= {"role": role, "others": others, "objective": objective, "neighbours": neighbours}
    flags |= {"cellular_weight": cellular_weight, "mix": mix or None, "guard": guard}
    for aid in without or []:
        if aid not in _AIDS:
            raise InputError(f"--without {aid}: there is no such aid. {suggest(aid, _AIDS)}")
        if flags.get(aid) is not None:
            raise InputError(f"Give either --{aid} or --without {aid}.")
        flags[aid] = False
    flags = {name: value for name, value in flags.items() if value is not None}
    files = DataFiles(gains, gains_unit, gains_variable, gains_axes, trace, positions)
    started = Checkpoint.load(file) if resume and (file := out / CHECKPOINT_FILE).exists() else None
    if started:
        files = as_it_was_read(files, started.scenario, started.data_digest)
    base = started.scenario_to_resume(scenario) if started else scenario
    # A stored run repeats its command, and a mix may use a field that the scenario does not.
    allows_unused = resume or "mix" in in_file | flags
    source = files.open(base, changes, allows_unused)
    task = source.scenario.task
    asked = d2d_train.TrainingSettings(**in_file | flags).completed(task)
    unused = asked.unused(task)
    warn_of_unused([name for name in in_file if name not in flags], unused)
    chosen = {name: value for name, value in in_file.items() if name not in unused} | flags
    can_miss_rates = bool(roles_with_minimum(source.scenario))
    status = functools.partial(_status, can_miss_rates=can_miss_rates, role=asked.role)
    try:
        with progress("Training") as update:
            d2d_train.train(
                out,
                source.scenario,
                resume=resume,
                gains=source.gains,
                positions=source.positions,
                command=shlex.join(["d2d", *sys.argv[1:]]),
                on_progress=lambda done, total, scores: update(done / total, status(scores)),
                **chosen,
            )
    except KeyboardInterrupt:
        console.note("Stopped. To carry on, run the same command with --resume.")
        raise Exit(130) from None
    last = read_progress(out)[-1]
    if as_json:
        console.show_json({"format": "d2d-training", "version": 1, "out": out, "validation": last})
    else:
        drops = "its training data" if source.digest() else "validation drops"
        console.say(f"{last['steps']:,.0f} steps in {last['seconds']:.0f} s. On {drops}:")
        saved = load_policy(out)
        scores = status(last, role=saved.learners.role)
        console.say(f"{scores} (pair/cellular)" if "/" in scores else scores)
        played = ["--scenario", scenario] if scenario else []
        is_length_free = BENCHMARKS[task].least_steps is not None and asked.algo != "apg"
        for change in changes or []:
            if not (is_length_free and "max_cycles" in parse_changes([change])):
                played += ["--set", change]
        learnt = d2d_train.TrainingSettings(**saved.training["settings"]).aim(saved.scenario.task)
        if source.digest():
            played += ["--gains" if gains else "--positions", "HELD_OUT_FILE"]
        if learnt != "ee":
            played += ["--objective", learnt]
        console.say(f"Score it with: d2d bench {shlex.join([*played, '--policy', str(out)])}")

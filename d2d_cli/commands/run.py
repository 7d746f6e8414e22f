from collections.abc import Callable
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
    from d2d_cli.inputs import DataFiles
    from d2d_cli.methods import labelled_powers
    from d2d_cli.progress import progress
    from d2d_env import InputError
    from d2d_env.files.output import claim_file
    from d2d_env.inputs.units import Units
    from d2d_env.scenario.radio import roles_with_minimum
    from d2d_env.scenario.roles import agent_names

    if out and out.suffix.lower() not in _PICTURE_SUFFIXES:
        raise InputError(f"--out {out}: the name must end in {', '.join(_PICTURE_SUFFIXES)}.")
    output = context.with_resource(claim_file(out, "picture")) if out else None
    if out and output:
        output.check_may_write([out.name])
    if powers and (policy or len(powers) > 1):
        raise InputError("`d2d run` shows one method. Give one --policy or one --powers.")
    policy = labelled_powers(powers[0])[1] if powers else policy or "dinkelbach"
    source = DataFiles(gains, gains_unit, gains_variable, gains_axes, trace, positions).open(
        scenario, changes
    )
    if source.traces is not None and drop >= len(source.traces):
        raise InputError(f"--drop {drop}: {gains} has drops 0 to {len(source.traces) - 1}.")
    source.check_is_played_whole()
    benchmark = benchmark_on(DropSet(source, seed, may_be_training_data=True), objective or "ee")
    with progress("Playing"):
        is_animated = out is not None and out.suffix.lower() == ".gif"
        frames, values, unsettled_regrets, _ = play_one_drop(
            benchmark, policy, drop, every_step=is_animated
        )

    links, units = frames[-1].links, Units.of(source.scenario.bandwidth_hz)
    columns = {name: values[name] for name in ("power_w", "rate", "ee")}
    if "outage" in values:  # A task need not have this, or a regret.
        columns["qos_met"] = ~values["outage"]
    if "regret" in values:
        columns["regret"] = values["regret"]
    ues = {
        agent: {name: values[index].item() for name, values in columns.items()}
        for index, agent in enumerate(agent_names(links.scenario))
    }
    if as_json:
        played = {"scenario": links.scenario.model_dump(mode="json"), "seed": seed, "drop": drop}
        scores = {
            "objective": benchmark.objective,
            "network_ee": links.network_ee,
            "sum_rate": values["rate"].sum(),
            "ues": ues,
            "powers_w": links.powers_w,
        }
        console.show_json({"format": "d2d-run", "version": 1, "policy": policy, **played, **scores})
    else:
        console.say(frames[-1].title)
        unmet = frames[-1].task.unmet.upper()
        duty = "deadline" if frames[-1].task.has_deadline else "minimum rate"
        formats: dict[str, tuple[str, Callable[[float], str]]] = {
            "power_w": ("transmit mW", lambda power_w: f"{1e3 * power_w:.3f}"),
            "rate": (f"rate {units.rate}", lambda rate: f"{units.scale * rate:.3f}"),
            "ee": (f"EE {units.ee}", lambda ee: f"{units.scale * ee:.2f}"),
            "regret": ("regret %", lambda regret: f"{100 * regret:.3f}"),
            "qos_met": (duty, lambda is_met: "met" if is_met else unmet),
        }
        if benchmark.objective != "ee":  # The regret is in EE.
            del formats["regret"]
        if not roles_with_minimum(links.scenario) and columns.get("qos_met", links.qos_met).all():
            del formats["qos_met"]
        shown = {name: formats[name] for name in formats if name in columns}
        console.show_table(
            ["UE", *(f"  {title}" for title, _ in shown.values())],
            (
                [agent, *(write(ue[name]) for name, (_, write) in shown.items())]
                for agent, ue in ues.items()
            ),
        )
    for regret in unsettled_regrets:
        console.note(
            "The equilibrium of this drop is not certified. At the nearest powers found, the worst "
            f"UE's regret is {100 * regret:.2g}%."
        )
    if out and output:
        output.write({out.name: lambda scratch: save_episode(scratch, frames)})
    console.note(f"Wrote {out}." if out else "For a picture, add --out drop.png or --out drop.gif.")

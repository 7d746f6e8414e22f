"""The output of `d2d run`: each UE's values in one episode, as a table or as JSON."""

from collections.abc import Callable
from typing import Any, NamedTuple

from d2d_cli import console
from d2d_cli.episode import Episode
from d2d_env.inputs.arrays import Array
from d2d_env.inputs.units import Units
from d2d_env.scenario.radio import roles_with_minimum
from d2d_env.scenario.roles import agent_names


class _UEColumn(NamedTuple):
    """A column of the table: the name of the value that it shows, its title and its formatter."""

    value_name: str
    title: str
    to_text: Callable[[float], str]


def show_episode_json(episode: Episode, policy: str, objective: str, seed: int, drop: int) -> None:
    links = episode.frames[-1].links
    console.show_json(
        {
            "format": "d2d-run",
            "version": 1,
            "policy": policy,
            "scenario": links.scenario.model_dump(mode="json"),
            "seed": seed,
            "drop": drop,
            "objective": objective,
            "network_ee": links.network_ee,
            "sum_rate": episode.per_ue["rate"].sum(),
            "ues": _values_by_ue(episode),
            "powers_w": links.powers_w,
        }
    )


def show_episode_table(episode: Episode, objective: str) -> None:
    columns = _table_columns(episode, objective)
    header = ["UE", *(f"  {column.title}" for column in columns)]
    rows = []
    for agent, values in _values_by_ue(episode).items():
        cells = [column.to_text(values[column.value_name]) for column in columns]
        rows.append([agent, *cells])

    console.say(episode.frames[-1].title)
    console.show_table(header, rows)


def note_if_uncertified(episode: Episode) -> None:
    """Tell the user if the drop's equilibrium is not certified."""
    for regret in episode.unsettled_regrets:
        console.note(
            "The equilibrium of this drop is not certified. At the nearest powers found, the worst "
            f"UE's regret is {100 * regret:.2g}%."
        )


def _reported_values(episode: Episode) -> dict[str, Array]:
    """Return the values to report, (UEs,), by name. Some tasks have no outage or no regret."""
    per_ue = episode.per_ue
    reported = {name: per_ue[name] for name in ("power_w", "rate", "ee")}
    if "outage" in per_ue:
        reported["qos_met"] = ~per_ue["outage"]
    if "regret" in per_ue:
        reported["regret"] = per_ue["regret"]
    return reported


def _values_by_ue(episode: Episode) -> dict[str, dict[str, Any]]:
    """Return the values to report as plain numbers, in the form {UE name: {value name: value}}."""
    reported = _reported_values(episode)
    scenario = episode.frames[-1].links.scenario
    values_by_ue = {}
    for ue, agent in enumerate(agent_names(scenario)):
        values_by_ue[agent] = {name: values[ue].item() for name, values in reported.items()}
    return values_by_ue


def _table_columns(episode: Episode, objective: str) -> list[_UEColumn]:
    """Return the columns for power, rate and EE, plus regret and outage where they apply."""
    frame = episode.frames[-1]
    scenario = frame.links.scenario
    units = Units.of(scenario.bandwidth_hz)
    reported = _reported_values(episode)

    columns = [
        _UEColumn("power_w", "transmit mW", lambda power_w: f"{1e3 * power_w:.3f}"),
        _UEColumn("rate", f"rate {units.rate}", lambda rate: f"{units.scale * rate:.3f}"),
        _UEColumn("ee", f"EE {units.ee}", lambda ee: f"{units.scale * ee:.2f}"),
    ]
    # The regret measures lost EE, so it says nothing about another objective.
    if "regret" in reported and objective == "ee":
        columns.append(_UEColumn("regret", "regret %", lambda regret: f"{100 * regret:.3f}"))

    if "qos_met" in reported:
        can_be_in_outage = roles_with_minimum(scenario) or not reported["qos_met"].all()
        if can_be_in_outage:
            title = "deadline" if frame.task.has_deadline else "minimum rate"
            unmet = frame.task.unmet.upper()
            columns.append(_UEColumn("qos_met", title, lambda is_met: "met" if is_met else unmet))
    return columns

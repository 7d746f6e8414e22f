"""The agents that ship, each in a folder `agents/PRESET/NAME`."""

from collections.abc import Iterable
from pathlib import Path

from d2d_baselines.policies.base import UNOBSERVED_FIELDS, describe_differences
from d2d_env import PRESETS, InputError, Scenario
from d2d_env.errors import suggest

AGENTS = (
    "apg-team",
    "apg-neighbours",
    "ppo-selfish",
    "ppo-team",
    "ppo-neighbours",
    "ppo-fair",
    "ppo-rate",
    "ppo-capped-rate",
    "sb3-ppo",
    "sb3-selfish",
)
FOLDER = Path(__file__).parent / "agents"
FITTING_FIELDS = (*UNOBSERVED_FIELDS, "path_loss", "task")


def _misfit(agent: str, preset: str, scenario: Scenario) -> str:
    """Why that preset's agent cannot play here, if it cannot. A plain MLP has one input size."""
    fields = (*FITTING_FIELDS, "n_channels") if agent.startswith("sb3-") else FITTING_FIELDS
    return describe_differences(PRESETS[preset], scenario, fields)


def presets_of(agent: str) -> list[str]:
    return [preset for preset in PRESETS if (FOLDER / preset / agent).is_dir()]


def _nearest(presets: Iterable[str], scenario: Scenario, agent: str = "") -> str:
    def distance(name: str) -> tuple[bool, int]:
        n_changed = sum(value != getattr(PRESETS[name], field) for field, value in scenario)
        return bool(_misfit(agent, name, scenario)), n_changed

    return min(presets, key=distance)


def fitting_agents(scenario: Scenario) -> list[str]:
    """Those of the nearest preset that has any, if it fits."""
    preset = _nearest((name for name in PRESETS if (FOLDER / name).is_dir()), scenario)
    return [
        agent
        for agent in AGENTS
        if preset in presets_of(agent) and not _misfit(agent, preset, scenario)
    ]


def full_name(name: str, scenario: Scenario) -> str:
    """`agent@preset`. A bare name means the agent of the nearest preset, which has to fit."""
    agent, at, preset = name.partition("@")
    if not at:
        of_task = [name for name in presets_of(agent) if PRESETS[name].task == scenario.task]
        if not of_task:
            raise InputError(
                f"No {agent} ships for the task {scenario.task!r}. Train one with `d2d train`."
            )
        preset = _nearest(of_task, scenario, agent)
        if reason := _misfit(agent, preset, scenario):
            anyway = f", or ask for {agent}@{preset} to use it all the same"
            how = "its script in train/examples" if agent.startswith("sb3-") else "`d2d train`"
            raise InputError(
                f"{agent} was trained on {preset!r} and does not fit: {reason}. Train an agent "
                f"with {how}{'' if 'n_channels' in reason else anyway}."
            )
    if preset not in presets_of(agent):
        raise InputError(f"No {agent} ships for {preset!r}. {suggest(preset, presets_of(agent))}")
    return f"{agent}@{preset}"


def folder_of(name: str, scenario: Scenario) -> Path:
    agent, _, preset = full_name(name, scenario).partition("@")
    return FOLDER / preset / agent

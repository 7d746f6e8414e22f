"""The trained agents that ship with the package, each in a folder `agents/PRESET/NAME`."""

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

# An agent *fits* a scenario if its preset and that scenario agree in all these fields.
FITTING_FIELDS = (*UNOBSERVED_FIELDS, "path_loss", "task")


def folder_of(name: str, scenario: Scenario) -> Path:
    """Return the folder of a shipped agent. `name` is `agent` or `agent@preset`."""
    agent, _, preset = full_name(name, scenario).partition("@")
    return FOLDER / preset / agent


def full_name(name: str, scenario: Scenario) -> str:
    """Return the name as `agent@preset`.

    A name with no `@preset` uses the preset nearest to the scenario. Raise if that preset's agent
    does not fit the scenario.
    """
    agent, separator, preset = name.partition("@")
    if not separator:
        preset = _default_preset(agent, scenario)
    if preset not in presets_of(agent):
        raise InputError(f"No {agent} ships for {preset!r}. {suggest(preset, presets_of(agent))}")
    return f"{agent}@{preset}"


def presets_of(agent: str) -> list[str]:
    """Return the presets for which an agent of this name ships."""
    return [preset for preset in PRESETS if (FOLDER / preset / agent).is_dir()]


def fitting_agents(scenario: Scenario) -> list[str]:
    """Return the agents that fit the scenario, from the nearest preset that has any agents."""
    presets_with_agents = [preset for preset in PRESETS if (FOLDER / preset).is_dir()]
    preset = _nearest_preset(presets_with_agents, scenario, FITTING_FIELDS)
    agents = [agent for agent in AGENTS if preset in presets_of(agent)]
    return [agent for agent in agents if not _describe_misfit(agent, preset, scenario)]


def _default_preset(agent: str, scenario: Scenario) -> str:
    """Return the nearest preset that has this agent, and raise if its agent does not fit."""
    presets = [preset for preset in presets_of(agent) if PRESETS[preset].task == scenario.task]
    if not presets:
        raise InputError(
            f"No {agent} ships for the task {scenario.task!r}. Train one with `d2d train`."
        )

    preset = _nearest_preset(presets, scenario, _fitting_fields(agent))
    misfit = _describe_misfit(agent, preset, scenario)
    if misfit:
        trainer = "its script in train/examples" if _is_sb3_agent(agent) else "`d2d train`"
        fix = f"Train an agent with {trainer}"
        if "n_channels" not in misfit:  # A different channel count cannot be overridden.
            fix += f", or ask for {agent}@{preset} to use it all the same"
        raise InputError(f"{agent} was trained on {preset!r} and does not fit: {misfit}. {fix}.")
    return preset


def _nearest_preset(
    presets: Iterable[str], scenario: Scenario, fitting_fields: tuple[str, ...]
) -> str:
    """Return the preset that differs from the scenario in the fewest fields.

    A preset that agrees with the scenario in all `fitting_fields` is always preferred.
    """

    def distance(name: str) -> tuple[bool, int]:
        preset = PRESETS[name]
        is_misfit = bool(describe_differences(preset, scenario, fitting_fields))
        n_changed_fields = sum(value != getattr(preset, field) for field, value in scenario)
        return is_misfit, n_changed_fields

    return min(presets, key=distance)


def _describe_misfit(agent: str, preset: str, scenario: Scenario) -> str:
    """Return why the preset's agent does not fit the scenario, or "" if it fits."""
    return describe_differences(PRESETS[preset], scenario, _fitting_fields(agent))


def _fitting_fields(agent: str) -> tuple[str, ...]:
    if _is_sb3_agent(agent):  # Its network is a plain MLP, whose input size is fixed.
        return (*FITTING_FIELDS, "n_channels")
    return FITTING_FIELDS


def _is_sb3_agent(agent: str) -> bool:
    return agent.startswith("sb3-")

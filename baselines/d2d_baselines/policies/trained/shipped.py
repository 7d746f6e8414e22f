"""The agents that ship: `ppo-selfish` and `ppo-team`, trained on each preset."""

from pathlib import Path

from d2d_baselines.policies.base import UNOBSERVED_FIELDS, describe_differences
from d2d_env import PRESETS, InputError, Scenario
from d2d_env.toolkit import suggest

AGENTS = ("ppo-selfish", "ppo-team")
FOLDER = Path(__file__).parent / "agents"
FITTING_FIELDS = (*UNOBSERVED_FIELDS, "path_loss")


def _nearest_preset(scenario: Scenario) -> str:
    def distance(name: str) -> tuple[bool, int]:
        preset = PRESETS[name]
        n_changed = sum(value != getattr(preset, field) for field, value in scenario)
        return bool(describe_differences(preset, scenario, FITTING_FIELDS)), n_changed

    return min(PRESETS, key=distance)


def misfit(scenario: Scenario) -> str:
    """Why no shipped agent fits the scenario, or nothing if one does."""
    return describe_differences(PRESETS[_nearest_preset(scenario)], scenario, FITTING_FIELDS)


def full_name(name: str, scenario: Scenario) -> str:
    """`agent@preset`. A bare name means the agent of the nearest preset, which has to fit."""
    agent, at, preset = name.partition("@")
    if not at:
        preset = _nearest_preset(scenario)
        if reason := misfit(scenario):
            raise InputError(
                f"{agent} was trained on {preset!r} and does not fit: {reason}. Train an agent "
                f"with `d2d train`, or ask for {agent}@{preset} to use it all the same."
            )
    if preset not in PRESETS:
        raise InputError(f"No agent ships for {preset!r}. {suggest(preset, PRESETS)}")
    return f"{agent}@{preset}"


def folder_of(name: str, scenario: Scenario) -> Path:
    agent, _, preset = full_name(name, scenario).partition("@")
    return FOLDER / preset / agent

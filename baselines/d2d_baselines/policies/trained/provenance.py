"""What another library's model learnt on: what its mark declares, and its last observation shows.

A wrapper that keeps the observation space also keeps our mark, so the mark alone proves nothing.
"""

import enum

import numpy as np

from d2d_baselines.policies.base import UNOBSERVED_FIELDS, describe_differences
from d2d_env import InputError, Scenario
from d2d_env.errors import warn
from d2d_env.game.layout import Layout
from d2d_env.game.mark import Mark
from d2d_env.game.scales import ACTION
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.radio import radio_of
from d2d_env.scenario.roles import roles_of

_ROUNDING = 1e-5  # Of float32 levels.


class Verdict(enum.Enum):
    OURS = enum.auto()  # It holds exact values that a rescaling would have moved.
    UNKNOWN = enum.auto()
    OTHER_LIMITS = enum.auto()  # Possible, but not with the caps and rates of the scenario.
    NOT_OURS = enum.auto()


def judge_observations(rows: Array | None, layout: Layout, scenarios: list[Scenario]) -> Verdict:
    """Whether an environment of ours could have given these observations, (rows, size)."""
    if rows is None or rows.shape[-1] != layout.size:
        return Verdict.UNKNOWN
    levels, blank = layout.split(rows), layout.filled({})
    is_count = blank != 0  # The column with the number of neighbours, if there is one.
    with np.errstate(over="ignore"):
        shares = ACTION.from_level(levels["last_power_w"])
    # Padding reads 0, which is a three-hundredth of the cap.
    shares_of_cap = (shares * (levels["last_power_w"] != 0)).sum(axis=-1)
    has_noise = any(scenario.measurement_noise_db for scenario in scenarios)
    is_possible = [
        np.abs(rows) <= layout.bounds(),
        rows[:, is_count] == blank[is_count],
        levels["min_rate"] >= 0,
        levels["last_power_w"] >= -1,
        shares_of_cap <= 1 + 100 * _ROUNDING,
        has_noise | (levels["interference_w"] >= -_ROUNDING),
    ]
    if not all(np.all(holds) for holds in is_possible):
        return Verdict.NOT_OURS
    exact = [rows[:, is_count], np.abs(levels["last_power_w"]) == 1]
    for field in layout.fields:
        if field.key in ("max_power_w", "min_rate"):
            radios = [radio_of(scenario) for scenario in scenarios]
            known = np.concatenate([field.to_level(getattr(r, field.key), r) for r in radios])
            if not np.isin(levels[field.key].astype(np.float32), known.astype(np.float32)).all():
                return Verdict.OTHER_LIMITS
            exact.append(levels[field.key])
    return Verdict.OURS if any(values.any() for values in exact) else Verdict.UNKNOWN


def describe_doubt(verdict: Verdict) -> str:
    """For any verdict but `OURS`."""
    return {
        Verdict.UNKNOWN: "nothing in it shows whether a wrapper, such as VecNormalize, changed its "
        "observations",
        Verdict.OTHER_LIMITS: "its last observation has other caps or minimum rates than the "
        "scenario, so either those differed or a wrapper rescaled it",
        Verdict.NOT_OURS: "its last observation is none that the environment gives, so it learnt "
        "under a wrapper, such as VecNormalize or one that stacks frames",
    }[verdict]


def learnt_scenario(mark: Mark) -> Scenario:
    """This imports none of the code that it may name."""
    return Scenario(**mark.scenario)


def check_mark_fits(name: str, mark: Mark, scenario: Scenario, role: str) -> None:
    """Refuse a model that would be given other numbers, and warn where they mean something else."""
    learnt = learnt_scenario(mark)
    layout = Layout.of(scenario, role.replace("all", "pair"), mark.neighbours)
    if learnt.task != scenario.task:
        raise InputError(f"{name} learnt the task {learnt.task!r}, not {scenario.task!r}.")
    if mark.fields != [field.key for field in layout.fields]:
        raise InputError(
            f"{name} learnt on other fields: {', '.join(mark.fields)}. Score it with the code that "
            "it learnt with."
        )
    if mark.n_channels != layout.n_channels:
        raise InputError(
            f"{name} learnt on observations of another shape: of {mark.n_channels} channels, and "
            f"the role {role!r} has {layout.n_channels} here. Check the role and the scenario."
        )
    if mark.role not in (None, "all", role) and len(roles_of(scenario)) > 1:
        warn(f"{name} learnt the role {mark.role!r}, and plays {role!r}.")
    if differences := describe_differences(learnt, scenario, UNOBSERVED_FIELDS):
        warn(f"{name} was trained on another scenario: {differences}.")

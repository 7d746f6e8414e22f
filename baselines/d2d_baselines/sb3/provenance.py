"""What another library's model learnt on: by its space's metadata and its last observation.

A wrapper that keeps the observation space also keeps our metadata, so that alone proves nothing.
"""

import enum
import itertools
import math

import numpy as np

from d2d_baselines.policies.base import describe_differences
from d2d_baselines.policies.controller import CENTRAL, SIZE_FIELDS
from d2d_baselines.policies.trained.training_distribution import TrainingDistribution
from d2d_env import InputError, Scenario
from d2d_env.errors import warn
from d2d_env.game.fields import Field, Fields
from d2d_env.game.layout import Layout
from d2d_env.game.scales import ACTION
from d2d_env.game.spaces import SpaceMetadata
from d2d_env.game.version_1 import is_of_version_1, role_flag, to_version_0
from d2d_env.game.versions import version_numbered
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.fields import MAX_CYCLES
from d2d_env.scenario.radio import Radio, radio_of
from d2d_env.scenario.roles import ROLES, role_slice, roles_of

MODEL_ROLES = (*ROLES, "all", CENTRAL)
_LIMITS = ("max_power_w", "min_rate")
_ROUNDING = 1e-5  # Of float32 observations.


class Verdict(enum.Enum):
    OURS = enum.auto()  # It holds exact values that a rescaling would have moved.
    UNKNOWN = enum.auto()
    OTHER_LIMITS = enum.auto()  # Possible, but not with the caps and rates of the scenario.
    NOT_OURS = enum.auto()


def verdict_on_observations(
    rows: Array | None, layout: Layout, scenarios: list[Scenario]
) -> Verdict:
    """Whether an environment of ours could have given these observations, (rows, size)."""
    if rows is None or rows.shape[-1] != layout.size:
        return Verdict.UNKNOWN
    if layout.version:
        if not is_of_version_1(layout, rows):
            return Verdict.NOT_OURS
        rows, layout = to_version_0(layout, rows), layout.in_version(0, layout.n_channels)
    fields, blank = layout.split(rows), layout.filled({})
    is_count = blank != 0  # The column with the number of neighbours, if there is one.
    with np.errstate(over="ignore"):
        shares = ACTION.decode(fields["last_power_w"])
    # Padding reads 0, which is a three-hundredth of the cap.
    shares_of_cap = (shares * (fields["last_power_w"] != 0)).sum(axis=-1)
    # Only measurement noise puts the interference below the noise, and the model may have had some.
    is_below_noise = (fields["interference_w"] < -_ROUNDING).any()
    is_possible = [
        np.abs(rows) <= layout.bounds(),
        rows[:, is_count] == blank[is_count],
        fields["min_rate"] >= 0,
        fields["last_power_w"] >= -1,
        shares_of_cap <= 1 + 100 * _ROUNDING,
    ]
    if not all(np.all(holds) for holds in is_possible):
        return Verdict.NOT_OURS
    exact = [rows[:, is_count], np.abs(fields["last_power_w"]) == 1]
    for field in layout.fields:
        if field.key in _LIMITS:
            is_known = [_has_limits_of(fields, field, radio_of(each)) for each in scenarios]
            if not np.any(is_known, axis=0).all():
                return Verdict.NOT_OURS if is_below_noise else Verdict.OTHER_LIMITS
            exact.append(fields[field.key])
    return Verdict.OURS if any(values.any() for values in exact) else Verdict.UNKNOWN


def verdict_on_states(rows: Array | None, scenario: Scenario, size: int) -> Verdict:
    """The same for the observations of `Central-v0`, by the last powers that they hold."""
    if rows is None or rows.shape[-1] != size:
        return Verdict.UNKNOWN
    powers = rows[:, math.prod(scenario.gains_shape) :][:, : math.prod(scenario.powers_shape)]
    if not (np.abs(powers) <= 1).all():
        return Verdict.NOT_OURS
    return Verdict.OURS if (np.abs(powers) == 1).any() else Verdict.UNKNOWN


def _has_limits_of(fields: Fields, field: Field, radio: Radio, ues: slice = slice(None)) -> Array:
    """Per row: whether its cap or minimum rate is exactly that of one of these UEs."""
    known = field.encode(getattr(radio, field.key), radio)[ues]
    return np.isin(fields[field.key].astype(np.float32), known.astype(np.float32))


def _roles_shown(rows: Array, layout: Layout, scenario: Scenario) -> set[str]:
    """Those that could have given all these observations, by their limits and their padding."""
    if layout.version:
        flags = set(layout.split(rows)["is_cellular"].tolist())
        if flags == {role_flag(role) for role in ROLES}:
            return {"all"}
        return {role for role in ROLES if flags == {role_flag(role)}}
    fields, radio = layout.split(rows), radio_of(scenario)
    is_padded = ~fields["gain"][:, 1:].any(axis=-1)
    could_be = {
        "pair": np.full(len(rows), layout.n_channels == scenario.n_channels),
        "cellular": is_padded,
    }
    if layout.n_channels > 1:
        could_be["pair"] &= ~is_padded
    for field, role in itertools.product(layout.fields, ROLES):
        if field.key in _LIMITS:
            is_own = _has_limits_of(fields, field, radio, role_slice(scenario, role))
            could_be[role] = could_be[role] & is_own
    roles = {role for role in ROLES if could_be[role].all()}
    has_both = len(rows) > 1 and could_be["pair"].any() and could_be["cellular"].any()
    return roles | {"all"} if has_both else roles


def choose_role(name: str, metadata: SpaceMetadata, rows: Array | None, named: str | None) -> str:
    """The role that the user named, or else the one that the metadata and last observations give.

    A model that goes on learning in another environment keeps the metadata of its first.
    """
    if CENTRAL in (metadata.role, named):
        if named not in (None, metadata.role):
            learnt = "on Central-v0" if metadata.role == CENTRAL else "as a UE"
            raise InputError(f"{name} learnt {learnt}, not as {named!r}. Leave the role out.")
        return CENTRAL
    scenario = learnt_scenario(metadata)
    if len(roles := roles_of(scenario)) == 1:
        return named or metadata.role or roles[0]
    layout = Layout(
        scenario.task,
        1.0,
        metadata.n_channels,
        metadata.neighbours,
        metadata.n_observed,
        metadata.environment_version,
    )
    possible = set()
    if rows is not None and rows.shape[-1] == layout.size:
        possible = _roles_shown(rows, layout, scenario)
    possible = possible or ({metadata.role} if metadata.role else {*ROLES, "all"})
    if named:
        if not possible & {named, "all"}:
            warn(f"{name} learnt the role {min(possible)!r}, and plays {named!r}.")
        return named
    if len(possible) == 1 and metadata.role in (None, *possible):
        return possible.pop()
    role = next(role for role in (metadata.role, *ROLES, "all") if role in possible)
    warn(
        f"{name} is assumed to play the role {role!r}, as its metadata and its last observation do "
        "not settle that. To choose, write model.zip:pair, :cellular or :all, or pass role=."
    )
    return str(role)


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


def learnt_layout(
    scenario: Scenario, role: str, neighbours: int, version: int, n_observed: int = 0
) -> Layout:
    """That of a model's observations."""
    plain = Layout.of(
        scenario, "cellular" if role == "cellular" else "pair", neighbours, n_observed
    )
    return version_numbered(version).layout_for(scenario, plain)


def learnt_scenario(metadata: SpaceMetadata) -> Scenario:
    """This imports none of the code that it may name."""
    return Scenario(**metadata.scenario)


def distribution_of(metadata: SpaceMetadata | None) -> TrainingDistribution | None:
    if metadata is None:
        return None
    learnt = learnt_scenario(metadata).replace(max_cycles=min(metadata.max_cycles, MAX_CYCLES))
    earlier = [Scenario(**fields) for fields in metadata.earlier_scenarios]
    return TrainingDistribution(
        (learnt, *earlier), had_own_data=metadata.had_own_data, is_plain=True
    )


def check_metadata_fits(name: str, metadata: SpaceMetadata, scenario: Scenario, role: str) -> None:
    """Refuse a model that would be given other numbers."""
    learnt = learnt_scenario(metadata)
    if learnt.task != scenario.task:
        raise InputError(f"{name} learnt the task {learnt.task!r}, not {scenario.task!r}.")
    if role == CENTRAL:
        if differences := describe_differences(learnt, scenario, SIZE_FIELDS):
            raise InputError(
                f"{name} controls another network: {differences}. Score it on its own."
            )
    else:
        _check_same_fields(name, metadata, scenario, role)


def _check_same_fields(name: str, metadata: SpaceMetadata, scenario: Scenario, role: str) -> None:
    layout = learnt_layout(scenario, role, metadata.neighbours, metadata.environment_version)
    if metadata.fields != [field.key for field in layout.fields]:
        raise InputError(
            f"{name} learnt on other fields: {', '.join(metadata.fields)}. Score it with the code "
            "that it learnt with."
        )
    if metadata.n_channels != layout.n_channels:
        raise InputError(
            f"{name} learnt on observations of another shape: of {metadata.n_channels} channels, "
            f"and the role {role!r} has {layout.n_channels} here. Check the role and the scenario."
        )

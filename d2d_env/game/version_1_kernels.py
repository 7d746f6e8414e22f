"""The equations of version_1.py as kernels, for all UEs' observations and actions at once.

The suffix of a name, as in `rows_0` and `rows_1`, is the version.
"""

from typing import NamedTuple

import numpy as np

from d2d_env.game.rows import CONSTANT_FIELDS, RowLayout, RowWriter
from d2d_env.game.scales import BOUND
from d2d_env.game.version_1 import (
    CHANNEL_KEYS_0,
    CHANNEL_KEYS_1,
    MAX_STEP,
    encode_channel,
    role_flag,
)
from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import kernel
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.radio import radio_of

# The indices of the two entries in each row of `copied_columns`.
_SOURCE, _TARGET = range(2)
# The indices of the six entries in each row of `link_columns`.
_GAIN_0, _INTERFERENCE_0, _LAST_POWER_0, _SINR_1, _INTERFERENCE_1, _LAST_POWER_1 = range(6)


class RowConversion(NamedTuple):
    """The lookup tables that `convert_rows` uses to convert rows from version 0 to version 1.

    Attributes:
        blank: A row of version 1 with the numbers that never change, and zeros elsewhere.
        copied_columns: The old and new column of each number that is copied unchanged,
            (numbers, 2).
        link_columns: The columns of each link's three fields in both versions, (all links, 6).
        encoded_caps: The cap of each link's UE, as version 0 encodes it, (all links,).
    """

    blank: Array
    copied_columns: Array
    link_columns: Array
    encoded_caps: Array


def plan_row_conversion(scenario: Scenario, rows_0: RowWriter, rows_1: RowLayout) -> RowConversion:
    """Return the lookup tables for converting rows from version 0 to version 1."""
    link_columns = [rows_0.columns[key].ravel() for key in CHANNEL_KEYS_0]
    link_columns += [rows_1.columns[key].ravel() for key in CHANNEL_KEYS_1]

    encoded_ue_caps = rows_0.blank[rows_0.columns["max_power_w"]]
    ue_by_link = radio_of(scenario).owner.ravel()

    return RowConversion(
        blank=_blank_row(rows_0, rows_1),
        copied_columns=_copied_columns(rows_0, rows_1),
        link_columns=np.stack(link_columns, axis=1),
        encoded_caps=encoded_ue_caps[ue_by_link].astype(np.float64),
    )


def _blank_row(rows_0: RowWriter, rows_1: RowLayout) -> Array:
    blank = np.zeros(rows_1.size, np.float32)
    for role, observations in rows_1.by_role(blank[None]).items():
        observations[...] = rows_1.layouts[role].filled({"is_cellular": role_flag(role)})
    for key in CONSTANT_FIELDS:
        blank[rows_1.columns[key]] = rows_0.blank[rows_0.columns[key]]
    return blank


def _copied_columns(rows_0: RowWriter, rows_1: RowLayout) -> Array:
    # Often there is nothing to copy, and `np.concatenate` needs at least one array.
    parts = [np.empty((0, 2), np.uint32)]
    for key, source in rows_0.columns.items():
        if key not in CONSTANT_FIELDS and key not in CHANNEL_KEYS_0:
            target = rows_1.columns[key]
            parts.append(np.stack([source.ravel(), target.ravel()], axis=1))
    return np.concatenate(parts)


@kernel
def convert_rows(
    blank: Array,
    copied_columns: Array,
    link_columns: Array,
    encoded_caps: Array,
    rows_0: Array,
    rows_1: Array,
) -> None:
    """Fill `rows_1` from `rows_0`, as `version_1.from_version_0` does for one role.

    The first four arguments are the fields of a `RowConversion`.
    """
    for drop in range(len(rows_0)):
        for column in range(len(blank)):
            rows_1[drop, column] = blank[column]

        for number in range(len(copied_columns)):
            value = rows_0[drop, copied_columns[number, _SOURCE]]
            rows_1[drop, copied_columns[number, _TARGET]] = value

        for link in range(len(link_columns)):
            sinr, interference, last_power = encode_channel(
                np.float64(rows_0[drop, link_columns[link, _GAIN_0]]),
                np.float64(rows_0[drop, link_columns[link, _INTERFERENCE_0]]),
                np.float64(rows_0[drop, link_columns[link, _LAST_POWER_0]]),
                encoded_caps[link],
            )
            sinr = min(max(sinr, -BOUND), BOUND)
            interference = min(max(interference, -BOUND), BOUND)
            rows_1[drop, link_columns[link, _SINR_1]] = sinr
            rows_1[drop, link_columns[link, _INTERFERENCE_1]] = interference
            rows_1[drop, link_columns[link, _LAST_POWER_1]] = last_power


@kernel
def take_steps(
    last_power_columns: Array, acts_in_steps: Array, rows_0: Array, actions: Array, actions_0: Array
) -> None:
    """Fill `actions_0` with version 0's actions, as `version_1.stepped` does.

    Where `acts_in_steps` is false, the action is copied unchanged. The results are not clipped,
    since `apply_actions` clips them later.
    """
    for drop in range(len(actions)):
        for link in range(len(last_power_columns)):
            action = actions[drop, link]
            last_power = rows_0[drop, last_power_columns[link]]
            stepped = last_power + MAX_STEP * min(max(action, -1.0), 1.0)
            actions_0[drop, link] = stepped if acts_in_steps[link] else action

"""The fields that a delivery adds to each UE's observation, and the observer that writes them."""

from typing import Any

import numpy as np

from d2d_env.game.fields import Field
from d2d_env.game.scales import (
    AMOUNT,
    COUNT,
    LOGARITHM,
    encode_amount,
    from_log_scale,
    to_log_scale,
)
from d2d_env.game.state import Columns
from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import kernel
from d2d_env.physics.equations import sum_by_ue
from d2d_env.scenario.radio import Radio

DELIVERY_FIELDS = (
    Field("mean_gain", per="ue", scale=LOGARITHM, over="noise", has_own_writer=True),
    Field("payload_left", per="ue", scale=AMOUNT, has_own_writer=True),
    Field("slots_left", per="ue", scale=COUNT, has_own_writer=True),
)


class DeliveryObserver:
    """The writer of `DELIVERY_FIELDS`, for one episode.

    Each UE observes its true mean gain if that is known. A user's traces come without mean gains,
    so each UE then observes the mean of the gains that it has measured so far.
    """

    def __init__(self, radio: Radio, link_of_ue: Array, columns: Columns) -> None:
        self._radio = radio
        self._link_of_ue = link_of_ue
        self._gain_columns = columns["gain"]
        # The kernel takes the three fields' columns as one array, (fields, UEs).
        self._delivery_columns = np.stack(
            [columns["mean_gain"], columns["payload_left"], columns["slots_left"]]
        )
        self._sum_of_measured_gains: Array | float = 0.0
        self._last_mean_gains: Array | None = None

    def __call__(self, step: int, state: Any, rows: Array) -> None:
        """Write the three fields into `rows`, which hold the observations of all the UEs."""
        mean_gains = state.observed.slot.mean_gains
        if mean_gains is None:
            self._encoded_means = self._update_measured_means(step, rows)
        elif mean_gains is not self._last_mean_gains:
            # The means change only if the UEs move, so they are encoded again only then.
            self._encoded_means = self._encode_true_means(mean_gains)
            self._last_mean_gains = mean_gains

        links = state.links
        payload_left = links.payload - links.delivered
        _write_fields(
            self._delivery_columns, self._encoded_means, payload_left, links.slots_left, rows
        )

    def _update_measured_means(self, step: int, rows: Array) -> Array:
        """Update each UE's running mean of its measured gains. Return it encoded, (drops, UEs)."""
        owner = self._radio.owner
        measured_gains = from_log_scale(rows.take(self._gain_columns, axis=1))
        sum_over_channels = np.empty((len(rows), len(self._link_of_ue)))
        sum_by_ue(owner, measured_gains, sum_over_channels)

        n_channels_by_ue = np.bincount(owner.ravel())
        self._sum_of_measured_gains += sum_over_channels / n_channels_by_ue
        n_measurements = step + 1  # The reset, at step 0, measures the gains too.
        return to_log_scale(np.divide(self._sum_of_measured_gains, n_measurements))

    def _encode_true_means(self, mean_gains: Array) -> Array:
        """Return each UE's own mean gain, encoded, (drops, UEs).

        `mean_gains` is (drops, UEs, receivers).
        """
        ues = np.arange(len(self._link_of_ue))
        own_mean_gains = mean_gains[:, ues, self._link_of_ue]
        return to_log_scale(own_mean_gains / self._radio.noise_power_w)


@kernel
def _write_fields(
    columns: Array, encoded_means: Array, payload_left: Array, slots_left: Array, rows: Array
) -> None:
    mean_gain_columns = columns[0]
    payload_columns = columns[1]
    slots_columns = columns[2]
    n_drops, n_ues = payload_left.shape
    for drop in range(n_drops):
        encoded_slots = encode_amount(float(slots_left[drop]))
        for ue in range(n_ues):
            rows[drop, mean_gain_columns[ue]] = encoded_means[drop, ue]
            rows[drop, payload_columns[ue]] = encode_amount(payload_left[drop, ue])
            rows[drop, slots_columns[ue]] = encoded_slots

"""The picture of a delivery: who sends when, each channel's quality, and the payloads left."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from d2d_env.inputs.arrays import Array
from d2d_env.rendering.drawing import add_panel, label_ues, ue_colours
from d2d_env.rendering.frame import Frame
from d2d_env.scenario.radio import radio_of
from d2d_env.scenario.roles import agent_names, role_of

_QUALITY_RANGE_DB = 9  # The colour scale extends this far above and below a UE's mean gain.
_MAX_UES_AT_FULL_SIZE = 14  # With more UEs, the dots shrink.


def draw_delivery(figure: Figure, frame: Frame) -> None:
    """Draw two panels: which UEs send in each slot, and how much payload remains."""
    n_slots = len(frame.history) + int(frame.links.slots_left)

    schedule_axes = add_panel(figure, left=0.1, width=0.52)
    _draw_schedule(figure, schedule_axes, frame, n_slots)

    payload_axes = add_panel(figure, left=0.71, width=0.27)
    _draw_payloads_left(payload_axes, frame, n_slots)

    for axes in (schedule_axes, payload_axes):
        axes.xaxis.set_major_locator(MaxNLocator(nbins=5, integer=True))


def _draw_schedule(figure: Figure, axes: Axes, frame: Frame, n_slots: int) -> None:
    """Draw a heat map of each UE's channel quality by slot, with a dot where the UE sends."""
    links = frame.links
    slot_limits = (0.5, n_slots + 0.5)
    ue_limits = (links.scenario.n_ues - 0.5, -0.5)  # The first UE is on top.

    image = axes.imshow(
        _channel_quality_db(frame, n_slots),
        cmap="BrBG",
        aspect="auto",
        interpolation="nearest",
        vmin=-_QUALITY_RANGE_DB,
        vmax=_QUALITY_RANGE_DB,
        extent=(*slot_limits, *ue_limits),
        alpha=0.8,
    )
    figure.colorbar(image, ax=axes, label="best own gain over the UE's mean, dB", pad=0.02)
    _draw_transmissions(axes, frame)

    axes.set_xlabel("slot (a dot: it sends; larger: with more power)")
    axes.set(xlim=slot_limits, ylim=ue_limits)
    missed_deadline = ~links.qos_met & (links.slots_left == 0)
    label_ues(axes, links.scenario, is_unmet=missed_deadline)


def _channel_quality_db(frame: Frame, n_slots: int) -> Array:
    """Return the gain of each UE's best channel in each slot, (UEs, slots).

    The gain is in dB relative to its mean over the slots so far. Future slots are masked.
    """
    scenario = frame.links.scenario
    owner = radio_of(scenario).owner
    best_gains = np.zeros((scenario.n_ues, n_slots))
    for slot, snapshot in enumerate(frame.history):
        np.maximum.at(best_gains[:, slot], owner, snapshot["own_gain"])

    best_gains_db = 10 * np.ma.log10(best_gains)
    return best_gains_db - best_gains_db.mean(axis=1, keepdims=True)


def _draw_transmissions(axes: Axes, frame: Frame) -> None:
    """Draw a dot for each UE and slot in which it sent. The dot's area shows the power."""
    scenario = frame.links.scenario
    marker_scale = min(1, _MAX_UES_AT_FULL_SIZE / scenario.n_ues)
    for slot, snapshot in enumerate(frame.history, start=1):
        senders = np.flatnonzero(snapshot["power_w"])
        shares_of_cap = snapshot["power_w"] / radio_of(scenario).max_power_w
        areas = marker_scale * (12 + 70 * np.sqrt(shares_of_cap[senders]))
        axes.scatter(np.full(len(senders), slot), senders, s=areas, c="black", linewidths=0)


def _draw_payloads_left(axes: Axes, frame: Frame, n_slots: int) -> None:
    """Draw one curve for each UE: the share of its payload that is left after each slot."""
    scenario = frame.links.scenario
    payload = frame.links.payload
    delivered_at_start = np.zeros_like(payload)
    delivered_after_slots = [snapshot["delivered"] for snapshot in frame.history]
    delivered = np.array([delivered_at_start, *delivered_after_slots])
    percent_left = 100 - 100 * delivered / payload

    roles = [role_of(agent) for agent in agent_names(scenario)]
    for ue, colour in enumerate(ue_colours(scenario)):
        # Only the first UE of each role gets a label, so that the legend lists each role once.
        is_first_of_role = roles.index(roles[ue]) == ue
        label = roles[ue] if is_first_of_role else None
        axes.plot(percent_left[:, ue], color=colour, linewidth=0.9, alpha=0.8, label=label)

    axes.set(xlabel="slot", ylabel="payload left, %", xlim=(0, n_slots), ylim=(-2, 112))
    axes.legend(loc="upper center", ncols=2, frameon=False, fontsize=7, borderpad=0)

"""The picture of the game: the network with its links, and each UE's power by channel."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle
from matplotlib.ticker import MaxNLocator

from d2d_env.channels.positions import (
    UNIT_HEXAGON_CORNERS,
    Positions,
    hexagon_centres_m,
    stations_of,
)
from d2d_env.inputs.arrays import Array
from d2d_env.inputs.units import Units
from d2d_env.physics.links import Links
from d2d_env.rendering.dot_labels import label_dots
from d2d_env.rendering.frame import Frame
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.radio import link_of_ue, radio_of
from d2d_env.scenario.roles import agent_names, roles_of
from d2d_env.scenario.unused import is_users_model

PAIR_COLOUR = "#0072B2"
CELLULAR_COLOUR = "#E69F00"
OUTAGE_COLOUR = "#C1121F"
_BLANK_COLOUR = "#F3F5F7"
_GROUND_STYLE: dict[str, Any] = {
    "facecolor": _BLANK_COLOUR,
    "edgecolor": "#9AA5B1",
    "linewidth": 0.6,
}

# The bottom edge and the height of every panel, as shares of the figure's height.
_PANEL_BOTTOM = 0.12
_PANEL_HEIGHT = 0.78

_MAX_LABELLED_UES = 26
_MAX_UES_AT_FULL_SIZE = 20  # With more UEs, the markers shrink.
_LEGEND_SHARE = 0.07  # The map extends down by this share of its height, to fit its legend.
_POWER_RANGE_DB = 40  # The colour scale extends this far below the highest cap.


def draw_game(figure: Figure, frame: Frame) -> None:
    """Draw the network on the left, and the UEs' powers on the right.

    If the devices' positions are unknown, a heat map of the gains replaces the network.
    """
    if frame.positions is None:
        _draw_gains(figure, frame.links)
    else:
        axes = add_panel(figure, left=0.08, width=0.39)
        draw_network(axes, frame.links, frame.positions)

    if frame.links.scenario.n_channels == 1:
        _draw_bars(figure, frame)
    else:
        _draw_powers_by_channel(figure, frame.links)


def add_panel(figure: Figure, *, left: float, width: float) -> Axes:
    """Return new axes whose left edge and width are these shares of the figure's width."""
    return figure.add_axes((left, _PANEL_BOTTOM, width, _PANEL_HEIGHT))


def ue_colours(scenario: Scenario) -> list[str]:
    """Return each UE's colour, which shows its role."""
    n_cellular_ues = scenario.n_ues - scenario.n_pairs
    return [PAIR_COLOUR] * scenario.n_pairs + [CELLULAR_COLOUR] * n_cellular_ues


def label_ues(axes: Axes, scenario: Scenario, is_unmet: Array) -> None:
    """Label the y axis with the UEs' names, in red for the UEs whose `is_unmet` is true.

    If there are too many UEs, the axis gets only a title.
    """
    if scenario.n_ues > _MAX_LABELLED_UES:
        axes.set_ylabel("UE, pairs first" if scenario.n_cells else "pair")
        return
    axes.set_yticks(range(scenario.n_ues), agent_names(scenario))
    for label, unmet in zip(axes.get_yticklabels(), is_unmet, strict=True):
        label.set_color(OUTAGE_COLOUR if unmet else "black")


def draw_network(axes: Axes, links: Links, positions: Positions) -> None:
    """Draw a map of the network, with a line for each link and a dot whose area shows its power.

    The dot is at the transmitter. If the scenario's placement is "stations", the transmitters are
    drawn as base stations, and the dot is at the receiver instead.
    """
    scenario = links.scenario
    marker_scale = min(1.0, _MAX_UES_AT_FULL_SIZE / scenario.n_ues)
    stations_m = stations_of(scenario, positions)
    receiver_by_link_m = np.concatenate([positions.receivers_m, stations_m])
    receivers_m = receiver_by_link_m[link_of_ue(scenario)]

    _draw_ground(axes, scenario, positions)
    _draw_links(axes, scenario, positions.transmitters_m, receivers_m)
    if scenario.placement == "stations":
        dots_m = receivers_m
        stations_m = positions.transmitters_m
    else:
        dots_m = positions.transmitters_m
        _draw_pair_receivers(axes, positions.receivers_m, marker_scale)
    _draw_power_dots(axes, links, dots_m, marker_scale)

    # The legend lists its entries in the order in which they are drawn here.
    if len(stations_m):
        _draw_stations(axes, stations_m, marker_scale)
    _add_legend_entries_for_roles(axes, scenario)
    if radio_of(scenario).min_rate.any():
        _draw_outage_rings(axes, dots_m[~links.qos_met], marker_scale)

    _fit_map(axes)
    if scenario.n_ues <= _MAX_LABELLED_UES:
        label_dots(axes, [_short_name(agent) for agent in agent_names(scenario)], dots_m)
    _draw_legend(axes)


def _draw_ground(axes: Axes, scenario: Scenario, positions: Positions) -> None:
    """Shade the area in which the UEs are placed.

    Nothing is shaded if the user supplied the placement model, or the stations of several cells.
    """
    has_user_stations = positions.stations_m is not None and scenario.n_cells > 1
    if is_users_model(scenario.placement) or has_user_stations:
        return

    radius_m = scenario.cell_radius_m
    if scenario.placement == "square":
        corner_m = (-radius_m, -radius_m)
        side_m = 2 * radius_m
        axes.add_patch(Rectangle(corner_m, side_m, side_m, **_GROUND_STYLE))
    elif scenario.placement == "stations":
        _draw_hexagons(axes, scenario.n_stations, radius_m)
    elif scenario.n_cells > 1:
        _draw_hexagons(axes, scenario.n_cells, radius_m)
    else:
        axes.add_patch(Circle((0, 0), radius_m, **_GROUND_STYLE))


def _draw_hexagons(axes: Axes, n_hexagons: int, radius_m: float) -> None:
    centres_m = hexagon_centres_m(n_hexagons, radius_m)
    corners_m = centres_m[:, None] + radius_m * UNIT_HEXAGON_CORNERS
    axes.add_collection(PolyCollection(list(corners_m), **_GROUND_STYLE))


def _draw_links(axes: Axes, scenario: Scenario, transmitters_m: Array, receivers_m: Array) -> None:
    segments_m = list(np.stack([transmitters_m, receivers_m], axis=1))
    axes.add_collection(LineCollection(segments_m, colors=ue_colours(scenario), linewidths=0.8))


def _draw_pair_receivers(axes: Axes, receivers_m: Array, marker_scale: float) -> None:
    x_m, y_m = receivers_m.T
    axes.scatter(
        x_m, y_m, s=7 * marker_scale, c="white", edgecolors=PAIR_COLOUR, linewidths=0.5, zorder=4
    )


def _draw_power_dots(axes: Axes, links: Links, dots_m: Array, marker_scale: float) -> None:
    shares_of_cap = links.power_w / radio_of(links.scenario).max_power_w
    areas = marker_scale * (8 + 90 * np.sqrt(shares_of_cap))
    x_m, y_m = dots_m.T
    axes.scatter(x_m, y_m, s=areas, c=ue_colours(links.scenario), linewidths=0, zorder=3)


def _draw_stations(axes: Axes, stations_m: Array, marker_scale: float) -> None:
    x_m, y_m = stations_m.T
    area = 45 * marker_scale
    axes.scatter(x_m, y_m, s=area, c="black", marker="^", linewidths=0, zorder=3, label="station")


def _add_legend_entries_for_roles(axes: Axes, scenario: Scenario) -> None:
    for role in roles_of(scenario):
        colour = PAIR_COLOUR if role == "pair" else CELLULAR_COLOUR
        axes.scatter([], [], c=colour, label=role)


def _draw_outage_rings(axes: Axes, dots_m: Array, marker_scale: float) -> None:
    x_m, y_m = dots_m.T
    area = 150 * marker_scale
    axes.scatter(x_m, y_m, s=area, c="none", edgecolors=OUTAGE_COLOUR, zorder=5, label="outage")


def _fit_map(axes: Axes) -> None:
    """Set the map's limits and labels, with the same scale along x and y."""
    axes.autoscale_view()
    low_m, high_m = axes.get_ylim()
    legend_height_m = _LEGEND_SHARE * (high_m - low_m)
    axes.set(ylim=(low_m - legend_height_m, high_m), xlabel="x, m", ylabel="y, m")
    axes.set_aspect("equal", adjustable="box")
    axes.yaxis.labelpad = 0


def _short_name(agent: str) -> str:
    """Return "p3" for "pair_3", and "c0" for "cellular_0"."""
    role, _, number = agent.partition("_")
    return role[0] + number


def _draw_legend(axes: Axes) -> None:
    legend = axes.legend(
        loc="lower center",
        ncols=4,
        fontsize=7,
        frameon=False,
        columnspacing=0.4,
        handletextpad=0,
        borderpad=0,
    )
    markers: list[Any] = legend.legend_handles
    for marker in markers:
        marker.set_sizes([25])


def _draw_gains(figure: Figure, links: Links) -> None:
    """Draw the gains on channel 0 as a heat map, from each transmitter to each receiver."""
    axes = add_panel(figure, left=0.07, width=0.36)
    gains_db = 10 * np.ma.log10(links.gains[0])
    image = axes.imshow(gains_db, cmap="cividis")
    figure.colorbar(image, ax=axes, label="gain on channel 0, dB", shrink=0.8)
    axes.set(xlabel="receiver", ylabel="transmitter")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _draw_bars(figure: Figure, frame: Frame) -> None:
    """Draw two bar charts for a network of one channel: each UE's power, and its rate or EE."""
    links = frame.links
    scenario = links.scenario
    power_axes = add_panel(figure, left=0.6, width=0.17)
    score_axes = add_panel(figure, left=0.8, width=0.17)

    percent_of_cap = 100 * links.power_w / radio_of(scenario).max_power_w
    _draw_bar_per_ue(power_axes, scenario, percent_of_cap, label="power, % of the cap")
    label_ues(power_axes, scenario, is_unmet=~links.qos_met)

    units = Units.of(scenario.bandwidth_hz)
    if frame.objective == "rate":
        _draw_bar_per_ue(score_axes, scenario, units.scale * links.rate, f"rate, {units.rate}")
    else:
        _draw_bar_per_ue(score_axes, scenario, units.scale * links.ee, f"EE, {units.ee}")
    score_axes.set_yticks([])


def _draw_bar_per_ue(axes: Axes, scenario: Scenario, values: Array, label: str) -> None:
    axes.barh(np.arange(scenario.n_ues), values, height=0.7, color=ue_colours(scenario))
    flipped_y_limits = (scenario.n_ues - 0.5, -0.5)  # The first UE is on top.
    axes.set(xlabel=label, xlim=(0, None), ylim=flipped_y_limits)
    axes.locator_params("x", nbins=3)


def _draw_powers_by_channel(figure: Figure, links: Links) -> None:
    """Draw a heat map of each UE's power on each channel, which is blank where the UE is silent."""
    scenario = links.scenario
    radio = radio_of(scenario)
    powers_by_ue_w = np.zeros((scenario.n_ues, scenario.n_channels))
    powers_by_ue_w[radio.owner.T, np.arange(scenario.n_channels)] = links.powers_w.T
    powers_dbm = 10 * np.ma.log10(powers_by_ue_w) + 30
    highest_cap_dbm = 10 * np.log10(radio.max_power_w.max()) + 30

    axes = add_panel(figure, left=0.61, width=0.34)
    image = axes.imshow(
        powers_dbm,
        cmap=matplotlib.colormaps["viridis"].with_extremes(bad=_BLANK_COLOUR),
        aspect="auto",
        interpolation="nearest",
        vmin=highest_cap_dbm - _POWER_RANGE_DB,
        vmax=highest_cap_dbm,
    )
    figure.colorbar(image, ax=axes, label="power, dBm (blank: silent)", extend="min")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set_xlabel("channel")
    label_ues(axes, scenario, is_unmet=~links.qos_met)

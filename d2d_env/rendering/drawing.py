"""The picture of the game: the network with its links, and each UE's power by channel."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle
from matplotlib.ticker import MaxNLocator

from d2d_env.channels.positions import CORNERS, Positions, hexagon_centres_m, stations_of
from d2d_env.inputs.arrays import Array
from d2d_env.inputs.units import Units
from d2d_env.physics.links import Links
from d2d_env.rendering.frame import Frame
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.radio import link_of_ue, radio_of
from d2d_env.scenario.roles import agent_names, roles_of
from d2d_env.scenario.unused import is_own

PAIR_COLOUR, CELLULAR_COLOUR, OUTAGE_COLOUR = "#0072B2", "#E69F00", "#C1121F"
_GROUND: dict[str, Any] = {"facecolor": "#F3F5F7", "edgecolor": "#9AA5B1", "linewidth": 0.6}
_MOST_LABELLED_UES = 26
_LABEL_SIZE_PT = (13, 7)
_LABEL_OFFSETS_PT = np.array(
    [(8, 6), (-8, 6), (8, -6), (-8, -6), (0, 8), (0, -8), (11, 0), (-11, 0)]
)


def draw_game(figure: Figure, frame: Frame) -> None:
    left = figure.add_axes((0.08, 0.12, 0.39, 0.78))
    if frame.positions is None:
        left.set_position((0.07, 0.12, 0.36, 0.78))  # Its colour bar has a label.
        _draw_gains(figure, left, frame.links)
    else:
        draw_network(left, frame.links, frame.positions)
    if frame.links.scenario.n_channels == 1:
        _draw_bars(figure, frame)
    else:
        _draw_powers(figure, figure.add_axes((0.61, 0.12, 0.34, 0.78)), frame.links)


def ue_colours(scenario: Scenario) -> list[str]:
    return [PAIR_COLOUR] * scenario.n_pairs + [CELLULAR_COLOUR] * (
        scenario.n_ues - scenario.n_pairs
    )


def label_ues(axes: Axes, scenario: Scenario, is_unmet: Array) -> None:
    if scenario.n_ues > _MOST_LABELLED_UES:
        axes.set_ylabel("UE, pairs first" if scenario.n_cells else "pair")
        return
    axes.set_yticks(range(scenario.n_ues), agent_names(scenario))
    for label, unmet in zip(axes.get_yticklabels(), is_unmet, strict=True):
        label.set_color(OUTAGE_COLOUR if unmet else "black")


def _draw_ground(axes: Axes, scenario: Scenario, positions: Positions) -> None:
    radius_m = scenario.cell_radius_m
    n_hexagons = scenario.n_stations if scenario.placement == "stations" else scenario.n_cells
    if is_own(scenario.placement) or (positions.stations_m is not None and scenario.n_cells > 1):
        return
    if scenario.placement == "square":
        axes.add_patch(Rectangle((-radius_m, -radius_m), 2 * radius_m, 2 * radius_m, **_GROUND))
    elif n_hexagons > 1 or scenario.placement == "stations":
        corners_m = hexagon_centres_m(n_hexagons, radius_m)[:, None] + radius_m * CORNERS
        axes.add_collection(PolyCollection(list(corners_m), **_GROUND))
    else:
        axes.add_patch(Circle((0, 0), radius_m, **_GROUND))


def draw_network(axes: Any, links: Links, positions: Positions) -> None:
    """A dot's area shows its power. Where transmitters stand at stations, the receiver has it."""
    scenario, senders_m, colours = (
        links.scenario,
        positions.transmitters_m,
        ue_colours(links.scenario),
    )
    stations_m = stations_of(scenario, positions)
    receivers_m = np.concatenate([positions.receivers_m, stations_m])[link_of_ue(scenario)]
    _draw_ground(axes, scenario, positions)
    axes.add_collection(
        LineCollection(list(np.stack([senders_m, receivers_m], 1)), colors=colours, linewidths=0.8)
    )
    size, dots_m = min(1.0, 20 / scenario.n_ues), senders_m
    if scenario.placement == "stations":
        dots_m, stations_m = receivers_m, senders_m
    else:
        axes.scatter(
            *positions.receivers_m.T,
            s=7 * size,
            c="white",
            edgecolors=PAIR_COLOUR,
            linewidths=0.5,
            zorder=4,
        )
    areas = size * (8 + 90 * np.sqrt(links.power_w / radio_of(scenario).max_power_w))
    axes.scatter(*dots_m.T, s=areas, c=colours, linewidths=0, zorder=3)
    if len(stations_m):
        axes.scatter(
            *stations_m.T,
            s=45 * size,
            c="black",
            marker="^",
            linewidths=0,
            zorder=3,
            label="station",
        )
    for role in roles_of(scenario):
        axes.scatter([], [], c=PAIR_COLOUR if role == "pair" else CELLULAR_COLOUR, label=role)
    if radio_of(scenario).min_rate.any():
        axes.scatter(
            *dots_m[~links.qos_met].T,
            s=150 * size,
            c="none",
            edgecolors=OUTAGE_COLOUR,
            zorder=5,
            label="outage",
        )
    axes.autoscale_view()
    low_m, high_m = axes.get_ylim()
    axes.set(ylim=(low_m - 0.07 * (high_m - low_m), high_m), xlabel="x, m", ylabel="y, m")
    axes.set_aspect("equal", adjustable="box")
    axes.yaxis.labelpad = 0
    if scenario.n_ues <= _MOST_LABELLED_UES:
        _label_dots(axes, [a[0] + a.partition("_")[2] for a in agent_names(scenario)], dots_m)
    legend = axes.legend(
        loc="lower center",
        ncols=4,
        fontsize=7,
        frameon=False,
        columnspacing=0.4,
        handletextpad=0,
        borderpad=0,
    )
    for handle in legend.legend_handles:
        handle.set_sizes([25])


def _label_dots(axes: Axes, labels: list[str], dots_m: Array) -> None:
    """Each label takes the place around its dot that is furthest from other dots and labels."""
    axes.apply_aspect()
    dots_pt = axes.transData.transform(dots_m) * 72 / axes.figure.dpi
    taken_pt = list(dots_pt)
    for own, label in enumerate(labels):
        others_pt = np.delete(taken_pt, own, axis=0)
        # In label sizes. From 1 on, two labels are clear of each other.
        gaps = np.abs(dots_pt[own] + _LABEL_OFFSETS_PT[:, None] - others_pt) / _LABEL_SIZE_PT
        offset_pt = _LABEL_OFFSETS_PT[gaps.max(axis=2).min(axis=1, initial=1.0).argmax()]
        taken_pt.append(dots_pt[own] + offset_pt)
        style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 6, "zorder": 6}
        axes.annotate(label, dots_m[own], offset_pt, textcoords="offset points", **style)


def _draw_bars(figure: Figure, frame: Frame) -> None:
    """With one channel: each UE's power, and what it earns."""
    links, scenario = frame.links, frame.links.scenario
    units, ues = Units.of(scenario.bandwidth_hz), np.arange(scenario.n_ues)
    powers, earnings = (figure.add_axes((left, 0.12, 0.17, 0.78)) for left in (0.6, 0.8))
    cap_w = radio_of(scenario).max_power_w
    powers.barh(ues, 100 * links.power_w / cap_w, 0.7, color=ue_colours(scenario))
    powers.set_xlabel("power, % of the cap")
    is_rate = frame.objective == "rate"
    earned = units.scale * (links.rate if is_rate else links.ee)
    earnings.barh(ues, earned, 0.7, color=ue_colours(scenario))
    earnings.set(xlabel=f"rate, {units.rate}" if is_rate else f"EE, {units.ee}", yticks=[])
    for axes in (powers, earnings):
        axes.set(xlim=(0, None), ylim=(scenario.n_ues - 0.5, -0.5))
        axes.locator_params("x", nbins=3)
    label_ues(powers, scenario, ~links.qos_met)


def _draw_gains(figure: Figure, axes: Axes, links: Links) -> None:
    image = axes.imshow(10 * np.ma.log10(links.gains[0]), "cividis")
    figure.colorbar(image, ax=axes, label="gain on channel 0, dB", shrink=0.8)
    axes.set(xlabel="receiver", ylabel="transmitter")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _draw_powers(figure: Figure, axes: Axes, links: Links) -> None:
    scenario = links.scenario
    powers_w = np.zeros((scenario.n_ues, scenario.n_channels))
    powers_w[radio_of(scenario).owner.T, np.arange(scenario.n_channels)] = links.powers_w.T
    powers_dbm = 10 * np.ma.log10(powers_w) + 30
    top_dbm = 10 * np.log10(radio_of(scenario).max_power_w.max()) + 30
    colour_map = matplotlib.colormaps["viridis"].with_extremes(bad="#F3F5F7")
    image = axes.imshow(
        powers_dbm,
        colour_map,
        aspect="auto",
        interpolation="nearest",
        vmin=top_dbm - 40,
        vmax=top_dbm,
    )
    figure.colorbar(image, ax=axes, label="power, dBm (blank: silent)", extend="min")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set_xlabel("channel")
    label_ues(axes, scenario, ~links.qos_met)

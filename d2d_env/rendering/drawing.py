"""The picture of a frame: the cell with its links, and each UE's power by channel."""

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from d2d_env.channels.placement import Positions
from d2d_env.inputs.arrays import Array
from d2d_env.physics.links import Links
from d2d_env.rendering.frame import Frame
from d2d_env.scenario.radio import radio_of
from d2d_env.scenario.roles import agent_names

PAIR_COLOUR, CELLULAR_COLOUR, OUTAGE_COLOUR = "#0072B2", "#E69F00", "#C1121F"
FIGURE_SIZE_IN = (9.6, 4.8)
_MOST_LABELLED_UES = 26


def draw_frame(figure: Figure, frame: Frame) -> None:
    figure.clear()
    if frame.positions is None:
        powers = figure.add_axes((0.12, 0.12, 0.8, 0.78))
    else:
        _draw_cell(figure.add_axes((0.075, 0.12, 0.39, 0.78)), frame.links, frame.positions)
        powers = figure.add_axes((0.6, 0.12, 0.35, 0.78))
    _draw_powers(figure, powers, frame.links)
    figure.suptitle(frame.title, parse_math=False)


def _draw_cell(axes: Axes, links: Links, positions: Positions) -> None:
    scenario, n_pairs = links.scenario, links.scenario.n_pairs
    senders_m = positions.transmitters_m
    receivers_m = np.concatenate([positions.receivers_m, np.zeros((scenario.n_ues - n_pairs, 2))])
    colours = [PAIR_COLOUR] * n_pairs + [CELLULAR_COLOUR] * (scenario.n_ues - n_pairs)
    axes.add_patch(Circle((0, 0), scenario.cell_radius_m, facecolor="#F3F5F7", edgecolor="#9AA5B1"))
    segments = list(np.stack([senders_m, receivers_m], axis=1))
    axes.add_collection(LineCollection(segments, colors=colours, linewidths=1.2))
    areas = 12 + 160 * np.sqrt(links.power_w / radio_of(scenario).max_power_w)
    axes.scatter(senders_m[:, 0], senders_m[:, 1], s=areas, c=colours, zorder=3)
    x_m, y_m = positions.receivers_m.T
    axes.scatter(x_m, y_m, s=12, c="white", edgecolors=PAIR_COLOUR, zorder=4)
    axes.scatter(0, 0, marker="^", s=90, c="black", zorder=3, label="base station")
    axes.scatter([], [], c=PAIR_COLOUR, label="pair")
    axes.scatter([], [], c=CELLULAR_COLOUR, label="cellular")
    x_m, y_m = senders_m[~links.qos_met].T
    axes.scatter(x_m, y_m, 260, "none", edgecolors=OUTAGE_COLOUR, zorder=5, label="outage")
    if scenario.n_ues <= _MOST_LABELLED_UES:
        for agent, point_m in zip(agent_names(scenario), senders_m, strict=True):
            label = agent[0] + agent.partition("_")[2]
            axes.annotate(label, point_m, xytext=(6, 6), textcoords="offset points", fontsize=8)
    reach_m = 1.05 * max(scenario.cell_radius_m, np.abs(senders_m).max())
    axes.set(xlim=(-reach_m, reach_m), ylim=(-1.15 * reach_m, reach_m), xlabel="m", ylabel="m")
    axes.set_aspect("equal")
    legend = axes.legend(loc="lower center", ncols=4, fontsize=8, frameon=False, columnspacing=0.8)
    for handle in legend.legend_handles:
        handle.set_sizes([40])  # type: ignore[union-attr]


def _draw_powers(figure: Figure, axes: Axes, links: Links) -> None:
    scenario = links.scenario
    powers_w = np.zeros((scenario.n_ues, scenario.n_channels))
    powers_w[radio_of(scenario).owner.T, np.arange(scenario.n_channels)] = links.powers_w.T
    powers_dbm = 10 * np.ma.log10(powers_w) + 30
    top_dbm = 10 * np.log10(radio_of(scenario).max_power_w.max()) + 30
    colour_map = matplotlib.colormaps["viridis"].with_extremes(bad="#F3F5F7")
    image = axes.imshow(powers_dbm, colour_map, aspect="auto", vmin=top_dbm - 40, vmax=top_dbm)
    figure.colorbar(image, ax=axes, label="power, dBm (blank: silent)", extend="min")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set_xlabel("channel")
    axes.grid(visible=False)
    if scenario.n_ues > _MOST_LABELLED_UES:
        axes.set_ylabel("UE, pairs first")
        return
    axes.set_yticks(range(scenario.n_ues), agent_names(scenario), fontsize=8)
    for label, met in zip(axes.get_yticklabels(), links.qos_met, strict=True):
        label.set_color("black" if met else OUTAGE_COLOUR)


class Canvas:
    """A figure that is drawn again and again, off screen or in a window."""

    def __init__(self, in_window: bool) -> None:
        self._in_window = in_window
        if in_window:
            from matplotlib import pyplot

            self._figure = pyplot.figure("d2d-env", figsize=FIGURE_SIZE_IN)
        else:
            self._figure = Figure(figsize=FIGURE_SIZE_IN, dpi=100)
            self._raster = FigureCanvasAgg(self._figure)

    def draw(self, frame: Frame) -> Figure:
        draw_frame(self._figure, frame)
        return self._figure

    def pixels(self, frame: Frame) -> Array:
        self.draw(frame)
        self._raster.draw()
        return np.array(self._raster.buffer_rgba())[..., :3].copy()

    def present(self, frame: Frame, seconds: float) -> None:
        if self.draw(frame).canvas.required_interactive_framework:  # Else there is no display.
            self._figure.show()
            self._figure.canvas.draw_idle()
            self._figure.canvas.start_event_loop(seconds)

    def close(self) -> None:
        if self._in_window:
            from matplotlib import pyplot

            pyplot.close(self._figure)

"""The picture of a delivery: who sends when, over the channel's quality, and the payloads left."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from d2d_env.rendering.drawing import label_ues, ue_colours
from d2d_env.rendering.frame import Frame
from d2d_env.scenario.radio import radio_of
from d2d_env.scenario.roles import agent_names, role_of


def draw_delivery(figure: Figure, frame: Frame) -> None:
    links, scenario, n_played = frame.links, frame.links.scenario, len(frame.history)
    n_slots, owner = n_played + int(links.slots_left), radio_of(scenario).owner
    best_gain = np.zeros((scenario.n_ues, n_slots))
    for slot, sent in enumerate(frame.history):
        np.maximum.at(best_gain[:, slot], owner, sent["own_gain"])
    quality_db = 10 * np.ma.log10(best_gain)
    quality_db -= quality_db.mean(axis=1, keepdims=True)

    slots = figure.add_axes((0.1, 0.12, 0.52, 0.78))
    extent = (0.5, n_slots + 0.5, scenario.n_ues - 0.5, -0.5)
    image = slots.imshow(
        quality_db,
        "BrBG",
        aspect="auto",
        interpolation="nearest",
        vmin=-9,
        vmax=9,
        extent=extent,
        alpha=0.8,
    )
    figure.colorbar(image, ax=slots, label="best own gain over the UE's mean, dB", pad=0.02)
    for slot, sent in enumerate(frame.history, start=1):
        ues = np.flatnonzero(sent["power_w"])
        areas = 12 + 70 * np.sqrt(sent["power_w"] / radio_of(scenario).max_power_w)[ues]
        slots.scatter(
            np.full(len(ues), slot),
            ues,
            s=areas * min(1, 14 / scenario.n_ues),
            c="black",
            linewidths=0,
        )
    slots.set(
        xlabel="slot (a dot: it sends; larger: with more power)", xlim=extent[:2], ylim=extent[2:]
    )
    label_ues(slots, scenario, ~links.qos_met & (links.slots_left == 0))

    payloads = figure.add_axes((0.71, 0.12, 0.27, 0.78))
    delivered = np.array([0 * links.payload, *(sent["delivered"] for sent in frame.history)])
    left = 100 - 100 * delivered / links.payload
    roles = [role_of(agent) for agent in agent_names(scenario)]
    for ue, colour in enumerate(ue_colours(scenario)):
        label = roles[ue] if roles.index(roles[ue]) == ue else None
        payloads.plot(left[:, ue], color=colour, linewidth=0.9, alpha=0.8, label=label)
    payloads.set(xlabel="slot", ylabel="payload left, %", xlim=(0, n_slots), ylim=(-2, 112))
    payloads.legend(loc="upper center", ncols=2, frameon=False, fontsize=7, borderpad=0)
    for axes in (slots, payloads):
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))

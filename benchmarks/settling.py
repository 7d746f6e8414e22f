"""The README's animation: the paper's policy takes one drop from full power to the equilibrium.

python settling.py ANIMATION.gif
"""

import io
import sys

import numpy as np
from matplotlib.axes import Axes
from PIL import Image

import d2d_baselines
import d2d_env
from d2d_cli.report.style import PLAIN_NUMBERS, panels, rendered
from d2d_env.inputs.arrays import Array
from d2d_env.rendering.drawing import draw_network, ue_colours

N_STEPS, FRAME_MS, HOLD_MS = 8, 600, 2500
NAMES = [f"p{n}" for n in range(5)] + [f"c{n}" for n in range(3)]


def draw_bars(panel: Axes, values: Array, **looks: object) -> None:
    panel.bar(NAMES, values, color=ue_colours(env.scenario))
    panel.set(**looks)
    panel.grid(axis="x", visible=False)


def frame(step: int) -> Image.Image:
    links = d2d_env.measure(env.scenario, env.gains, env.powers_w)
    figure, (cell, powers, regrets) = panels(3, row_height_in=2.2)
    draw_network(cell, links, env.positions)
    cell.set_axis_off()
    cell.set_title("The cell")
    draw_bars(powers, 1e3 * links.power_w, title=f"Transmit power, mW, at step {step}")
    powers.plot(1e3 * settled_w, "k_", markersize=13, label="equilibrium")
    powers.set(yscale="log", ylim=(1, 900))
    powers.yaxis.set_major_formatter(PLAIN_NUMBERS)
    powers.legend(loc="upper left")
    regret = d2d_baselines.regret(env.scenario, env.gains, env.powers_w)
    draw_bars(regrets, 100 * regret, title="Regret: EE that a UE loses, %", ylim=(0, 100))
    regrets.bar_label(regrets.containers[0], fmt="{:.0f}", fontsize=7)
    return Image.open(io.BytesIO(rendered(figure, "png", dpi=110))).convert("RGB")


# In version 1, a power moves by at most 5 dB a step, which is slow enough to follow.
env = d2d_env.d2d_v1.parallel_env("paper")
policy = d2d_baselines.make_policy("dinkelbach", env.scenario, version=1)
observations, _ = env.reset(seed=0)
for _ in range(4):
    observations, *_ = env.step({agent: np.ones(3) for agent in env.agents})
equilibrium = d2d_baselines.solve_equilibrium(env.scenario, env.gains)
settled_w = d2d_env.measure(env.scenario, env.gains, equilibrium.powers_w).power_w

frames = [frame(0)]
for step in range(1, N_STEPS + 1):
    observations, *_ = env.step(policy(observations))
    frames.append(frame(step))
durations = [2 * FRAME_MS, *[FRAME_MS] * (N_STEPS - 1), HOLD_MS]
frames[0].save(sys.argv[1], save_all=True, append_images=frames[1:], duration=durations, loop=0)

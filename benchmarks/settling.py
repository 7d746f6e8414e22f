"""Draw the README's animation: the paper's policy takes a drop from full power to the equilibrium.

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
from d2d_env import Scenario
from d2d_env.envs.parallel import D2DParallelEnv
from d2d_env.inputs.arrays import Array
from d2d_env.rendering.drawing import draw_network, ue_colours

N_STEPS_TO_FULL_POWER = 4
N_STEPS = 8
FIRST_FRAME_MS = 1200
FRAME_MS = 600
LAST_FRAME_MS = 2500
UE_LABELS = ["p0", "p1", "p2", "p3", "p4", "c0", "c1", "c2"]


def reset_to_full_power(env: D2DParallelEnv) -> dict[str, Array]:
    """Start an episode, raise every UE to full power, and return the last observations."""
    observations, _ = env.reset(seed=0)
    largest_rise = np.ones(3)
    for _ in range(N_STEPS_TO_FULL_POWER):
        observations, *_ = env.step(dict.fromkeys(env.agents, largest_rise))
    return observations


def draw_bars(panel: Axes, scenario: Scenario, values: Array, **panel_settings: object) -> None:
    """Draw one bar for each UE, in that UE's colour."""
    panel.bar(UE_LABELS, values, color=ue_colours(scenario))
    panel.set(**panel_settings)
    panel.grid(axis="x", visible=False)


def draw_frame(env: D2DParallelEnv, equilibrium_w: Array, step: int) -> Image.Image:
    """Return a picture of the cell, each UE's current and equilibrium power, and its regret."""
    scenario = env.scenario
    links = d2d_env.measure(scenario, env.gains, env.powers_w)
    figure, (cell_panel, power_panel, regret_panel) = panels(n_columns=3, row_height_in=2.2)

    draw_network(cell_panel, links, env.positions)
    cell_panel.set_axis_off()
    cell_panel.set_title("The cell")

    power_title = f"Transmit power, mW, at step {step}"
    draw_bars(power_panel, scenario, 1e3 * links.power_w, title=power_title)
    power_panel.plot(1e3 * equilibrium_w, "k_", markersize=13, label="equilibrium")
    power_panel.set(yscale="log", ylim=(1, 900))
    power_panel.yaxis.set_major_formatter(PLAIN_NUMBERS)
    power_panel.legend(loc="upper left")

    regret = d2d_baselines.regret(scenario, env.gains, env.powers_w)
    regret_title = "Regret: EE that a UE loses, %"
    draw_bars(regret_panel, scenario, 100 * regret, title=regret_title, ylim=(0, 100))
    regret_panel.bar_label(regret_panel.containers[0], fmt="{:.0f}", fontsize=7)

    png = rendered(figure, "png", dpi=110)
    return Image.open(io.BytesIO(png)).convert("RGB")


def main() -> None:
    # In version 1, a power moves by at most 5 dB a step, which is slow enough to follow.
    env = d2d_env.d2d_v1.parallel_env("paper")
    policy = d2d_baselines.make_policy("dinkelbach", env.scenario, version=1)
    observations = reset_to_full_power(env)
    equilibrium = d2d_baselines.solve_equilibrium(env.scenario, env.gains)
    equilibrium_w = d2d_env.measure(env.scenario, env.gains, equilibrium.powers_w).power_w

    first_frame = draw_frame(env, equilibrium_w, step=0)
    later_frames = []
    for step in range(1, N_STEPS + 1):
        observations, *_ = env.step(policy(observations))
        later_frames.append(draw_frame(env, equilibrium_w, step))

    durations_ms = [FIRST_FRAME_MS] + [FRAME_MS] * (N_STEPS - 1) + [LAST_FRAME_MS]
    first_frame.save(
        sys.argv[1], save_all=True, append_images=later_frames, duration=durations_ms, loop=0
    )


if __name__ == "__main__":
    main()

"""The README's picture: how far each kind of policy gets in each task.

python headline.py PICTURE.png
"""

import sys
from pathlib import Path

import numpy as np

from d2d_baselines import compare
from d2d_cli.report.leaderboard import label_of, ranked
from d2d_cli.report.style import BUILT_IN_LOOKS, panels, rendered
from score_tables import N_DROPS

SHARED = ("ppo-team", "constant", "dinkelbach")
TASKS = (
    (
        "paper",
        ("optimum", "local-pricing", "ppo-neighbours", "sb3-ppo", "probed-price", *SHARED),
        "gap_closed",
        "The game: gap closed, from the\nequilibrium to the best found, %",
    ),
    (
        "delivery",
        ("paced", *SHARED),
        "ceiling_share",
        "Delivery: share of\nthe proven ceiling, %",
    ),
)

figure, axes = panels(len(TASKS), row_height_in=1.8)
for panel, (scenario, policies, metric, title) in zip(axes, TASKS, strict=True):
    results = ranked(
        [r for r in compare(policies, scenario, N_DROPS).values() if not r.centralised]
    )
    percents = [100 * result[metric].mean for result in results]
    colours = [BUILT_IN_LOOKS[result.name][0] for result in results]
    bars = panel.barh(
        [*map(label_of, results)], np.maximum(percents, 0), 0.7, color=colours, alpha=0.8
    )
    panel.bar_label(bars, [f"{percent:z.0f}" for percent in percents], padding=2, fontsize=7)
    panel.set(xlabel=title, xlim=(0, 104))
    panel.invert_yaxis()
    panel.grid(axis="y", visible=False)
Path(sys.argv[1]).write_bytes(rendered(figure, "png", dpi=150))

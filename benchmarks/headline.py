"""The README's figure: selfish learners' regret, beside what cooperation gains.

python headline.py PICTURE.png
"""

import sys
from pathlib import Path

import numpy as np

from d2d_baselines import compare
from d2d_cli.curves.runs import find_runs
from d2d_cli.report.leaderboard import ranked
from d2d_cli.report.style import BUILT_IN_LOOKS, PLAIN_NUMBERS, panels, rendered
from score_tables import N_DROPS

LEARNERS = {"sb3-selfish": "stock PPO", "ppo-selfish": "our PPO"}
TEAMS = {
    "optimum": "optimum: knows everything",
    "apg-neighbours": "APG, with reports",
    "apg-team": "APG: has the model's gradients",
    "probed-price": "rule to beat",
    "ppo-team": "our PPO",
    "sb3-ppo": "stock PPO",
    "constant": "constant: one low power",
}

results = compare(["dinkelbach", *TEAMS], "paper", N_DROPS)
figure, (left, right) = panels(2, row_height_in=2.3)

for name, runs in find_runs(list(LEARNERS)).items():
    trained = [point for point in runs[name].points if point["steps"]]
    steps, regrets = ([point[key] for point in trained] for key in ("steps", "pair_regret"))
    left.loglog(steps, 100 * np.array(regrets), color=BUILT_IN_LOOKS[name][0], label=LEARNERS[name])
baseline = 100 * results.pop("dinkelbach")["pair_regret"].mean
left.axhline(baseline, color=BUILT_IN_LOOKS["dinkelbach"][0], linestyle="--", label="dinkelbach")
left.set(title="Selfish UEs learn the equilibrium", xlabel="actions taken in training")
left.set(ylabel="pairs' regret, %", ylim=(baseline / 2, None))
left.yaxis.set_major_formatter(PLAIN_NUMBERS)
left.legend()

teams = ranked(list(results.values()))
percents = [100 * (result["qualified_ratio"].mean - 1) for result in teams]
colours = [BUILT_IN_LOOKS[result.name][0] for result in teams]
bars = right.barh([TEAMS[result.name] for result in teams], percents, 0.7, color=colours, alpha=0.8)
right.bar_label(bars, [f"{percent:.1f}" for percent in percents], padding=2, fontsize=7)
right.set(title="Cooperation beats the equilibrium", xlabel="rise in network EE, %")
right.set_xlim(0, 1.15 * max(percents))
right.invert_yaxis()
right.grid(axis="y", visible=False)
Path(sys.argv[1]).write_bytes(rendered(figure, "png", dpi=150))

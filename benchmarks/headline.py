"""Draw the README's figure: the regret of selfish learners, beside the gain from cooperation.

python headline.py PICTURE.png
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from d2d_baselines import Result, compare
from d2d_cli.curves.runs import find_runs
from d2d_cli.report.leaderboard import ranked
from d2d_cli.report.style import BUILT_IN_LOOKS, PLAIN_NUMBERS, panels, rendered
from score_tables import N_DROPS

SELFISH_LABELS = {"sb3-selfish": "stock PPO", "ppo-selfish": "our PPO"}
TEAM_LABELS = {
    "optimum": "optimum: knows everything",
    "apg-neighbours": "APG, with neighbours' reports",
    "apg-team": "APG: has the model's gradients",
    "probed-price": "rule to beat",
    "ppo-team": "our PPO",
    "sb3-ppo": "stock PPO",
    "constant": "one low power, with a guard",
}
ROOM_FOR_BAR_LABELS = 1.15  # The axis is this many times as long as the longest bar.


def colour_of(policy: str) -> str:
    return BUILT_IN_LOOKS[policy].colour


def draw_selfish_regret(panel: Axes, dinkelbach: Result) -> None:
    """Draw the pairs' regret as each selfish learner trains, and `dinkelbach`'s as a flat line."""
    for name, runs in find_runs(list(SELFISH_LABELS)).items():
        # A logarithmic axis cannot show the point at step 0.
        points = [point for point in runs[name].points if point["steps"]]
        steps = [point["steps"] for point in points]
        regrets = np.array([point["pair_regret"] for point in points])
        panel.loglog(steps, 100 * regrets, color=colour_of(name), label=SELFISH_LABELS[name])

    baseline_percent = 100 * dinkelbach["pair_regret"].mean
    panel.axhline(
        baseline_percent, color=colour_of("dinkelbach"), linestyle="--", label="dinkelbach"
    )

    panel.set(title="Selfish UEs learn the equilibrium", xlabel="actions taken in training")
    panel.set(ylabel="pairs' regret, %", ylim=(baseline_percent / 2, None))
    panel.yaxis.set_major_formatter(PLAIN_NUMBERS)
    panel.legend()


def draw_cooperation_gain(panel: Axes, teams: list[Result]) -> None:
    """Draw each team's rise in EE over the equilibrium as a bar, with the first team on top."""
    labels = [TEAM_LABELS[team.name] for team in teams]
    percents = [100 * (team["qualified_ratio"].mean - 1) for team in teams]
    colours = [colour_of(team.name) for team in teams]
    bars = panel.barh(labels, percents, height=0.7, color=colours, alpha=0.8)
    panel.bar_label(bars, [f"{percent:.1f}" for percent in percents], padding=2, fontsize=7)

    panel.set(title="Cooperation beats the equilibrium", xlabel="rise in network EE, %")
    panel.set_xlim(0, ROOM_FOR_BAR_LABELS * max(percents))
    panel.invert_yaxis()
    panel.grid(axis="y", visible=False)


def main() -> None:
    dinkelbach, *teams = compare(["dinkelbach", *TEAM_LABELS], "paper", N_DROPS).values()

    figure, (left, right) = panels(n_columns=2, row_height_in=2.3)
    draw_selfish_regret(left, dinkelbach)
    draw_cooperation_gain(right, ranked(teams))
    Path(sys.argv[1]).write_bytes(rendered(figure, "png", dpi=150))


if __name__ == "__main__":
    main()

"""Two tables of the docs, from the runs that the Makefile leaves in runs/."""

import json
import sys
from pathlib import Path

import numpy as np

import d2d_baselines
from d2d_env import Scenario


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def sizes(folder: Path) -> None:
    """The share of the gap that each agent closes on each number of pairs."""
    agents = {run.name: run for run in sorted(folder.iterdir(), key=lambda run: run.name.zfill(3))}
    print_row("Played on", *agents, "tuned-dinkelbach")
    for n_pairs in (5, 10, 20, 50, 100):
        policies = agents | {"tuned": "tuned-dinkelbach", "optimum": "optimum"}
        *results, _ = d2d_baselines.compare(
            policies, Scenario(n_pairs=n_pairs), 5000 // n_pairs
        ).values()
        print_row(
            n_pairs, *(f"{r['gap_closed'].mean:.0%}" + (" *" if r.marked else "") for r in results)
        )


def stock(folder: Path) -> None:
    """Each seed's score, and the means of the rest."""
    for scenario, score in (("paper", "qualified_ratio"), ("delivery", "ceiling_share")):
        for algorithm in ("ippo", "mappo", "masac"):
            runs = [
                json.loads(path.read_text())
                for path in sorted(folder.glob(f"{scenario}-{algorithm}-*.json"))
            ]
            scores = ", ".join(
                f"{run[score]:.3f}" + (" *" if run["marked"] else "") for run in runs
            )
            means = (
                " / ".join(
                    f"{100 * np.mean([run[f'{role}_{name}'] for run in runs]):.1f}"
                    for role in ("pair", "cellular")
                )
                for name in ("regret", "outage")
            )
            print_row(f"`{scenario}`", algorithm.upper(), scores, *means)


if __name__ == "__main__":
    {"sizes": sizes, "stock": stock}[sys.argv[1]](Path(sys.argv[2]))

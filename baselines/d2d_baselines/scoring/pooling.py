"""`pool`: several training runs of one method as one `Result`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import get_args

import numpy as np

from d2d_baselines.scoring.cautions import join_cautions
from d2d_baselines.scoring.result import KnowsCheck, Result, check_same_drops, check_same_learners
from d2d_baselines.scoring.settling import worst_drift
from d2d_env import InputError
from d2d_env.errors import warn


def pool(name: str, runs: Sequence[Result]) -> Result:
    """Combine several training runs of one method into one result, by interquartile means.

    Outage is the plain mean of all runs, and the result is marked if any run is marked.

    Args:
        name: The name of the pooled result.
        runs: Each run's `Result`, on the same drops. A run that is given twice counts once.

    Returns:
        A `Result` whose intervals cover both the runs and the drops.

    Notes:
        - The interval combines the Tukey-McLaughlin interval over runs with the interval over
          drops, and is wide for few runs. If two runs have identical scores, `pool` warns.
        - `d2d bench` also detects copies of a run's files, and counts that run once.
    """
    if not runs:
        raise InputError(f"There are no runs to pool as {name!r}. Give at least one result.")
    check_same_drops(runs)
    check_same_learners(runs)
    runs = _without_repeats(name, runs)
    first = runs[0]
    if any(run.per_drop.keys() != first.per_drop.keys() for run in runs):
        raise InputError(
            f"The runs of {name!r} have different metrics. Score them with one objective."
        )

    per_drop = {
        metric: np.concatenate([run.per_drop[metric] for run in runs]) for metric in first.per_drop
    }
    by_step = {
        metric: np.mean([run.by_step[metric] for run in runs], axis=0) for metric in first.by_step
    }
    ue_rates = [run.ue_rate for run in runs if run.ue_rate is not None]
    cautions = sorted({run.caution for run in runs if run.caution})
    best_to_worst = get_args(KnowsCheck)
    return replace(
        first,
        name=name,
        per_drop=per_drop,
        by_step=by_step,
        ue_ee=np.concatenate([run.ue_ee for run in runs]),
        ue_rate=np.concatenate(ue_rates) if ue_rates else None,
        clipped_share=float(np.mean([run.clipped_share for run in runs])),
        over_cap_share=float(np.mean([run.over_cap_share for run in runs])),
        constants=first.constants if len(runs) == 1 else {},
        is_equilibrium=all(run.is_equilibrium for run in runs),
        # If any run has an advantage or a warning, the pooled result has it too.
        centralised=any(run.centralised for run in runs),
        neighbours=max(run.neighbours for run in runs),
        used_model_gradients=any(run.used_model_gradients for run in runs),
        uses_observe=any(run.uses_observe for run in runs),
        guard=any(run.guard for run in runs),
        feasible_guard=any(run.feasible_guard for run in runs),
        caution=join_cautions(*cautions),
        drift=worst_drift([run.drift for run in runs if run.drift]),
        knows_check=max((run.knows_check for run in runs), key=best_to_worst.index),
    )


def _without_repeats(name: str, runs: Sequence[Result]) -> list[Result]:
    """Remove repeated runs, which would make the interval too narrow.

    Runs with different names are kept even if their scores are identical, since two seeds can
    collapse to the same policy.
    """
    distinct: list[Result] = []
    for run in runs:
        tied_names = [earlier.name for earlier in distinct if _have_same_scores(earlier, run)]
        if run.name in tied_names:
            warn(
                f"{name} has the run {run.name} twice, with the same score on every drop. It "
                "counts once. If they are two runs, give them two names."
            )
            continue
        if tied_names:
            warn(
                f"{tied_names[0]} and {run.name} have the same score on every drop. If one is a "
                f"copy, leave it out of {name}, whose interval is too narrow with it."
            )
        distinct.append(run)
    return distinct


def _have_same_scores(first: Result, second: Result) -> bool:
    return np.array_equal(first.per_drop["network_ee"], second.per_drop["network_ee"])

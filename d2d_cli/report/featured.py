"""Which policies get a curve, and in which look. More than about seven cannot be told apart."""

from collections.abc import Collection, Sequence

from d2d_baselines import Result
from d2d_baselines.scoring.benchmark import solver_names
from d2d_cli.report.leaderboard import Ours
from d2d_cli.report.style import BUILT_IN_LOOKS, OTHER_LOOKS, Looks

MOST_CURVES = 7
_PAPERS_POLICY = "dinkelbach"
# These would stretch the axes, and squeeze the rest together.
_FAR_BEHIND = ("random", "full-power", "spectral-efficient", "least-power", "fractional")


def _labels_by_name(ours: Ours) -> dict[str, str]:
    """The row that stands for each built-in policy: that of its own name, or else the first."""
    labels: dict[str, str] = {}
    for label, name in ours.items():
        if label == name or name not in labels:
            labels[name] = label
    return labels


def featured(ranked: Sequence[str], landmarks: Collection[str | None], ours: Ours) -> list[str]:
    """The user's policies, then the landmarks, then the best others. `ranked` has the best first.

    The landmarks are the reference, the rule to beat and the best found. They always get a place.
    """
    label_of = _labels_by_name(ours)
    landmark_labels = {label_of.get(name, name) for name in landmarks if name}
    known = [label for label in ranked if label in landmark_labels]
    own = [label for label in ranked if label not in ours and label not in known]
    others = [label for label in ranked if label in ours and label not in known]
    if len(ranked) > MOST_CURVES:
        others = [label for label in others if ours[label] not in _FAR_BEHIND]
    # The paper's policy first, and solvers last.
    others.sort(key=lambda label: (ours[label] != _PAPERS_POLICY, ours[label] in solver_names()))
    return [*own[: MOST_CURVES - len(known)], *known, *others][:MOST_CURVES]


def looks_of_rows(as_given: Sequence[str], ours: Ours, shown: Sequence[str]) -> Looks:
    """Ours keep their looks under any label, and the user's take theirs in the order given.

    So the same arguments give the same looks in every figure, unless those run out.
    """
    fixed = {
        label: BUILT_IN_LOOKS[name]
        for name, label in _labels_by_name(ours).items()
        if name in BUILT_IN_LOOKS
    }
    rest = sorted((label for label in as_given if label not in fixed), key=ours.__contains__)
    if len(rest) > len(OTHER_LOOKS):
        rest.sort(key=lambda label: label not in shown)
    return fixed | {label: OTHER_LOOKS[nth % len(OTHER_LOOKS)] for nth, label in enumerate(rest)}


def describe_featured(n_shown: int, n_scored: int) -> str:
    return f" ({n_shown} of {n_scored} policies)" if n_shown < n_scored else ""


def method_of_the_drop(ranked: Sequence[Result], ours: Ours) -> str | None:
    """The user's best policy, or else our best that is no solver."""
    with_steps = [result for result in ranked if result.by_step]
    own = [result for result in with_steps if result.name not in ours]
    distributed = [result for result in with_steps if not result.centralised]
    return (own or distributed or with_steps)[0].name if with_steps else None

"""Which policies get a curve, and in which style. More than seven curves are hard to read."""

from collections.abc import Collection, Sequence

from d2d_baselines import Result
from d2d_baselines.scoring.benchmark import solver_names
from d2d_cli.report.rows import BuiltIns
from d2d_cli.report.style import BUILT_IN_LOOKS, OTHER_LOOKS, Looks

MAX_CURVES = 7
_PAPERS_POLICY = "dinkelbach"
# These policies score so badly that they would stretch the axes and squeeze the other curves.
_FAR_BEHIND = ("random", "full-power", "spectral-efficient", "least-power", "fractional")


def _labels_by_name(built_ins: BuiltIns) -> dict[str, str]:
    """Map each built-in policy to one of its labels: its own name if possible, or the first."""
    labels: dict[str, str] = {}
    for label, name in built_ins.items():
        if label == name or name not in labels:
            labels[name] = label
    return labels


def featured(
    ranked: Sequence[str], landmarks: Collection[str | None], built_ins: BuiltIns
) -> list[str]:
    """Return the labels to draw: the user's policies, then the landmarks, then the best others.

    Args:
        ranked: Every label, the best first.
        landmarks: The names that are always drawn, such as the reference and the rule to beat.
        built_ins: The built-in policy behind each label that has one.
    """
    label_of = _labels_by_name(built_ins)
    landmark_labels = {label_of.get(name, name) for name in landmarks if name}
    shown_landmarks = [label for label in ranked if label in landmark_labels]
    rest = [label for label in ranked if label not in landmark_labels]
    users = [label for label in rest if label not in built_ins]

    others = [label for label in rest if label in built_ins]
    if len(ranked) > MAX_CURVES:
        others = [label for label in others if built_ins[label] not in _FAR_BEHIND]
    others.sort(key=lambda label: _priority(built_ins[label]))

    room_for_users = MAX_CURVES - len(shown_landmarks)
    return [*users[:room_for_users], *shown_landmarks, *others][:MAX_CURVES]


def _priority(name: str) -> int:
    """Return a sort key that puts the paper's policy first, and the solvers last."""
    if name == _PAPERS_POLICY:
        return 0
    return 2 if name in solver_names() else 1


def looks_of_rows(as_given: Sequence[str], built_ins: BuiltIns, shown: Sequence[str]) -> Looks:
    """Return a colour and a marker for each label.

    A built-in policy keeps its look under any label, and the user's policies are assigned looks in
    the order given. So the same arguments give the same looks in every figure. If there are too few
    looks, the labels in `shown` get priority.
    """
    looks = {
        label: BUILT_IN_LOOKS[name]
        for name, label in _labels_by_name(built_ins).items()
        if name in BUILT_IN_LOOKS
    }
    rest = [label for label in as_given if label not in looks]
    rest.sort(key=lambda label: label in built_ins)
    if len(rest) > len(OTHER_LOOKS):
        rest.sort(key=lambda label: label not in shown)
    for nth, label in enumerate(rest):
        looks[label] = OTHER_LOOKS[nth % len(OTHER_LOOKS)]
    return looks


def describe_featured(n_shown: int, n_scored: int) -> str:
    """Return a suffix for the title of a figure that leaves out some policies, or ""."""
    return f" ({n_shown} of {n_scored} policies)" if n_shown < n_scored else ""


def method_of_the_drop(ranked: Sequence[Result], built_ins: BuiltIns) -> str | None:
    """Return the label of the user's best policy, or failing that our best distributed policy."""
    with_powers = [result for result in ranked if result.by_step]  # A bound has no powers.
    if not with_powers:
        return None
    users = [result for result in with_powers if result.name not in built_ins]
    distributed = [result for result in with_powers if not result.centralised]
    candidates = users or distributed or with_powers
    return candidates[0].name

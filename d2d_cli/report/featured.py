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
    """Map each built-in policy to one of its labels, preferring the label equal to its name."""
    labels: dict[str, str] = {}
    for label, name in built_ins.items():
        if label == name or name not in labels:
            labels[name] = label
    return labels


def featured(
    ranked: Sequence[str], landmarks: Collection[str | None], built_ins: BuiltIns
) -> list[str]:
    """Return the labels to draw: the user's policies, the `landmarks`, then the best built-ins.

    Args:
        ranked: Every label, best first.
        landmarks: The policies that are always drawn, such as the reference and the rule to beat.
        built_ins: Maps the label of each built-in policy to that policy's name.
    """
    label_by_name = _labels_by_name(built_ins)
    landmark_labels = {label_by_name.get(name, name) for name in landmarks if name}
    shown_landmarks = [label for label in ranked if label in landmark_labels]
    rest = [label for label in ranked if label not in landmark_labels]
    user_policies = [label for label in rest if label not in built_ins]

    other_built_ins = [label for label in rest if label in built_ins]
    if len(ranked) > MAX_CURVES:
        other_built_ins = [
            label for label in other_built_ins if built_ins[label] not in _FAR_BEHIND
        ]
    other_built_ins.sort(key=lambda label: _priority(built_ins[label]))

    room_for_users = MAX_CURVES - len(shown_landmarks)
    return [*user_policies[:room_for_users], *shown_landmarks, *other_built_ins][:MAX_CURVES]


def _priority(name: str) -> int:
    """Return a sort key that puts the paper's policy first, and the solvers last."""
    if name == _PAPERS_POLICY:
        return 0
    return 2 if name in solver_names() else 1


def looks_of_rows(labels: Sequence[str], built_ins: BuiltIns, shown: Sequence[str]) -> Looks:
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
    rest = [label for label in labels if label not in looks]
    rest.sort(key=lambda label: label in built_ins)  # The user's policies come first.
    if len(rest) > len(OTHER_LOOKS):
        rest.sort(key=lambda label: label not in shown)
    for index, label in enumerate(rest):
        looks[label] = OTHER_LOOKS[index % len(OTHER_LOOKS)]
    return looks


def describe_featured(n_shown: int, n_scored: int) -> str:
    """Return a suffix for the title of a figure that leaves out some policies, or ""."""
    return f" ({n_shown} of {n_scored} policies)" if n_shown < n_scored else ""


def label_for_drop_figure(ranked: Sequence[Result], built_ins: BuiltIns) -> str | None:
    """Return the label of the user's best policy, or otherwise of our best distributed policy."""
    # A bound, such as the ceiling, has no steps to play, so its `by_step` is empty.
    playable_results = [result for result in ranked if result.by_step]
    if not playable_results:
        return None
    user_policies = [result for result in playable_results if result.name not in built_ins]
    distributed = [result for result in playable_results if not result.centralised]
    candidates = user_policies or distributed or playable_results
    return candidates[0].name

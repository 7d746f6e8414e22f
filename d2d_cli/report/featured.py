"""Which policies get a curve. More than about seven cannot be told apart in print."""

from collections.abc import Collection, Sequence

from d2d_baselines import Result
from d2d_baselines.policies.trained import shipped
from d2d_baselines.registry import method_names, rule_names

MOST_CURVES = 7
# These would stretch the axes, and squeeze the rest together.
_FAR_BEHIND = ("random", "full-power", "spectral-efficient", "least-power", "fractional")


def is_built_in(label: str) -> bool:
    return label.partition("@")[0] in {*rule_names(), *method_names(), *shipped.AGENTS}


def featured(ranked: Sequence[str], landmarks: Collection[str | None]) -> list[str]:
    """The user's policies, then the landmarks, then the best others. `ranked` has the best first.

    The landmarks are the yardstick, the rule to beat and the best found. They always get a place.
    """
    known = [label for label in ranked if label in landmarks]
    own = [label for label in ranked if not is_built_in(label) and label not in known]
    others = [label for label in ranked if label not in own and label not in known]
    if len(ranked) > MOST_CURVES:
        others = [label for label in others if label not in _FAR_BEHIND]
    others.sort(key=lambda label: label in method_names())  # Solvers last.
    return [*own[: MOST_CURVES - len(known)], *known, *others][:MOST_CURVES]


def describe_featured(n_shown: int, n_scored: int) -> str:
    return f" ({n_shown} of {n_scored} policies)" if n_shown < n_scored else ""


def player_of_the_drop(ranked: Sequence[Result]) -> str | None:
    """The user's best policy, or else our best that is no solver."""
    players = [result for result in ranked if result.by_step]
    own = [result for result in players if not is_built_in(result.name)]
    distributed = [result for result in players if not result.centralised]
    return (own or distributed or players)[0].name if players else None

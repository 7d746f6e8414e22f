"""The claims of the paper's Section V, each judged on a run of the game.

`ee_by_policy` holds one role's mean EE under each of the paper's policies, as (rounds, drops).
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from d2d_baselines.paper.game import GameHistory
from d2d_baselines.scoring.estimates import mean_of
from d2d_env.inputs.arrays import Array

SETTLED_WITHIN = 0.01  # An EE has settled once it stays within this share of its last value.
CLAIMED_ROUNDS = 4
_MIN_SHARE_OF_SETTLED_DROPS = 0.99
_MUCH_BETTER_FACTOR = 2


class Claim(NamedTuple):
    """One of the paper's claims, with our verdict and the numbers behind it."""

    claim: str
    verdict: str
    evidence: str


def verdict_of(*checks: bool) -> str:
    """Return "holds" if all the checks pass, "partly" if some do, and otherwise "fails"."""
    if all(checks):
        return "holds"
    return "partly" if any(checks) else "fails"


def check_claims(games: Mapping[str, GameHistory]) -> Iterator[Claim]:
    """Yield each claim's verdict, given one game per policy, all played on the same drops."""
    pair_ee = {policy: game.pair_ee.mean(axis=-1) for policy, game in games.items()}
    cellular_ee = {policy: game.cellular_ee.mean(axis=-1) for policy, game in games.items()}

    yield _dinkelbach_is_best("D2D", pair_ee)
    yield _dinkelbach_is_best("cellular", cellular_ee)
    yield _spectral_efficient_is_worst(pair_ee)
    yield _pairs_beat_cellular_ues(pair_ee["dinkelbach"], cellular_ee["dinkelbach"])
    for policy in ("dinkelbach", "spectral-efficient"):
        yield _converges_quickly(policy, games[policy])
    yield _random_fluctuates(pair_ee)
    yield _first_round_is_best("D2D", pair_ee["dinkelbach"])
    yield _first_round_is_best("cellular", cellular_ee["dinkelbach"])


def _dinkelbach_is_best(role: str, ee_by_policy: Mapping[str, Array]) -> Claim:
    final_ee = _final_ee_by_policy(ee_by_policy)
    return Claim(
        claim=f"The energy-efficient algorithm has the best {role} EE",
        verdict=verdict_of(
            _is_clearly_above(final_ee["dinkelbach"], final_ee["spectral-efficient"]),
            _is_clearly_above(final_ee["dinkelbach"], final_ee["random"]),
        ),
        evidence=", ".join(f"{policy} {ee.mean():.4g}" for policy, ee in final_ee.items()),
    )


def _spectral_efficient_is_worst(ee_by_policy: Mapping[str, Array]) -> Claim:
    final_ee = _final_ee_by_policy(ee_by_policy)
    spectral_ee = final_ee["spectral-efficient"]
    random_ee = final_ee["random"]
    return Claim(
        claim="Spectral-efficient has the worst D2D EE",
        verdict=verdict_of(
            _is_clearly_above(final_ee["dinkelbach"], spectral_ee),
            _is_clearly_above(random_ee, spectral_ee),
        ),
        evidence=f"{spectral_ee.mean():.4g} against random's {random_ee.mean():.4g}",
    )


def _pairs_beat_cellular_ues(pair_ee: Array, cellular_ee: Array) -> Claim:
    final_pair_ee = pair_ee[-1]
    final_cellular_ee = cellular_ee[-1]
    ratio = final_pair_ee.mean() / final_cellular_ee.mean()
    is_much_better = _is_clearly_above(final_pair_ee, _MUCH_BETTER_FACTOR * final_cellular_ee)
    return Claim(
        claim="D2D links reach a much better EE than cellular links",
        verdict=verdict_of(is_much_better),
        evidence=f"{ratio:.1f} times as high",
    )


def _converges_quickly(policy: str, game: GameHistory) -> Claim:
    """Check the claimed number of rounds, both on each role's mean EE and on every UE's EE."""
    pair_curve = game.pair_ee.mean(axis=-1).mean(axis=1)
    cellular_curve = game.cellular_ee.mean(axis=-1).mean(axis=1)
    means_settled_round = max(int(_settled_round(pair_curve)), int(_settled_round(cellular_curve)))

    all_ues_ee = np.concatenate([game.pair_ee, game.cellular_ee], axis=-1)
    last_settled_round = _settled_round(all_ues_ee).max(axis=-1)
    share_settled = (last_settled_round <= CLAIMED_ROUNDS).mean()

    return Claim(
        claim=f"{policy} converges within 3 to 4 rounds",
        verdict=verdict_of(
            means_settled_round <= CLAIMED_ROUNDS, share_settled >= _MIN_SHARE_OF_SETTLED_DROPS
        ),
        evidence=(
            f"the means are within 1% from round {means_settled_round}; every UE is by round 4 on "
            f"{share_settled:.1%} of drops"
        ),
    )


def _random_fluctuates(ee_by_policy: Mapping[str, Array]) -> Claim:
    """Check that the random policy's EE varies between rounds, around the equilibrium's EE."""
    random_ee = ee_by_policy["random"]
    equilibrium_ee = ee_by_policy["dinkelbach"][-1]
    swing = np.median(random_ee.std(axis=0) / random_ee.mean(axis=0))
    ee_ratio = random_ee.mean() / equilibrium_ee.mean()

    fluctuates = swing > SETTLED_WITHIN
    is_around_equilibrium = abs(ee_ratio - 1) <= swing
    return Claim(
        claim="Random fluctuates around the equilibrium",
        verdict=verdict_of(fluctuates, is_around_equilibrium),
        evidence=(
            f"a drop's D2D EE swings by {swing:.0%}, around {ee_ratio:.0%} of the equilibrium's"
        ),
    )


def _first_round_is_best(role: str, ee: Array) -> Claim:
    beats_every_later_round = all(_is_clearly_above(ee[0], later_ee) for later_ee in ee[1:])
    first_rounds_text = ", ".join(f"{mean:.4g}" for mean in ee.mean(axis=1)[:3])
    return Claim(
        claim=f"The {role} EE is highest in the first round",
        verdict=verdict_of(beats_every_later_round),
        evidence=f"rounds 1, 2, 3: {first_rounds_text}",
    )


def _final_ee_by_policy(ee_by_policy: Mapping[str, Array]) -> dict[str, Array]:
    return {policy: ee[-1] for policy, ee in ee_by_policy.items()}


def _is_clearly_above(higher: Array, lower: Array) -> bool:
    """Return whether the 95% interval of the difference, paired by drop, lies above zero."""
    return mean_of(higher - lower).low > 0


def _settled_round(ee: Array) -> Array:
    """Return the first round, counted from 1, from which `ee` (rounds, ...) stays settled."""
    final_ee = ee[-1]
    is_outside_tolerance = np.abs(ee - final_ee) > SETTLED_WITHIN * final_ee
    # A round is unsettled if the EE is outside the tolerance in that round or any later round.
    n_unsettled_rounds = np.logical_or.accumulate(is_outside_tolerance[::-1]).sum(axis=0)
    return 1 + n_unsettled_rounds

"""Each claim of Section V, judged on a run of the game."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from d2d_baselines.paper.game import GameHistory
from d2d_baselines.scoring.estimates import mean_of
from d2d_env.inputs.arrays import Array

SETTLED_WITHIN = 0.01
CLAIMED_ROUNDS = 4


class Claim(NamedTuple):
    claim: str
    verdict: str
    evidence: str


def verdict_of(*checks: bool) -> str:
    return "holds" if all(checks) else "partly" if any(checks) else "fails"


def _clearly_above(higher: Array, lower: Array) -> bool:
    """The 95% interval of the difference, paired by drop, lies above zero."""
    return mean_of(higher - lower).low > 0


def _settled_round(ee: Array) -> Array:
    """The first round from which `ee[round]` stays within 1% of its last value."""
    is_off = np.abs(ee - ee[-1]) > SETTLED_WITHIN * ee[-1]
    return 1 + np.logical_or.accumulate(is_off[::-1]).sum(axis=0)


def check_claims(games: Mapping[str, GameHistory]) -> Iterator[Claim]:
    """`games` has a history over the same drops for each of the paper's three policies."""
    roles = {
        "D2D": {name: game.pair_ee.mean(axis=-1) for name, game in games.items()},
        "cellular": {name: game.cellular_ee.mean(axis=-1) for name, game in games.items()},
    }
    last = {role: {name: ee[-1] for name, ee in by.items()} for role, by in roles.items()}
    pairs, others = last["D2D"], ("spectral-efficient", "random")

    for role, ee in last.items():
        yield Claim(
            f"The energy-efficient algorithm has the best {role} EE",
            verdict_of(*(_clearly_above(ee["dinkelbach"], ee[name]) for name in others)),
            ", ".join(f"{name} {values.mean():.4g}" for name, values in ee.items()),
        )
    yield Claim(
        "Spectral-efficient has the worst D2D EE",
        verdict_of(*(_clearly_above(pairs[n], pairs[others[0]]) for n in ("dinkelbach", "random"))),
        f"{pairs['spectral-efficient'].mean():.4g} against random's {pairs['random'].mean():.4g}",
    )
    cellular = last["cellular"]["dinkelbach"]
    yield Claim(
        "D2D links reach a much better EE than cellular links",
        verdict_of(_clearly_above(pairs["dinkelbach"], 2 * cellular)),
        f"{pairs['dinkelbach'].mean() / cellular.mean():.1f} times as high",
    )
    for name in ("dinkelbach", "spectral-efficient"):
        of_means = max(int(_settled_round(by[name].mean(axis=1))) for by in roles.values())
        each_ue = np.concatenate([games[name].pair_ee, games[name].cellular_ee], axis=-1)
        share = (_settled_round(each_ue).max(axis=-1) <= CLAIMED_ROUNDS).mean()
        yield Claim(
            f"{name} converges within 3 to 4 rounds",
            verdict_of(of_means <= CLAIMED_ROUNDS, share >= 0.99),
            f"the means are within 1% from round {of_means}; every UE is by round 4 on "
            f"{share:.1%} of drops",
        )
    random_ee = roles["D2D"]["random"]
    swing = np.median(random_ee.std(axis=0) / random_ee.mean(axis=0))
    level = random_ee.mean() / pairs["dinkelbach"].mean()
    yield Claim(
        "Random fluctuates around the equilibrium",
        verdict_of(swing > SETTLED_WITHIN, abs(level - 1) <= swing),
        f"a drop's D2D EE swings by {swing:.0%}, around {level:.0%} of the equilibrium's",
    )
    for role, by in roles.items():
        ee = by["dinkelbach"]
        yield Claim(
            f"The {role} EE is highest in the first round",
            verdict_of(all(_clearly_above(ee[0], later) for later in ee[1:])),
            "rounds 1, 2, 3: " + ", ".join(f"{value:.4g}" for value in ee.mean(axis=1)[:3]),
        )

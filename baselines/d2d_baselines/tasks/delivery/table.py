"""The columns and the words in which the scores of a delivery are shown."""

from d2d_baselines.scoring.metrics import MOST_MISSED_DEADLINES
from d2d_baselines.scoring.table import CEILING_SHARE, NETWORK_EE, Table, by_role

TABLE = Table(
    columns={
        "ee": [
            NETWORK_EE,
            CEILING_SHARE,
            *by_role("ee", "EE", dispensability=(4, 3)),
            *by_role("regret", "regret%", scale=100, decimals=1, dispensability=(5, 6)),
            *by_role("outage", "missed%", scale=100, decimals=2, dispensability=(2, 1)),
        ]
    },
    progress=[CEILING_SHARE],
    explanations={
        "ceiling_share": "ceiling is proven: each UE alone, knowing every slot. "
        "Regret is in hindsight."
    },
    marked=f"* Misses over {MOST_MISSED_DEADLINES:.0%} of a role's deadlines, so it is listed "
    "last.",
    details=by_role("awake", "awake%", scale=100, decimals=1),
    outage="missed deadlines",
    regret="Regret is the share of its best EE in hindsight that a UE forgoes.",
    regret_and_outage="A UE that misses its deadline has an EE of 0.",
    by_step={"ee": "delivered"},
)

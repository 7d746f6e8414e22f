"""The columns and the words in which the scores of the paper's game are shown."""

from d2d_baselines.scoring.table import NETWORK_EE, SUM_RATE, Column, Table, by_role
from d2d_env.scenario.roles import ROLES

_OVER_EQUILIBRIUM = Column(
    "equilibrium_ratio", "over equil.", decimals=3, meaning="network EE over the equilibrium's"
)
_OVER_WMMSE = Column("wmmse_ratio", "over WMMSE", decimals=3, meaning="sum rate over WMMSE's")
_QUALIFIED = Column("qualified_ratio", "qualified ratio", decimals=3, meaning="qualified ratio")
_QUALIFIED_OVER_WMMSE = Column(
    "qualified_wmmse_ratio",
    "qualified /WMMSE",
    decimals=3,
    meaning="qualified sum rate over WMMSE's",
    if_outage_of=ROLES,
    is_blank_if_marked=True,  # Those would all show what the equilibrium earns.
)
_GAP = Column("gap_closed", "gap closed%", scale=100, decimals=0, meaning="gap closed")

TABLE = Table(
    columns={
        "ee": [
            NETWORK_EE,
            _OVER_EQUILIBRIUM._replace(dispensability=7),
            _QUALIFIED,
            _GAP._replace(dispensability=1),
            *by_role("ee", "EE", dispensability=(8, 4)),
            *by_role("regret", "regret%", scale=100, decimals=2, dispensability=(3, 6)),
            *by_role("outage", "outage%", scale=100, decimals=2, dispensability=(5, 2)),
        ],
        "rate": [
            SUM_RATE,
            _OVER_WMMSE,
            _QUALIFIED_OVER_WMMSE,
            NETWORK_EE._replace(dispensability=5),
            *by_role("rate", "rate", dispensability=(7, 6)),
            *by_role("outage", "outage%", scale=100, decimals=2, dispensability=(2, 1)),
        ],
    },
    progress=[_OVER_WMMSE, _OVER_EQUILIBRIUM],
    explanations={
        "qualified_ratio": "The qualified ratio is the network EE over the equilibrium's. A step "
        "that misses a minimum rate which the equilibrium meets counts as at most 1.",
        "wmmse_ratio": "Rows are ranked by their sum rate over WMMSE's.",
        "qualified_wmmse_ratio": "Rows are ranked by their qualified sum rate over WMMSE's. A "
        "step that misses a minimum rate which the equilibrium meets earns at most the "
        "equilibrium's sum rate. WMMSE itself ignores minimum rates.",
    },
    marked="* Listed last, by the plain score: a role has over twice the equilibrium's outage plus "
    "one point.",
    regret="Regret is the share of its best response's EE that a UE forgoes.",
    regret_and_outage="Read it beside the outage, since a UE can raise its EE by missing its "
    "minimum rate.",
    by_step={"ee": "regret"},
)

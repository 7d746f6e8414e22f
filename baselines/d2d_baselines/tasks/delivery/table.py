"""The table in which the scores of a delivery are shown: its columns, question and notes."""

from d2d_baselines.scoring.metrics import MAX_MISSED_DEADLINE_SHARE
from d2d_baselines.scoring.table import CEILING_SHARE, NETWORK_EE, Question, Table, by_role

_MISSED = by_role("outage", "missed %", scale=100, decimals=2)

# The question's `policies` are its rows, each with a short note that is shown beside the name.
_MIN_ENERGY = Question(
    title="How little energy can deliver each UE's payload by the deadline?",
    columns=[NETWORK_EE, CEILING_SHARE, *_MISSED],
    explanation="Network EE is each UE's payload over its energy, summed over UEs, in {ee}.",
    policies={
        "ceiling": "a bound",
        "ppo-team": "our PPO",
        "paced": "a rule",
        "water-level": "a rule",
        "patient": "a rule",
        "constant": "fixed power",
        "dinkelbach": "the paper",
        "random": "",
    },
)

TABLE = Table(
    columns={
        "ee": [
            NETWORK_EE,
            CEILING_SHARE,
            *by_role("ee", "EE"),
            *by_role("regret", "regret %", scale=100, decimals=1, judges_own_ues=True),
            *_MISSED,
        ]
    },
    questions={"ee": [_MIN_ENERGY]},
    progress=[CEILING_SHARE],
    explanations={
        "ceiling_share": "The ceiling is proven: no UE beats it, even alone and knowing every "
        "slot's channel."
    },
    marked=(
        f"* Misses over {MAX_MISSED_DEADLINE_SHARE:.0%} of a role's deadlines, so it is not ranked."
    ),
    details=by_role("awake", "awake %", scale=100, decimals=1),
    outage="missed deadlines",
    definitions={
        "outage": "Missed is the share of UEs that miss the deadline, and so have an EE of 0.",
        "regret": "Regret is the share of its best EE in hindsight that a UE loses.",
        "awake": "Awake is the share of slots in which a UE sends.",
    },
    by_step={"ee": "delivered"},
)

"""The table in which the scores of the paper's game are shown: its columns, questions and notes."""

from d2d_baselines.scoring.table import NETWORK_EE, SUM_RATE, Column, Question, Table, by_role
from d2d_env.scenario.roles import ROLES

_QUALIFIED = Column(
    "qualified_ratio",
    "score: EE over equilibrium",
    decimals=3,
    meaning="score (EE over the equilibrium's)",
)
_OVER_EQUILIBRIUM = Column(
    "equilibrium_ratio",
    "plain EE ratio",
    decimals=3,
    meaning="plain EE over the equilibrium's",
)
_OVER_WMMSE = Column(
    "wmmse_ratio",
    "over WMMSE",
    decimals=3,
    meaning="sum rate over WMMSE's",
)
_QUALIFIED_OVER_WMMSE = Column(
    "qualified_wmmse_ratio",
    "score: rate over WMMSE",
    decimals=3,
    meaning="score (sum rate over WMMSE's)",
    if_outage_of=ROLES,
    is_blank_if_marked=True,  # Otherwise, a row with too much outage shows the equilibrium's score.
)
_ALL_STEPS = Column(
    "all_steps_ratio",
    "EE ratio, all steps",
    decimals=3,
    meaning="EE over the equilibrium's, on all steps",
)
_GAP_CLOSED = Column("gap_closed", "gap closed %", scale=100, decimals=0, meaning="gap closed")

# Each of these lists has a column for each role.
_REGRET = by_role(
    "regret", "regret %", scale=100, decimals=2, shows_interval=True, judges_own_ues=True
)
_POWER_ERROR = by_role("power_error", "power error %", scale=100, decimals=1, judges_own_ues=True)
_OUTAGE = by_role("outage", "outage %", scale=100, decimals=2)
_OWN_OUTAGE = [column._replace(judges_own_ues=True) for column in _OUTAGE]

# A question's `policies` are its rows, each with a short note that is shown beside the name.
_SELFISH = Question(
    title="Do selfish UEs reach the Nash equilibrium?",
    columns=[*_REGRET, *_POWER_ERROR, *_OWN_OUTAGE],
    explanation="Regret is the share of EE that a UE loses by not playing its best response. Power "
    "error is the relative distance from the equilibrium's powers.",
    policies={
        "dinkelbach": "the paper",
        "ppo-selfish": "our PPO",
        "sb3-selfish": "stock PPO",
        "ppo-team": "not selfish",
        "constant": "fixed power",
        "spectral-efficient": "",
        "random": "",
    },
    is_ranked=False,
)
_COOPERATION = Question(
    title="How much does cooperation gain over the equilibrium?",
    columns=[NETWORK_EE, _QUALIFIED, *_OUTAGE],
    explanation="Network EE is the sum over all UEs, in {ee}.",
    policies={
        "optimum": "best found",
        "apg-neighbours": "our APG",
        "local-pricing": "a rule",
        "apg-team": "our APG",
        "ppo-team": "our PPO",
        "sb3-ppo": "stock PPO",
        "constant": "fixed power",
        "equilibrium": "",
    },
)
_RATE = Question(
    title="How does the sum rate compare with WMMSE's?",
    columns=[SUM_RATE, _OVER_WMMSE, _QUALIFIED_OVER_WMMSE, *_OUTAGE],
    explanation="The sum rate is in {rate}. WMMSE is the usual centralised algorithm for it.",
    policies={
        "optimum": "best found",
        "wmmse": "",
        "ppo-rate": "our PPO",
        "local-pricing": "a rule",
        "constant": "fixed power",
        "equilibrium": "aims at EE",
        "full-power": "",
        "random": "",
    },
)

TABLE = Table(
    columns={
        "ee": [
            NETWORK_EE,
            _OVER_EQUILIBRIUM,
            _QUALIFIED,
            _GAP_CLOSED,
            _ALL_STEPS,
            *by_role("ee", "EE"),
            *_REGRET,
            *_POWER_ERROR,
            *_OUTAGE,
        ],
        "rate": [
            SUM_RATE,
            _OVER_WMMSE,
            _QUALIFIED_OVER_WMMSE,
            NETWORK_EE,
            *by_role("rate", "rate"),
            *_OUTAGE,
        ],
    },
    questions={"ee": [_SELFISH, _COOPERATION], "rate": [_RATE]},
    progress=[_OVER_WMMSE, _OVER_EQUILIBRIUM],
    explanations={
        "qualified_ratio": "The score caps a step at the equilibrium's EE if a UE misses a minimum "
        "rate that it meets there.",
        "wmmse_ratio": "Rows are ranked by their ratio to it.",
        "qualified_wmmse_ratio": "It ignores minimum rates. The score caps a step at the "
        "equilibrium's sum rate if a UE misses a minimum rate that it meets there.",
    },
    marked="* Misses too many minimum rates, so it is not ranked.",
    limit="That is, a role's outage is over twice the equilibrium's, plus one point.",
    definitions={
        "outage": "Outage is the share of UEs below their minimum rate.",
        "power_error": "A drop can have several equilibria (1% of paper's, over 20% of dense's), "
        "and power error is from one.",
        "equilibrium_ratio": "The plain EE ratio is the score with every gain counted.",
        "all_steps_ratio": "The EE ratio on all steps includes the unscored first steps, and "
        "ignores minimum rates.",
        "gap_closed": "The gap runs from the equilibrium's score to the optimum's.",
    },
    by_step={"ee": "regret"},
)

"""The paper's game as a benchmark: its judge, its rules, its columns and its training defaults."""

from dataclasses import replace

from d2d_baselines.policies.rules import (
    RULES_FOR_ANY_TASK,
    Dinkelbach,
    FractionalPowerControl,
    LeastPower,
)
from d2d_baselines.scoring.board import NETWORK_EE, SUM_RATE, Board, Column, by_role
from d2d_baselines.tasks.contest import Contest, TrainingDefaults, register_contest
from d2d_baselines.tasks.game.judge import GameJudge
from d2d_baselines.tasks.game.local_pricing import LocalPricing
from d2d_baselines.tasks.game.tuned_rules import GameWaterLevel, TunedDinkelbach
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

_BOARD = Board(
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

# No action changes a later channel, so nothing is gained by a discount.
_PPO = TrainingDefaults(
    steps=4_000_000,
    agents=2048,
    passes=1,
    batch_size=1024,
    learning_rate=3e-3,
    episode_steps=10,
    discount=0.0,
)
_SAC = TrainingDefaults(
    steps=800_000,
    agents=512,
    passes=4,
    batch_size=512,
    learning_rate=1e-3,
    episode_steps=20,
    discount=0.0,
)

register_contest(
    Contest(
        task="game",
        judge=GameJudge,
        board=_BOARD,
        rules={
            "dinkelbach": Dinkelbach,
            "tuned-dinkelbach": TunedDinkelbach,
            "water-level": GameWaterLevel,
            "local-pricing": LocalPricing,
            **RULES_FOR_ANY_TASK,
            "fractional": FractionalPowerControl,
            "least-power": LeastPower,
        },
        training={"ppo": _PPO, "sac": _SAC, "td3": replace(_SAC, steps=1_000_000)},
        # A UE's own EE spans four decades between UEs, and regret is relative.
        logarithmic_rewards=("ee", "rate"),
        own_settings=("answers", "step_share"),
    )
)

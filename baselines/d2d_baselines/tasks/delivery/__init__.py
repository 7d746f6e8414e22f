"""The delivery as a benchmark: its judge, its rules, its columns and its training defaults."""

from d2d_baselines.policies.rules import FullPower, RandomPower, SpectralEfficient
from d2d_baselines.scoring.board import CEILING_SHARE, NETWORK_EE, Board, by_role
from d2d_baselines.tasks.contest import Contest, TrainingDefaults, register_contest
from d2d_baselines.tasks.delivery.features_and_head import DeliveryFeaturesAndHead
from d2d_baselines.tasks.delivery.judge import MOST_MISSED_DEADLINES, DeliveryJudge
from d2d_baselines.tasks.delivery.rules import DeliveryWaterLevel, PacedDinkelbach, Patient

_BOARD = Board(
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

_PPO = TrainingDefaults(
    steps=20_000_000,
    agents=4096,
    passes=1,
    batch_size=2048,
    learning_rate=3e-3,
    discount=0.999,
    reward="difference",
    qos_penalty=1000.0,
)

register_contest(
    Contest(
        task="delivery",
        judge=DeliveryJudge,
        board=_BOARD,
        rules={
            "dinkelbach": PacedDinkelbach,
            "patient": Patient,
            "water-level": DeliveryWaterLevel,
            "spectral-efficient": SpectralEfficient,
            "random": RandomPower,
            "full-power": FullPower,
        },
        training={"ppo": _PPO},
        features_and_head=DeliveryFeaturesAndHead,
        own_settings=("blind", "reserve_slots"),
    )
)

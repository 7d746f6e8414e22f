"""The table of the one-channel task: the game's two questions on EE, with this task's policies."""

from dataclasses import replace

from d2d_baselines.tasks.game.table import TABLE as GAME_TABLE

_GAME_SELFISH, _GAME_COOPERATION = GAME_TABLE.questions["ee"]

_SELFISH = replace(
    _GAME_SELFISH,
    policies={
        "equilibrium": "",
        "dinkelbach": "inertia",
        "ppo-selfish": "our PPO",
        "matching": "Hungarian",
        "constant": "fixed power",
        "full-power": "",
        "random": "",
    },
)
_COOPERATION = replace(
    _GAME_COOPERATION,
    policies={
        "optimum": "best found",
        "pricing": "same channels",
        "matching": "Hungarian",
        "constant": "fixed power",
        "equilibrium": "",
    },
)

TABLE = replace(
    GAME_TABLE,
    columns={"ee": GAME_TABLE.columns["ee"]},
    questions={"ee": [_SELFISH, _COOPERATION]},
    definitions={
        **GAME_TABLE.definitions,
        "power_error": "A drop can have several equilibria, or none. In the power error, a power "
        "on another channel counts twice.",
    },
)

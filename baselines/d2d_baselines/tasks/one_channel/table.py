"""The game's two questions, with the rows and the words of the one-channel task."""

from dataclasses import replace

from d2d_baselines.tasks.game.table import TABLE as GAME_TABLE

_SELFISH, _COOPERATION = GAME_TABLE.questions["ee"]

TABLE = replace(
    GAME_TABLE,
    columns={"ee": GAME_TABLE.columns["ee"]},
    questions={
        "ee": [
            replace(
                _SELFISH,
                policies={
                    "equilibrium": "",
                    "dinkelbach": "inertia",
                    "ppo-selfish": "our PPO",
                    "matching": "Hungarian",
                    "constant": "fixed power",
                    "full-power": "",
                    "random": "",
                },
            ),
            replace(
                _COOPERATION,
                policies={
                    "optimum": "best found",
                    "pricing": "same channels",
                    "matching": "Hungarian",
                    "constant": "fixed power",
                    "equilibrium": "",
                },
            ),
        ]
    },
    definitions={
        **GAME_TABLE.definitions,
        "power_error": "A drop can have several equilibria, or none. In the power error, a power "
        "on another channel counts twice.",
    },
)

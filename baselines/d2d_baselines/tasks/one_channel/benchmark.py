"""The one-channel benchmark, which is the game's benchmark with its own equilibrium and optimum."""

from d2d_baselines.scoring.benchmark import register_benchmark
from d2d_baselines.solvers.equilibrium import find_equilibrium
from d2d_baselines.solvers.response import respond_to_floors
from d2d_baselines.solvers.starts import starts_of_search
from d2d_baselines.tasks.game.benchmark import GameBenchmark
from d2d_baselines.tasks.game.solvers import equilibrium, optimum, pricing
from d2d_baselines.tasks.one_channel.equilibrium import find_one_channel_equilibrium
from d2d_baselines.tasks.one_channel.matching import matching
from d2d_baselines.tasks.one_channel.response import respond_on_one_channel
from d2d_baselines.tasks.one_channel.rules import (
    OneChannelConstant,
    OneChannelDinkelbach,
    OneChannelFixedPrice,
    OneChannelFullPower,
    OneChannelRandom,
)
from d2d_baselines.tasks.one_channel.starts import starts_on_one_channel
from d2d_baselines.tasks.one_channel.table import TABLE


@register_benchmark
class OneChannelBenchmark(GameBenchmark):
    task = "one-channel"
    rules = {
        "dinkelbach": OneChannelDinkelbach,
        "fixed-price": OneChannelFixedPrice,
        "constant": OneChannelConstant,
        "random": OneChannelRandom,
        "full-power": OneChannelFullPower,
    }
    strongest_rules = ("fixed-price",)
    solvers = {solver.__name__: solver for solver in (equilibrium, optimum, pricing, matching)}
    table = TABLE
    training = {algo: GameBenchmark.training[algo] for algo in ("ppo", "sac", "td3")}
    own_settings = ()
    references_use_all_channels = False


# In this task, the shared solvers call these functions instead of the game's versions.
respond_to_floors.register(OneChannelBenchmark.task, respond_on_one_channel)
find_equilibrium.register(OneChannelBenchmark.task, find_one_channel_equilibrium)
starts_of_search.register(OneChannelBenchmark.task, starts_on_one_channel)

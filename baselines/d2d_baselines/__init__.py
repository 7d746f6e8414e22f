"""Policies and solvers for d2d-env, and scoring against the certified equilibrium."""

from d2d_baselines.curves.learning_curve import LearningCurve
from d2d_baselines.envs.gym_envs import register_environments
from d2d_baselines.paper.algorithm_1 import dinkelbach
from d2d_baselines.paper.game import play_game
from d2d_baselines.policies.allocator import allocator
from d2d_baselines.policies.base import Policy
from d2d_baselines.scoring.estimates import Estimate
from d2d_baselines.scoring.evaluation import compare, evaluate
from d2d_baselines.scoring.pooling import pool
from d2d_baselines.scoring.result import Result
from d2d_baselines.scoring.source import make_policy, policy_names
from d2d_baselines.solvers.equilibrium import Equilibrium, solve_equilibrium
from d2d_baselines.solvers.optimum import Optimum, solve_optimum, solve_pricing
from d2d_baselines.solvers.response import best_response, regret
from d2d_baselines.solvers.wmmse import solve_wmmse
from d2d_baselines.tasks.delivery.ceiling import delivery_ceiling, delivery_regret
from d2d_env.inputs.plugins import import_modules_of

register_environments()
import_modules_of("d2d_baselines.tasks")  # Last, so that tasks can import the names above.

__all__ = [
    "Equilibrium",
    "Estimate",
    "LearningCurve",
    "Optimum",
    "Policy",
    "Result",
    "allocator",
    "best_response",
    "compare",
    "delivery_ceiling",
    "delivery_regret",
    "dinkelbach",
    "evaluate",
    "make_policy",
    "play_game",
    "policy_names",
    "pool",
    "regret",
    "solve_equilibrium",
    "solve_optimum",
    "solve_pricing",
    "solve_wmmse",
]

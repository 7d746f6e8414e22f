"""How the paper's game is scored and learnt, and its rules."""

from d2d_baselines.tasks.game import benchmark

__all__ = ["benchmark"]

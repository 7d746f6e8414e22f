"""The benchmark and the rules of the paper's game."""

from d2d_baselines.tasks.game import benchmark

__all__ = ["benchmark"]

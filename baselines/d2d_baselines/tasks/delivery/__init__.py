"""How a delivery is scored and learnt, and its rules."""

from d2d_baselines.tasks.delivery import benchmark

__all__ = ["benchmark"]

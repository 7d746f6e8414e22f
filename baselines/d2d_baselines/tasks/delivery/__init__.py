"""The benchmark, the ceiling and the rules of a delivery by a deadline."""

from d2d_baselines.tasks.delivery import benchmark

__all__ = ["benchmark"]

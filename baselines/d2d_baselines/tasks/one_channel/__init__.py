"""The solvers, rules and benchmark of the task in which each pair sends on one channel."""

from d2d_baselines.tasks.one_channel import benchmark

__all__ = ["benchmark"]

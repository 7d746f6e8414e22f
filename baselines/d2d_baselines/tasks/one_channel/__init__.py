"""How the task of one channel for each pair is solved, scored and learnt, and its rules."""

from d2d_baselines.tasks.one_channel import benchmark

__all__ = ["benchmark"]

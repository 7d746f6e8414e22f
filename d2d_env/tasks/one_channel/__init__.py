"""The task in which each pair sends on one channel, and its guard."""

from d2d_env.tasks.one_channel import task

__all__ = ["task"]

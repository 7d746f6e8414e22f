"""The delivery task, and its picture."""

from d2d_env.tasks.delivery import task

__all__ = ["task"]

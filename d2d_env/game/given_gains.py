"""The gains that a user passes to one reset, with `reset(options={"gains": ...})`."""

import numpy as np
from numpy.typing import ArrayLike

from d2d_env.channels.episodes import Slot
from d2d_env.channels.recorded import mean_gains_of
from d2d_env.channels.source import as_traces, replay
from d2d_env.errors import InputError, warn
from d2d_env.game.task import Task
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.fields import Scenario


def first_slot_from_gains(
    gains: ArrayLike, scenario: Scenario, task: Task, n_envs: int, n_steps: int
) -> Slot:
    """Check the gains, and return the first slot of `n_envs` episodes that play them.

    The gains are one drop that all copies share, or one drop per copy. Each drop may be a trace,
    which is a sequence of slots. In a task with a deadline, the gains may also be the slots of one
    episode, (slots, K, tx, rx).
    """
    traces = as_traces(gains)  # (drops, slots, K, tx, rx)
    if task.has_deadline and _could_be_one_episode(gains, traces, n_steps):
        traces = _as_one_episode(traces, n_envs)

    if traces.shape[2:] != scenario.gains_shape or len(traces) not in (1, n_envs):
        episode_hint = f", or one episode of {n_steps} slots" if task.has_deadline else ""
        raise InputError(
            f"options['gains'] has shape {np.shape(gains)}. Give one drop of shape "
            f"{scenario.gains_shape} (channel, transmitter, receiver), or one for each "
            f"of the {n_envs} copies{episode_hint}."
        )

    mean_gains = mean_gains_of(gains, scenario)
    has_mean_gains = mean_gains is not None
    for caution in task.cautions(scenario, has_mean_gains):
        warn(caution)

    trace_index_by_copy = np.arange(n_envs) % len(traces)
    return replay(traces.copy(), trace_index_by_copy, scenario.pilots, mean_gains)


def _could_be_one_episode(gains: ArrayLike, traces: Array, n_steps: int) -> bool:
    """Return whether the gains have one leading axis, and that axis is as long as an episode."""
    has_one_leading_axis = np.asarray(gains).ndim == 4
    return has_one_leading_axis and len(traces) in (n_steps, n_steps + 1)


def _as_one_episode(traces: Array, n_envs: int) -> Array:
    """Reinterpret many one-slot drops as one drop of many slots. Raise if that is ambiguous."""
    if n_envs > 1 and len(traces) == n_envs:
        raise InputError(
            "options['gains'] could be one episode's slots, or a drop for each copy. "
            "Give gains[None] for the first, or gains[:, None] for the second."
        )
    return traces.swapaxes(0, 1)

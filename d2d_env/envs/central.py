"""`D2D/Central-v0`: one controller sets every power, and earns the sum of the UEs' rewards.

It observes `state()`, with the gains as measured, and then every UE's numbers of `observe`. It acts
with all UEs' actions end to end, or with `levels` one number for each UE.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box, MultiDiscrete
from gymnasium.vector import AutoresetMode

from d2d_env.envs.batch import BatchEnv, batch_env
from d2d_env.envs.gym_views import BatchedVectorEnv, SingleEnv, with_time_limit
from d2d_env.errors import InputError
from d2d_env.game.action_options import ActionOptions
from d2d_env.game.layout import OBSERVED
from d2d_env.game.sensors import sensors
from d2d_env.game.spaces import SpaceLabel, state_space
from d2d_env.inputs.arrays import Array, as_real_array
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.radio import links_by_ue
from d2d_env.scenario.roles import ROLES, role_shape, role_slice, roles_of


def controller_space(scenario: Scenario, n_observed: int) -> Box:
    """`n_observed` is how many numbers `observe` gives for each UE."""
    unbounded = np.full(scenario.n_ues * n_observed, np.inf, np.float32)
    bounds = np.append(state_space(scenario).high, unbounded)
    return Box(-bounds, bounds, dtype=np.float32)


def controller_action_space(scenario: Scenario, options: ActionOptions) -> Any:
    if options.levels is None:
        return options.space(math.prod(scenario.powers_shape))
    shapes = [role_shape(scenario, role) for role in ROLES]
    return MultiDiscrete([options.space(k).n for n_ues, k in shapes for _ in range(n_ues)])


class Controller:
    """Observes `state()`, with the gains as measured, and then each UE's numbers of `observe`.

    It acts with all UEs' actions end to end. With `levels`, that is one whole number for each.
    """

    role, name = "central", "the controller"

    def __init__(self, batch: BatchEnv) -> None:
        self.batch = batch
        self.arguments: dict[str, Any] = {}
        if batch.version:
            raise InputError(
                "The controller has no version 1, whose observation and reward are each UE's own. "
                "Leave version out."
            )
        if batch.neighbours:
            raise InputError(
                "The controller sees every gain, so neighbours adds nothing. Leave it out."
            )
        self._action_of_link = np.argsort(links_by_ue(batch.scenario))
        no_columns = np.empty(0, int)
        self._observed_columns = batch.simulator.rows.columns.get(OBSERVED, no_columns).ravel()
        options = batch.simulator.action_options
        space = controller_space(batch.scenario, batch.simulator.layouts["pair"].n_observed)
        self.observation_space: Box = SpaceLabel("all", options).put_on(space)
        self.action_space = controller_action_space(batch.scenario, options)

    def reset(self, seed: int | None, options: Mapping[str, Any] | None) -> Array:
        rows = self.batch.simulator.reset(seed, options)
        gain_columns = slice(math.prod(self.batch.scenario.gains_shape))
        self._sensors = sensors(self.batch.scenario, self.batch.simulator.random, gain_columns)
        return self._observe(rows)

    def step(self, actions: Any) -> tuple[Array, Array, bool]:
        simulator = self.batch.simulator
        simulator.check_running()
        joined = as_real_array(actions, f"the action of {self.name}")
        shape = (self.batch.n_envs, *self.action_space.shape)
        if joined.shape != shape or not np.isfinite(joined).all():
            raise InputError(f"The actions of {self.name} must be finite, with shape {shape}.")
        if simulator.action_options.levels is not None:
            scenario = self.batch.scenario
            by_role = {role: joined[:, role_slice(scenario, role)] for role in roles_of(scenario)}
            parts = self.batch.from_choices(by_role).values()
            joined = np.hstack([part.reshape(len(part), -1) for part in parts], dtype=np.float64)
        rows, rewards = simulator.step(joined.take(self._action_of_link, axis=1))
        return self._observe(rows), rewards.sum(axis=1, keepdims=True), simulator.is_over

    def infos(self) -> dict[str, Array]:
        links = self.batch.simulator.links
        totals = {name: getattr(links, name).sum(axis=1) for name in ("rate", "power_w", "ee")}
        totals["qos_met"] = links.qos_met.all(axis=1)
        return {name: values[:, None] for name, values in totals.items()}

    def _observe(self, rows: Array) -> Array:
        state = self.batch.state()
        for sensor in self._sensors:
            sensor(self.batch.simulator.n_steps, self.batch.simulator.now, state)
        if len(self._observed_columns):
            state = np.hstack([state, rows[:, self._observed_columns]])
        return state[:, None]


def central_env(render_mode: str | None = None, **options: Any) -> SingleEnv:
    return SingleEnv(
        Controller(batch_env(1, autoreset=False, **with_time_limit(options))), render_mode
    )


def central_vector_env(
    num_envs: int,
    render_mode: str | None = None,
    autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    **options: Any,
) -> BatchedVectorEnv:
    view = Controller(batch_env(num_envs, autoreset=False, **with_time_limit(options)))
    return BatchedVectorEnv(view, render_mode, autoreset_mode)


central_env.metadata = SingleEnv.metadata  # type: ignore[attr-defined]  # gymnasium.make reads it.

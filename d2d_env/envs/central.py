"""The Gymnasium environment `D2D/Central-v0`, in which one controller sets every power."""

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
from d2d_env.game.sensors import make_sensors
from d2d_env.game.spaces import SpaceLabel, state_space
from d2d_env.inputs.arrays import Array, as_real_array
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.radio import links_by_ue
from d2d_env.scenario.roles import ROLES, role_shape, role_slice, roles_of


class Controller:
    """A `OneLearnerView` whose learner sets every power, and earns the sum of the UEs' rewards.

    The controller observes `state()`, with measurement noise and delay on the gains, followed by
    the numbers that `observe` returns for each UE. Its action is the concatenation of all UEs'
    actions. With `levels`, the action is one integer per UE.
    """

    role = "central"
    name = "the controller"

    def __init__(self, batch: BatchEnv) -> None:
        _check_suits_controller(batch)
        self.batch = batch
        self.arguments: dict[str, Any] = {}
        scenario = batch.scenario
        simulator = batch.simulator

        # The controller's action is ordered by UE. This index reorders it by channel and link.
        self._action_index_by_link = np.argsort(links_by_ue(scenario))
        # These columns of a row hold the numbers from the option `observe`, if there are any.
        no_columns = np.empty(0, int)
        self._observed_columns = simulator.rows.columns.get(OBSERVED, no_columns).ravel()

        space = _observation_space(scenario, simulator.layouts["pair"].n_observed)
        self.observation_space: Box = SpaceLabel("all", simulator.action_options).attach_to(space)
        self.action_space = _action_space(scenario, simulator.action_options)

    def reset(self, seed: int | None, options: Mapping[str, Any] | None) -> Array:
        simulator = self.batch.simulator
        rows = simulator.reset(seed, options)

        scenario = self.batch.scenario
        gain_columns = slice(math.prod(scenario.gains_shape))  # The state starts with the gains.
        self._sensors = make_sensors(scenario, simulator.random, gain_columns)
        return self._observe(rows)

    def step(self, actions: Any) -> tuple[Array, Array, bool]:
        simulator = self.batch.simulator
        simulator.check_running()

        actions_by_ue = self._check_actions(actions)
        if simulator.action_options.levels is not None:
            actions_by_ue = self._choices_to_actions(actions_by_ue)
        rows, rewards = simulator.step(actions_by_ue.take(self._action_index_by_link, axis=1))
        return self._observe(rows), rewards.sum(axis=1, keepdims=True), simulator.is_over

    def infos(self) -> dict[str, Array]:
        """Return each copy's totals over its UEs, and whether every UE meets its minimum rate."""
        links = self.batch.simulator.links
        return {
            "rate": links.rate.sum(axis=1, keepdims=True),
            "power_w": links.power_w.sum(axis=1, keepdims=True),
            "ee": links.ee.sum(axis=1, keepdims=True),
            "qos_met": links.qos_met.all(axis=1, keepdims=True),
        }

    def _check_actions(self, actions: Any) -> Array:
        array = as_real_array(actions, f"the action of {self.name}")
        shape = (self.batch.n_envs, *self.action_space.shape)
        if array.shape != shape or not np.isfinite(array).all():
            raise InputError(f"The actions of {self.name} must be finite, with shape {shape}.")
        return array

    def _choices_to_actions(self, choices: Array) -> Array:
        """Convert discrete actions, (n_envs, UEs), to all UEs' concatenated actions in [-1, 1]."""
        scenario = self.batch.scenario
        choices_by_role = {
            role: choices[:, role_slice(scenario, role)] for role in roles_of(scenario)
        }
        actions_by_role = self.batch.from_choices(choices_by_role)
        parts = [actions.reshape(self.batch.n_envs, -1) for actions in actions_by_role.values()]
        return np.hstack(parts, dtype=np.float64)

    def _observe(self, rows: Array) -> Array:
        """Return the controller's observations, (n_envs, 1, size), given the simulator's rows."""
        simulator = self.batch.simulator
        observations = simulator.state()
        for sensor in self._sensors:
            sensor(simulator.n_steps, simulator.now, observations)

        if len(self._observed_columns):
            observations = np.hstack([observations, rows[:, self._observed_columns]])
        return observations[:, None]


def _check_suits_controller(batch: BatchEnv) -> None:
    """Raise if the batch has an option that makes sense only for separate UEs."""
    if batch.version == 1:
        raise InputError(
            "The controller has no version 1, whose observation and reward are each UE's own. "
            "Leave version out."
        )
    if batch.neighbours:
        raise InputError(
            "The controller sees every gain, so neighbours adds nothing. Leave it out."
        )


def _observation_space(scenario: Scenario, n_observed: int) -> Box:
    """Return the space of the state, followed by `n_observed` unbounded numbers for each UE."""
    unbounded = np.full(scenario.n_ues * n_observed, np.inf, np.float32)
    bounds = np.append(state_space(scenario).high, unbounded)
    return Box(-bounds, bounds, dtype=np.float32)


def _action_space(scenario: Scenario, options: ActionOptions) -> Any:
    """Return the controller's action space: a number per link, or with `levels` a choice per UE."""
    if options.levels is None:
        return options.space(math.prod(scenario.powers_shape))

    n_choices_by_ue = []
    for role in ROLES:
        n_ues, n_channels = role_shape(scenario, role)
        n_choices_by_ue += [options.space(n_channels).n] * n_ues
    return MultiDiscrete(n_choices_by_ue)


def central_env(render_mode: str | None = None, **options: Any) -> SingleEnv:
    """Return the environment for `gymnasium.make`. The options are those of `batch_env`."""
    batch = batch_env(n_envs=1, autoreset=False, **with_time_limit(options))
    return SingleEnv(Controller(batch), render_mode)


# `gymnasium.make` reads the render modes from its entry point.
central_env.metadata = SingleEnv.metadata  # type: ignore[attr-defined]


def central_vector_env(
    num_envs: int,
    render_mode: str | None = None,
    autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    **options: Any,
) -> BatchedVectorEnv:
    """Return the environment for `gymnasium.make_vec`. The options are those of `batch_env`."""
    batch = batch_env(num_envs, autoreset=False, **with_time_limit(options))
    return BatchedVectorEnv(Controller(batch), render_mode, autoreset_mode)

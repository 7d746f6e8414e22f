"""A Stable-Baselines3 `VecEnv` on the batched simulator, with one row for each learning agent."""

from collections.abc import Sequence
from typing import Any, cast

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from d2d_baselines.envs.learners import LearnerView
from d2d_baselines.scoring.source import PolicyLike
from d2d_env import InputError, batch_env
from d2d_env.envs.adjustable import FIXED_NAMES, OPTION_NAMES, Adjustable
from d2d_env.envs.batch import with_training_defaults
from d2d_env.errors import suggest
from d2d_env.game.rewards import RewardFunction
from d2d_env.inputs.arrays import Array
from d2d_env.rendering.renderer import Renderer
from d2d_env.scenario.presets import ScenarioLike


class D2DVecEnv(Adjustable, VecEnv):
    """A `VecEnv` with a row for each learning UE, ordered by copy of the environment, then by UE.

    All rows share one simulator. So they start and end their episodes together, and they have the
    same options, attributes and methods.
    """

    def __init__(self, view: LearnerView, render_mode: str | None = None) -> None:
        self.view = view
        self.simulator = view.batch.simulator
        self.role = view.role
        self.render_mode = render_mode
        self._has_started = False
        self._renderer = Renderer(render_mode)

        n_rows = view.batch.n_envs * view.n_learners
        super().__init__(n_rows, view.observation_space, view.action_space)
        self.metadata = Renderer.metadata()

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        seeds = super().seed(seed)
        # The base class keeps the seed for the next reset. Before the first reset, seed the
        # simulator immediately, so that the seed also reaches pickled copies of this environment.
        if not self._has_started:
            self.simulator.seed(cast(int, seeds[0]))
            self._reset_seeds()
        return seeds

    def reset(self) -> Array:
        observations = self.view.reset(self._seeds[0], self._options[0])
        self._has_started = True
        self.reset_infos = self._infos_by_row(truncated=False)
        self._reset_seeds()
        self._reset_options()
        return observations.reshape(self.num_envs, -1)

    def set_options(self, options: list[dict] | dict | None = None) -> None:
        """Set the options of the next reset. A list must hold the same options for every row."""
        if isinstance(options, list):
            if len(options) != self.num_envs or not _are_all_equal(options):
                raise InputError(
                    "All rows share their reset options. Give one dict. For a drop in each copy, "
                    'its "gains" can be (n_envs, K, links, links).'
                )
            options = options[0]
        super().set_options(options)

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, is_over = self.view.step(self._actions)
        infos = self._infos_by_row(truncated=is_over and not self.terminates)

        if is_over:
            last_observations = observations.reshape(self.num_envs, -1)
            for info, last_observation in zip(infos, last_observations, strict=True):
                info["terminal_observation"] = last_observation
            observations = self.view.reset()

        return (
            observations.reshape(self.num_envs, -1),
            rewards.ravel().astype(np.float32),
            np.full(self.num_envs, is_over),
            infos,
        )

    def _infos_by_row(self, truncated: bool) -> list[dict[str, Any]]:
        """Return the view's arrays of infos as one dict of plain numbers for each row."""
        columns = [values.ravel().tolist() for values in self.view.infos().values()]
        return [
            {
                "rate": rate,
                "power_w": power_w,
                "ee": ee,
                "qos_met": qos_met,
                "TimeLimit.truncated": truncated,
            }
            for rate, power_w, ee, qos_met in zip(*columns, strict=True)
        ]

    def render(self, mode: str | None = None) -> Any:
        """Draw only the first copy, since tiling thousands of rows would be unreadable."""
        return self._renderer.show(self.simulator, mode or self.render_mode)

    def get_images(self) -> Sequence[Array | None]:
        return [self.render("rgb_array")] * self.num_envs

    def close(self) -> None:
        self._renderer.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Return an attribute of this object, or else of its batch, once for each chosen row."""
        owner = self if hasattr(self, attr_name) else self.view.batch
        return [getattr(owner, attr_name)] * self._count_rows(indices)

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Change an option of the environment, for all rows at once."""
        if self._count_rows(indices) < self.num_envs:
            raise InputError(f"All rows share one {attr_name}. Set it without indices.")
        if attr_name in ("role", *FIXED_NAMES):
            raise InputError(f"{attr_name} is fixed. Call make_vec_env again.")
        if attr_name not in (*OPTION_NAMES, "render_mode"):
            raise InputError(
                f"The environment has no option {attr_name!r}. {suggest(attr_name, OPTION_NAMES)}"
            )
        setattr(self, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Call the method once, and repeat its result for each chosen row."""
        (method,) = self.get_attr(method_name, indices=0)
        result = method(*args, **kwargs)
        return [result] * self._count_rows(indices)

    def env_is_wrapped(
        self, wrapper_class: type[gymnasium.Wrapper], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False] * self._count_rows(indices)

    def _count_rows(self, indices: VecEnvIndices) -> int:
        return len(list(self._get_indices(indices)))


def _are_all_equal(options_by_row: list[dict]) -> bool:
    """Return whether all the dicts have the same keys and values. A value may be an array."""
    first = options_by_row[0]
    for options in options_by_row:
        if first.keys() != options.keys():
            return False
        if not all(np.array_equal(first[name], options[name]) for name in first):
            return False
    return True


def make_vec_env(
    scenario: ScenarioLike | None = None,
    role: str = "pair",
    n_envs: int = 1,
    others: PolicyLike = "dinkelbach",
    reward: str | RewardFunction | None = None,
    *,
    seed: int | None = None,
    render_mode: str | None = "rgb_array",
    **options: Any,
) -> D2DVecEnv:
    """Make a Stable-Baselines3 environment, in which the UEs of a role share one model.

    Stable-Baselines3 counts a separate episode for each row. So give `evaluate_policy` and
    `EvalCallback` an `n_eval_episodes` that is a multiple of `num_envs`. The default of
    `n_eval_episodes` covers only a few UEs of one drop.

    Args:
        scenario: A preset's name, the path of a scenario file, or a `Scenario`. The default is the
            scenario saved with exported `gains`, or otherwise "paper".
        role: The role that learns: "pair", "cellular", or "all", which pads the cellular UEs.
        n_envs: The number of copies of the radio network.
        others: The other role's policy: a built-in policy's name, a saved folder or a `Policy`.
        reward: As for `batch_env`. By default "scaled", or in a delivery "progress". With
            `version=0` in the game, the default is the paper's "ee". Setting `objective` or
            `cellular_weight` makes the default "difference".
        seed: The seed of the drops.
        render_mode: As for Gymnasium. Only the first copy is drawn.
        **options: The other arguments of `batch_env`, except `autoreset`. In the game, `version`
            is 1 by default. `version`, `guard` and `levels` apply only to the learners.

    Returns:
        A `VecEnv` with one row for each learning UE of each copy.

    Notes:
        - With many rows, PPO's default of 2,048 steps for each row is far too long: set `n_steps`.
        - All rows share their options, so `set_attr` and `set_options` take one value for all.
        - SAC, `VecNormalize`, `VecMonitor`, `EvalCallback`, `VecVideoRecorder` and sb3-contrib's
          `RecurrentPPO` are tested on it.

    Examples:
        >>> env = d2d_train.make_vec_env("paper", role="pair", n_envs=4, guard=True)
        >>> env.num_envs, env.reset().shape
        (20, (20, 12))
    """
    options = with_training_defaults(scenario, {**options, "reward": reward})
    batch = batch_env(n_envs, scenario, autoreset=False, **options)
    view = LearnerView(batch, role, others)
    vec_env = D2DVecEnv(view, render_mode)
    if seed is not None:
        vec_env.seed(seed)
    return vec_env

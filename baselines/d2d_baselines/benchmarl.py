"""An adapter that lets BenchMARL train on any task, and lets `evaluate` score the result.

    experiment = Experiment(D2DTask("delivery"), algorithm, model, seed, config)
    experiment.run()
    d2d_baselines.evaluate(ExperimentPolicy(experiment), "delivery")

The task runs on the batched simulator. With `levels`, its actions are discrete. BenchMARL's
evaluations during a run use the validation stream.

This module needs the package benchmarl. That package requires torchvision, which pulls in a CUDA
build of torch, so the Makefile installs benchmarl without torchvision.
"""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import torch
from benchmarl.environments import TaskClass
from tensordict import TensorDict
from torchrl.data import Composite
from torchrl.envs import ExplorationType, set_exploration_type

from d2d_baselines.policies.base import Policy
from d2d_env import PRESETS, InputError, Scenario, torchrl_env
from d2d_env.channels.recorded import scenario_for
from d2d_env.envs.batch import with_training_defaults
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.presets import ScenarioLike

__all__ = ["D2DTask", "ExperimentPolicy"]


def _select_specs(specs: Composite, names: Iterable[str]) -> Composite:
    """Return a copy of the specs that has only these entries."""
    return Composite({name: specs[name].clone() for name in names})


def _task_name(scenario: Scenario) -> str:
    """Return the name of the preset that equals the scenario, or "own" for any other scenario."""
    for name, preset in PRESETS.items():
        if preset == scenario:
            return name
    return "own"


class D2DTask(TaskClass):
    """A scenario as a BenchMARL task. It takes the same options and defaults as `torchrl_env`."""

    def __init__(self, scenario: ScenarioLike | None = None, **options: Any) -> None:
        self.scenario = scenario_for(scenario, options.get("gains"))
        self.options = with_training_defaults(self.scenario, options)
        options_as_text = {key: str(value) for key, value in self.options.items()}
        config = self.scenario.model_dump(mode="json") | options_as_text
        super().__init__(_task_name(self.scenario), config)
        self._n_envs_requested = 0

    def get_env_fun(
        self, num_envs: int, continuous_actions: bool, seed: int | None, device: Any
    ) -> Callable[[], Any]:
        """Return a function that makes the TorchRL environment."""
        # BenchMARL asks for the test environment first and the training environment second, and
        # passes the same seed to both. So the order of the calls decides which stream each gets.
        is_test_env = self._n_envs_requested % 2 == 0
        self._n_envs_requested += 1
        stream = "validation" if is_test_env else "training"
        options = {"stream": stream, **self.options}
        return functools.partial(
            torchrl_env, num_envs, self.scenario, seed=seed, device=device, **options
        )

    def supports_continuous_actions(self) -> bool:
        return self.options.get("levels") is None

    def supports_discrete_actions(self) -> bool:
        return not self.supports_continuous_actions()

    def has_render(self, env: Any) -> bool:
        return False

    def max_steps(self, env: Any) -> int:
        return env.batch.max_cycles

    def group_map(self, env: Any) -> dict[str, list[str]]:
        return env.group_map

    def observation_spec(self, env: Any) -> Composite:
        return _select_specs(env.full_observation_spec_unbatched, env.group_map)

    def state_spec(self, env: Any) -> Composite:
        return _select_specs(env.full_observation_spec_unbatched, ["state"])

    def action_spec(self, env: Any) -> Composite:
        return env.full_action_spec_unbatched

    def info_spec(self, env: Any) -> None:
        return None

    def action_mask_spec(self, env: Any) -> None:
        return None

    @staticmethod
    def env_name() -> str:
        return "d2d"


class ExperimentPolicy(Policy):
    """A policy that plays an experiment's current actors without exploration, for `evaluate`."""

    def __init__(self, experiment: Any) -> None:
        super().__init__(experiment.task.scenario)
        if experiment.model_config.is_rnn:
            raise InputError(
                "A recurrent model needs its state kept. Subclass d2d_baselines.Policy to do so."
            )

        # Declare the options of the training environment, so that scoring uses them too.
        options = experiment.task.options
        self.neighbours = options.get("neighbours", 0)
        self.observe = options.get("observe")
        self.guard = options.get("guard", False)
        self.levels = options.get("levels")
        self.version = options.get("version", 0)

        self._actors = experiment.group_policies
        self._device = experiment.config.train_device

    def act(self, role: str, observations: Array) -> Array:
        n_ues, observation_size = observations.shape[-2:]
        observations_by_env = observations.reshape(-1, n_ues, observation_size)
        n_envs = len(observations_by_env)
        tensor = torch.tensor(observations_by_env, device=self._device)
        group = TensorDict({"observation": tensor}, batch_size=(n_envs, n_ues))
        inputs = TensorDict({role: group}, batch_size=(n_envs,))

        with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
            outputs = self._actors[role](inputs)
        actions = outputs[role, "action"].cpu().numpy()
        action_shape = actions.shape[2:]  # This shape is empty for a discrete action.
        return actions.reshape(observations.shape[:-1] + action_shape)

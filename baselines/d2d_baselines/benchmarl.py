"""Any task for BenchMARL, on the batched core. Needs benchmarl.

    experiment = Experiment(D2DTask("delivery"), algorithm, model, seed, config)
    experiment.run()
    d2d_baselines.evaluate(ExperimentPolicy(experiment), "delivery")

With `levels`, its actions are discrete. BenchMARL's own tests during a run use the validation
stream. It requires torchvision, which brings a CUDA build of torch: the Makefile installs it
without.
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
from d2d_env import PRESETS, InputError, torchrl_env
from d2d_env.channels.recorded import scenario_for
from d2d_env.envs.batch import with_training_defaults
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.presets import ScenarioLike

__all__ = ["D2DTask", "ExperimentPolicy"]


def _only(specs: Composite, names: Iterable[str]) -> Composite:
    return Composite({name: specs[name].clone() for name in names})


class D2DTask(TaskClass):
    """A scenario for BenchMARL. The options and their defaults are those of `torchrl_env`."""

    def __init__(self, scenario: ScenarioLike | None = None, **options: Any) -> None:
        self.scenario = scenario_for(scenario, options.get("gains"))
        self.options = with_training_defaults(self.scenario, options)
        name = next((name for name, preset in PRESETS.items() if preset == self.scenario), "own")
        described = {key: str(value) for key, value in self.options.items()}
        super().__init__(name, self.scenario.model_dump(mode="json") | described)
        self._n_made = 0

    def get_env_fun(
        self, num_envs: int, continuous_actions: bool, seed: int | None, device: Any
    ) -> Callable[[], Any]:
        # An experiment asks for its test environment and then its training one, with one seed.
        options = {"stream": ("validation", "training")[self._n_made % 2], **self.options}
        self._n_made += 1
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
        return _only(env.full_observation_spec_unbatched, env.group_map)

    def state_spec(self, env: Any) -> Composite:
        return _only(env.full_observation_spec_unbatched, ["state"])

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
    """An experiment's actors as they stand, without exploration, for `evaluate`."""

    def __init__(self, experiment: Any) -> None:
        super().__init__(experiment.task.scenario)
        if experiment.model_config.is_rnn:
            raise InputError(
                "A recurrent model needs its state kept. Subclass d2d_baselines.Policy to do so."
            )
        self.neighbours = experiment.task.options.get("neighbours", 0)
        self.observe = experiment.task.options.get("observe")
        self.guard = experiment.task.options.get("guard", False)
        self.levels = experiment.task.options.get("levels")
        self.version = experiment.task.options.get("version", 0)
        self._actors, self._device = experiment.group_policies, experiment.config.train_device

    def act(self, role: str, observations: Array) -> Array:
        rows = torch.tensor(observations.reshape(-1, *observations.shape[-2:]), device=self._device)
        seen = TensorDict({role: TensorDict({"observation": rows}, rows.shape[:2])}, rows.shape[:1])
        with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
            actions = self._actors[role](seen)[role, "action"]
        return actions.cpu().numpy().reshape(observations.shape[:-1] + actions.shape[2:])

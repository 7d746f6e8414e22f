"""The options that can be changed after an environment is made, as in a curriculum."""

from dataclasses import dataclass

from d2d_env.channels.source import DropSource
from d2d_env.errors import check_count, warn
from d2d_env.game.rewards import Reward, RewardFunction, effective_objective_of
from d2d_env.game.task import Task, task_of
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.presets import ScenarioLike, load_scenario


@dataclass(frozen=True)
class Options:
    """An environment's scenario, episode length and reward. `parallel_env` explains each field."""

    scenario: ScenarioLike = "paper"
    max_cycles: int | None = None  # With None, the scenario sets the length of an episode.
    reward: str | RewardFunction = "ee"
    qos_penalty: float = 0.0
    objective: str = "ee"
    cellular_weight: float = 1.0

    @property
    def effective_objective(self) -> str:
        """The objective that fixed players (UEs that do not learn) optimise, and pictures show."""
        task = task_of(load_scenario(self.scenario))
        return effective_objective_of(self.reward, self.objective, task)

    def episode_length(self, scenario: Scenario) -> int:
        """Return how many steps an episode of this scenario has."""
        if self.max_cycles is None:
            return scenario.max_cycles
        return check_count("max_cycles", self.max_cycles)

    def warn_of_unplayed_slots(self, source: DropSource) -> None:
        """Warn if the episodes end before the recorded traces do."""
        n_steps = self.episode_length(source.scenario)
        if source.outlasts(n_steps):
            warn(
                f"Each trace has {source.n_slots} slots, and only its first {n_steps} steps are "
                f"played. For them all, pass max_cycles={source.max_steps}."
            )

    def make_reward(self, scenario: Scenario, task: Task) -> Reward:
        return Reward(
            scenario, task, self.reward, self.qos_penalty, self.objective, self.cellular_weight
        )

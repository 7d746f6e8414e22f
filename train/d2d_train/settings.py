"""The training settings: everything that determines a run, apart from its scenario."""

from dataclasses import asdict
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, TypeAdapter, ValidationError

from d2d_baselines.policies.trained.features_and_head import FeaturesAndHead
from d2d_baselines.scoring.benchmark import BENCHMARKS
from d2d_env import InputError
from d2d_env.game.guard import GuardOption
from d2d_env.game.layout import MAX_NEIGHBOURS
from d2d_env.game.rewards import effective_objective_of
from d2d_env.game.task import task_named
from d2d_env.inputs.plugins import is_reference
from d2d_env.inputs.validated import ValidatedModel, described, in_lower_case
from d2d_env.scenario.fields import MAX_CYCLES

# The only settings that a user may change for the analytic policy gradient.
APG_SETTINGS = ("seed", "steps", "agents", "learning_rate", "episode_steps", "width", "neighbours")
_TEAM_REWARDS = ("team", "difference")
_IN_LOWER_CASE = BeforeValidator(in_lower_case)


def _parse_reward(value: Any) -> Any:
    """Return a built-in reward's name in lower case, or a reference to a user's code unchanged."""
    if isinstance(value, str) and is_reference(value):
        return value
    return in_lower_case(value)


def _parse_guard(value: Any) -> Any:
    """Return True, False or "feasible"."""
    value = in_lower_case(value)
    if value == "feasible":
        return "feasible"
    try:
        return TypeAdapter(bool).validate_python(value)
    except ValidationError:
        # Pydantic's own message would name only true and false.
        raise ValueError("give true, false or feasible") from None


def _parse_mix(value: Any) -> Any:
    """Accept a single entry in place of a list."""
    return [value] if isinstance(value, str) else value


class TrainingSettings(ValidatedModel):
    """The keyword settings of `train`. A setting left as None takes the task's tuned default.

    Each field has a description, and docs/training.md explains the aids. The tuned defaults are:

    | Setting       | PPO       | PPO, in a delivery | apg          | SAC, TD3           |
    | ------------- | --------- | ------------------ | ------------ | ------------------ |
    | reward        | ee        | difference         | team         | ee                 |
    | qos_penalty   | 0         | 1,000              |              | 0                  |
    | steps         | 4 million | 20 million         | 12.5 million | 800,000, 1 million |
    | agents        | 2,048     | 4,096              | 512          | 512                |
    | episode_steps | 10        | the deadline       | up to 20     | 20                 |
    | width         | 48        | 48                 | 64           | 48                 |
    | passes        | 1         | 1                  |              | 4                  |
    | batch_size    | 1,024     | 2,048              |              | 512                |
    | learning_rate | 0.003     | 0.003              | 0.015        | 0.001              |
    | discount      | 0         | 0.999              |              | 0                  |

    Notes:
        - apg, the analytic policy gradient, trains all UEs for the network EE in the game. You may
          set only `steps`, `agents`, `episode_steps`, `width`, `learning_rate`, `seed` and
          `neighbours`.
        - Only PPO learns deliveries, and only PPO takes `discount`, `mix` or `answers`.
        - `steps` is rounded up to whole episodes.
        - Setting `objective` or `cellular_weight` makes the default reward "difference".
        - In the game, a reward that is a UE's own EE or rate is put on a log scale.
        - `guard` defaults to "feasible" with the reward "team" or "difference", and otherwise True.
        - If only one `role` learns, `others` plays the other role. It is a built-in policy or a
          trained folder, and is saved with the agent.
        - An entry of `mix` is a preset, a file, or changes such as "n_pairs=20".
        - `rate_margin`, `reserve_slots` and `give_up_share` tune the guard. `copies_per_drop` tunes
          the twins, which are copies of the environment that play the same drop.
        - `answers`: a victim at its minimum rate must keep its SINR. If you raise its interference
          by 10%, it sends 10% more at the next step, which harms its own victims. So for each
          victim below twice its minimum rate, this cost is subtracted from your reward:
          your power x (cross gain / victim's interference) x victim's power x its harm per watt.
        - `step_share`: all UEs move at once and can overshoot, so a trained agent moves only this
          share of the way from its last powers to its chosen powers, in watts. Training takes
          whole steps.
        - `plans`: in a delivery, the network is shown the powers that would send all, a half or a
          quarter of the payload in this slot.
        - `blind`: in a delivery, the network sees only the mean gain. The guard still sees each
          slot's gain.
    """

    noun: ClassVar[str] = "training setting"

    # Who learns what.
    algo: Annotated[Literal["ppo", "apg", "sac", "td3"], _IN_LOWER_CASE] = described(
        "ppo", "ppo, apg, sac or td3"
    )
    reward: Annotated[str, BeforeValidator(_parse_reward)] = described(
        "ee", "A reward of the environment"
    )
    role: Annotated[Literal["all", "pair", "cellular"], _IN_LOWER_CASE] = described(
        "all", "Who learns: all, pair or cellular"
    )
    others: str = described("dinkelbach", "What plays a role that does not learn")
    seed: int = described(0, "The seed of the drops and the weights", ge=0)

    # How they learn.
    steps: int | None = described(None, "Actions taken by learning agents, in all", ge=1)
    agents: int | None = described(None, "UEs that step at once", ge=1, le=1_000_000)
    passes: int | None = described(None, "How often each sample is learnt from", ge=1)
    batch_size: int | None = described(None, "Samples in each gradient step", ge=2)
    learning_rate: float | None = described(
        None, "The rate at the start, which falls linearly to zero", gt=0, le=1
    )
    episode_steps: int | None = described(
        None, "Steps in each episode of training", ge=1, le=MAX_CYCLES
    )
    discount: float | None = described(
        None, "The discount. Above 0, PPO learns a critic", ge=0, le=1
    )
    width: int = described(48, "Units in each hidden layer", ge=4, le=1024)
    exploration: float = described(0.15, "Spread of the actions at the start", gt=0, le=1)
    copies_per_drop: int = described(4, "Copies that play the same drop", ge=2, le=1024)
    qos_penalty: float = described(0.0, "The charge for a missed rate or deadline", ge=0)
    rate_margin: float = described(
        0.05, "The share by which the guard aims above the minimum rate", ge=0, le=100
    )
    give_up_share: float = described(
        1.0, "The feasible guard silences a UE whose rate takes more of its cap", gt=0, le=1
    )
    reserve_slots: int = described(3, "Last slots, in which the guard sends a payload", ge=1)
    objective: Annotated[Literal["ee", "rate"], _IN_LOWER_CASE] = described(
        "ee", "What a shared reward counts: ee or rate"
    )
    cellular_weight: float = described(
        1.0, "How many times a shared reward counts a cellular UE", gt=0
    )
    neighbours: int = described(0, "Neighbours' reports on each channel", ge=0, le=MAX_NEIGHBOURS)
    mix: Annotated[tuple[str, ...], BeforeValidator(_parse_mix)] = described(
        (), "Scenarios to take turns on"
    )

    # The aids.
    features: bool = described(True, "Rescale the observation")
    guard: Annotated[GuardOption, BeforeValidator(_parse_guard)] = described(
        True, "Top up a rate that would be missed: true, false or feasible"
    )
    twins: bool = described(True, "Learn from the difference between copies of a drop")
    answers: bool = described(False, "Charge for the power that victims add to keep their rates")
    step_share: float = described(
        1.0, "The share of the way that a trained agent goes in each step", gt=0, le=1
    )
    plans: bool = described(False, "Show the powers that would send parts of the payload")
    blind: bool = described(False, "Hide each slot's channel from the network")

    @classmethod
    def _unknown_field_message(cls, name: str) -> str:
        """Return the error message for an unknown keyword."""
        if name == "observe":
            return (
                "Training takes no observe function, since a policy's folder holds no code. Learn "
                "on make_vec_env(observe=...), or declare a field as docs/architecture.md shows."
            )
        if name == "levels":
            return "Our learner's actions are continuous. For levels, learn on make_vec_env."
        return super()._unknown_field_message(name)

    def __getitem__(self, name: str) -> Any:
        """Return a setting by name. If it is None, return its default for the task "game"."""
        value = getattr(self, name)
        if value is None:
            return getattr(self.completed(), name)
        return value

    def completed(self, task: str = "game", max_cycles: int = 20) -> "TrainingSettings":
        """Return a copy in which each unset field has the algorithm's default for this task."""
        given_names = {name for name in self.model_fields_set if getattr(self, name) is not None}
        defaults = self._tuned_defaults(task, max_cycles)

        # These two settings define a team's objective, so they need a team reward.
        if self.objective != "ee" or self.cellular_weight != 1:
            defaults["reward"] = "difference"

        # A team reward defaults to the feasible guard. Otherwise a UE that cannot reach its minimum
        # rate would send its whole cap, and jam its team.
        reward = self.reward if "reward" in given_names else defaults["reward"]
        if reward in _TEAM_REWARDS:
            defaults["guard"] = "feasible"

        missing_values = {
            name: value for name, value in defaults.items() if name not in given_names
        }
        return self.replace(**missing_values)

    def _tuned_defaults(self, task: str, max_cycles: int) -> dict[str, Any]:
        """Return the task's defaults for the algorithm, in a scenario of `max_cycles` steps."""
        defaults_by_algo = BENCHMARKS[task].training
        if self.algo not in defaults_by_algo:
            suitable_algo = next(iter(defaults_by_algo))
            raise InputError(
                f'{self.algo} does not learn the task {task!r}. Use algo = "{suitable_algo}".'
            )

        defaults = asdict(defaults_by_algo[self.algo])
        episode_steps = defaults["episode_steps"] or max_cycles
        # The apg agent acts differently at each step, so its training episodes must be no longer
        # than the episodes that it will play.
        if self.algo == "apg":
            episode_steps = min(episode_steps, max_cycles)
        return defaults | {"episode_steps": episode_steps}

    def unused(self, task: str) -> dict[str, str]:
        """Return each setting that was changed but has no effect, with the reason."""
        reasons = {}
        if not self.has_team_reward:
            reasons["cellular_weight"] = "the reward is neither team nor difference"
        if self.role == "all":
            reasons["others"] = "every role learns"
        if not self.guard:
            reasons["rate_margin"] = "the guard is off"
        if self.guard != "feasible":
            reasons["give_up_share"] = 'guard is not "feasible"'
        if not self.guard or "reserve_slots" not in BENCHMARKS[task].own_settings:
            reasons["reserve_slots"] = "no guard keeps a deadline"
        if not self.twins:
            reasons["copies_per_drop"] = "twins are off"

        fields = type(self).model_fields
        return {name: why for name, why in reasons.items() if self[name] != fields[name].default}

    def recorded(self) -> dict[str, Any]:
        """Return the settings to record in a policy's folder. For apg, omit the unused settings."""
        if self.algo == "apg":
            return self.model_dump(mode="json", include={"algo", "reward", *APG_SETTINGS})
        return self.model_dump(mode="json")

    @property
    def has_team_reward(self) -> bool:
        return self.reward in _TEAM_REWARDS

    @property
    def group_size(self) -> int | None:
        """How many copies of the environment play each drop, or None if `twins` is off."""
        return self.copies_per_drop if self.twins else None

    def scored_objective(self, task: str) -> str:
        """Return the objective that validation measures, and that a fixed rule aims for."""
        return effective_objective_of(self.reward, self.objective, task_named(task))

    def features_and_head(self, task: str) -> FeaturesAndHead:
        """Return the input features and the action head of a new network for this task."""
        features_and_head = BENCHMARKS[task].features_and_head(
            rate_margin=self.rate_margin,
            task=task,
            neighbours=self.neighbours,
            features=self.features,
            guard=self.guard,
            blind=self.blind,
            plans=self.plans,
            step_share=self.step_share,
            give_up_share=self.give_up_share,
            reserve_slots=self.reserve_slots,
        )
        return features_and_head.with_all_fields()

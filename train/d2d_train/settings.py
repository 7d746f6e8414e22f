"""`TrainingSettings`: all that decides a run, beside its scenario."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field

from d2d_baselines.policies.trained.design import Design
from d2d_env import InputError
from d2d_env.game.shapes import MAX_NEIGHBOURS
from d2d_env.inputs.validated import ValidatedModel, any_case, described
from d2d_env.scenario.unused import warn_of_unused

_TUNED = ("steps", "agents", "passes", "batch_size", "learning_rate", "episode_steps", "discount")
_DEFAULTS = {
    ("ppo", "game"): (4_000_000, 2048, 1, 1024, 3e-3, 10, 0.0),
    ("sac", "game"): (800_000, 512, 4, 512, 1e-3, 20, 0.0),
    ("td3", "game"): (1_000_000, 512, 4, 512, 1e-3, 20, 0.0),
    ("ppo", "delivery"): (20_000_000, 4096, 1, 2048, 3e-3, 20, 0.999),
}
_DELIVERY_PENALTY = 1000.0
_ANY_CASE = BeforeValidator(any_case)
_ONE_OR_MANY = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)


class TrainingSettings(ValidatedModel):
    """A field left as None takes the tuned default of the algorithm and the task."""

    noun: ClassVar[str] = "training setting"

    algo: Annotated[Literal["ppo", "sac", "td3"], _ANY_CASE] = "ppo"
    reward: str = "ee"
    role: Annotated[Literal["all", "pair", "cellular"], _ANY_CASE] = "all"
    others: str = "dinkelbach"
    seed: int = Field(default=0, ge=0)
    steps: int | None = described(None, "Actions taken by learning agents, in all", ge=1)
    agents: int | None = described(None, "UEs that step at once", ge=1, le=1_000_000)
    passes: int | None = described(None, "How often each sample is learnt from", ge=1)
    batch_size: int | None = Field(default=None, ge=2)
    learning_rate: float | None = described(None, "Falls linearly to zero", gt=0, le=1)
    episode_steps: int | None = described(None, "Of each episode in training", ge=1, le=1000)
    discount: float | None = Field(default=None, ge=0, le=1)
    width: int = described(48, "Of each hidden layer", ge=4, le=1024)
    exploration: float = described(0.15, "Spread of the actions at the start", gt=0, le=1)
    copies_per_drop: int = described(4, "Copies that play the same drop", ge=2, le=1024)
    qos_penalty: float = Field(default=0.0, ge=0)
    rate_margin: float = described(0.05, "How far above the minimum to aim", ge=0, le=100)
    reserve_slots: int = described(3, "Last slots, in which the guard sends a payload", ge=1)
    objective: Annotated[Literal["ee", "rate"], _ANY_CASE] = "ee"
    cellular_weight: float = Field(default=1.0, gt=0)
    neighbours: int = Field(default=0, ge=0, le=MAX_NEIGHBOURS)
    mix: Annotated[tuple[str, ...], _ONE_OR_MANY] = described((), "Scenarios to take turns on")
    features: bool = described(True, "Rescale the observation")
    guard: bool = described(True, "Top up a rate that would be missed")
    twins: bool = described(True, "Learn from the difference between copies of a drop")
    answers: bool = described(False, "Charge for the power with which held neighbours answer")
    blind: bool = described(False, "Hide each slot's channel from the network")

    def completed(self, task: str = "game") -> "TrainingSettings":
        """With every default filled in."""
        if (self.algo, task) not in _DEFAULTS:
            raise InputError(f'{self.algo} does not learn the task {task!r}. Use algo = "ppo".')
        tuned = dict(zip(_TUNED, _DEFAULTS[self.algo, task], strict=True))
        changes: dict[str, Any] = {k: v for k, v in tuned.items() if getattr(self, k) is None}
        # These say what a team aims at, so they bring a team's reward unless one was named.
        if "reward" not in self.model_fields_set and (
            self.objective,
            self.cellular_weight,
            task,
        ) != ("ee", 1, "game"):
            changes["reward"] = "difference"
        if "qos_penalty" not in self.model_fields_set and task == "delivery":
            changes["qos_penalty"] = _DELIVERY_PENALTY
        return self.replace(**changes)

    def check_fits(self, task: str) -> None:
        """Refuse what cannot act, and say what does not."""
        for name in ("discount", "mix", "answers"):
            if self.algo != "ppo" and getattr(self, name):
                raise InputError(f'Only PPO takes {name}. Leave it out, or use algo = "ppo".')
        if self.blind and task != "delivery":
            raise InputError(
                "blind needs the mean gain, which only the delivery task shows. Leave it out."
            )
        if self.answers and not (
            self.neighbours and (task, self.reward, self.objective) == ("game", "difference", "ee")
        ):
            raise InputError(
                "answers needs neighbours, and the game's difference reward for EE. Leave it out."
            )
        unused = {
            "others": self.role == "all" and "every role learns",
            "rate_margin": not self.guard and "the guard is off",
            "reserve_slots": (task != "delivery" or not self.guard) and "no guard keeps a deadline",
            "copies_per_drop": not self.twins and "twins are off",
        }
        changed = [name for name, value in self if value != type(self).model_fields[name].default]
        warn_of_unused(changed, {name: why for name, why in unused.items() if why})

    def design(self, task: str) -> Design:
        return Design(
            self.rate_margin,
            task,
            self.neighbours,
            self.features,
            self.guard,
            self.blind,
            self.reserve_slots,
        )

    def __getitem__(self, name: str) -> Any:
        """A setting, or its default."""
        value = getattr(self, name)
        return getattr(self.completed(), name) if value is None else value

"""`TrainingSettings`: all that decides a run, beside its scenario."""

from typing import Any, ClassVar, Literal

from pydantic import Field

from d2d_env.toolkit import ValidatedModel, described

_TUNED = ("steps", "agents", "passes", "batch_size", "learning_rate")
_DEFAULTS = {
    "ppo": (6_000_000, 2048, 2, 1024, 2e-3),
    "sac": (800_000, 512, 4, 512, 1e-3),
    "td3": (1_000_000, 512, 4, 512, 1e-3),
}


class TrainingSettings(ValidatedModel):
    """A field left as None takes the algorithm's tuned default."""

    noun: ClassVar[str] = "training setting"

    algo: Literal["ppo", "sac", "td3"] = "ppo"
    reward: str = "ee"
    role: Literal["all", "pair", "cellular"] = "all"
    others: str = "dinkelbach"
    seed: int = described(0, "Actions taken by learning agents, in all", ge=0)
    steps: int | None = Field(default=None, ge=1)
    agents: int | None = described(None, "UEs that step at once", ge=1, le=1_000_000)
    passes: int | None = described(None, "How often each sample is learnt from", ge=1)
    batch_size: int | None = described(None, "Falls linearly to zero", ge=2)
    learning_rate: float | None = Field(default=None, gt=0, le=1)
    width: int = described(48, "Of each hidden layer", ge=4, le=1024)
    exploration: float = described(0.15, "Spread of the actions at the start", gt=0, le=1)
    copies_per_drop: int = described(4, "Copies that play the same drop", ge=2, le=1024)
    qos_penalty: float = described(0.0, "How far above the minimum to aim", ge=0)
    rate_margin: float = Field(default=0.05, ge=0, le=100)

    def completed(self) -> "TrainingSettings":
        """With every default filled in."""
        defaults = dict(zip(_TUNED, _DEFAULTS[self.algo], strict=True))
        return self.replace(**{k: v for k, v in defaults.items() if getattr(self, k) is None})

    def __getitem__(self, name: str) -> Any:
        """A setting, or its default."""
        return getattr(self.completed(), name)

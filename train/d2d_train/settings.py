"""`TrainingSettings`: all that decides a run, beside its scenario."""

from typing import Any, ClassVar, Literal

from pydantic import Field

from d2d_env.toolkit import ValidatedModel

_DEFAULTS: dict[str, dict[str, Any]] = {
    "ppo": {
        "steps": 6_000_000,
        "agents": 2048,
        "passes": 2,
        "batch_size": 1024,
        "learning_rate": 2e-3,
    },
    "sac": {
        "steps": 800_000,
        "agents": 512,
        "passes": 4,
        "batch_size": 512,
        "learning_rate": 1e-3,
    },
    "td3": {
        "steps": 1_000_000,
        "agents": 512,
        "passes": 4,
        "batch_size": 512,
        "learning_rate": 1e-3,
    },
}


class TrainingSettings(ValidatedModel):
    """A field left as None takes the algorithm's tuned default."""

    noun: ClassVar[str] = "training setting"

    algo: Literal["ppo", "sac", "td3"] = "ppo"
    reward: str = "ee"
    role: Literal["all", "pair", "cellular"] = "all"
    others: str = "dinkelbach"
    seed: int = Field(default=0, ge=0)
    steps: int | None = Field(
        default=None, ge=1, description="Actions taken by learning agents, in all"
    )
    agents: int | None = Field(
        default=None, ge=1, le=1_000_000, description="UEs that step at once"
    )
    passes: int | None = Field(
        default=None, ge=1, description="How often each sample is learnt from"
    )
    batch_size: int | None = Field(default=None, ge=2)
    learning_rate: float | None = Field(
        default=None, gt=0, le=1, description="Falls linearly to zero"
    )
    width: int = Field(default=48, ge=4, le=1024, description="Of each hidden layer")
    exploration: float = Field(
        default=0.15, gt=0, le=1, description="Spread of the actions at the start"
    )
    copies_per_drop: int = Field(
        default=4, ge=2, le=1024, description="Copies that play the same drop"
    )
    qos_penalty: float = Field(default=0.0, ge=0)
    rate_margin: float = Field(
        default=0.05, ge=0, le=100, description="How far above the minimum to aim"
    )

    def completed(self) -> "TrainingSettings":
        """With every default filled in."""
        defaults = _DEFAULTS[self.algo]
        return self.replace(**{k: v for k, v in defaults.items() if getattr(self, k) is None})

    def __getitem__(self, name: str) -> Any:
        """A setting, or its default."""
        return getattr(self.completed(), name)

"""The rules of each task, by name."""

from d2d_baselines.policies.delivery_rules import PacedDinkelbach, Patient
from d2d_baselines.policies.local_pricing import LocalPricing
from d2d_baselines.policies.rules import (
    Dinkelbach,
    FractionalPowerControl,
    FullPower,
    LeastPower,
    RandomPower,
    Rule,
    SpectralEfficient,
)
from d2d_baselines.policies.tuned_dinkelbach import TunedDinkelbach
from d2d_env import InputError, Scenario

_FOR_ANY_TASK = {
    "spectral-efficient": SpectralEfficient,
    "random": RandomPower,
    "full-power": FullPower,
}
RULES_BY_TASK: dict[str, dict[str, type[Rule]]] = {
    "game": {
        "dinkelbach": Dinkelbach,
        "tuned-dinkelbach": TunedDinkelbach,
        "local-pricing": LocalPricing,
        **_FOR_ANY_TASK,
        "fractional": FractionalPowerControl,
        "least-power": LeastPower,
    },
    "delivery": {"dinkelbach": PacedDinkelbach, "patient": Patient, **_FOR_ANY_TASK},
}
RULES = tuple(dict.fromkeys(name for rules in RULES_BY_TASK.values() for name in rules))


def make_rule(name: str, scenario: Scenario, seed: int | None, objective: str = "ee") -> Rule:
    rules = RULES_BY_TASK[scenario.task]
    if name not in rules:
        raise InputError(
            f"{name} does not play the task {scenario.task!r}. Choose from: {', '.join(rules)}."
        )
    if rules[name] is LocalPricing:
        return LocalPricing(scenario, seed, objective)
    return rules[name](scenario, seed)

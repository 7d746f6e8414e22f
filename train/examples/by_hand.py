"""A policy written by hand: pairs water-fill to one fixed level, which a search tunes."""

import numpy as np

import d2d_env
from d2d_baselines import Policy, evaluate


class FixedLevel(Policy):
    def __init__(self, scenario: str, level_w: float) -> None:
        super().__init__(scenario)
        self.level_w = level_w

    def act(self, role: str, observations: np.ndarray) -> np.ndarray:
        seen = d2d_env.decode_observation(self.scenario, observations)
        if role == "pair":
            powers_w = np.maximum(0, self.level_w - seen.floor_w)
        else:  # A little more than what just meets the minimum rate.
            powers_w = 1.1 * seen.floor_w * (2 ** seen.min_rate[..., None] - 1)
        return d2d_env.power_to_action(np.minimum(powers_w, 1.0), seen.max_power_w)


def pair_regret(level_w: float, stream: str = "evaluation") -> float:
    return evaluate(FixedLevel("paper", level_w), "paper", 200, stream=stream)["pair_regret"].mean


first_guess_w = 0.02
tuned_w = min(np.geomspace(1e-4, 0.1, 13), key=lambda level_w: pair_regret(level_w, "validation"))
print(evaluate(FixedLevel("paper", tuned_w), "paper", 200))
print(f"pair regret: {pair_regret(first_guess_w):.4f} -> {pair_regret(tuned_w):.4f}")

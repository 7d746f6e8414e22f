"""A policy written by hand: pairs water-fill to one fixed level, which a search tunes."""

import numpy as np

import d2d_env
from d2d_baselines import Policy, evaluate

N_DROPS = 200
FIRST_GUESS_W = 0.02
SINR_HEADROOM = 1.1  # A cellular UE sends 10% more power than its minimum rate needs.


class FixedLevel(Policy):
    """Pairs water-fill to `level_w` on every drop, and cellular UEs meet their minimum rate."""

    def __init__(self, scenario: str, level_w: float) -> None:
        super().__init__(scenario)
        self.level_w = level_w

    def act(self, role: str, observations: np.ndarray) -> np.ndarray:
        observed = d2d_env.decode_observation(self.scenario, observations)
        if role == "pair":
            powers_w = np.maximum(0, self.level_w - observed.floor_w)
        else:
            min_sinr = 2 ** observed.min_rate[..., None] - 1
            powers_w = SINR_HEADROOM * observed.floor_w * min_sinr

        # Limit each channel to 1 W. `power_to_action` then scales the powers down to the cap.
        powers_w = np.minimum(powers_w, 1.0)
        return d2d_env.power_to_action(powers_w, observed.max_power_w)


def pair_regret(level_w: float, stream: str = "evaluation") -> float:
    """Return the pairs' mean regret at this water level."""
    result = evaluate(FixedLevel("paper", level_w), "paper", N_DROPS, stream=stream)
    return result["pair_regret"].mean


# The search uses validation drops, so that the final score is on drops that it has not seen.
candidates_w = np.geomspace(1e-4, 0.1, num=13)
tuned_w = min(candidates_w, key=lambda level_w: pair_regret(level_w, stream="validation"))

print(evaluate(FixedLevel("paper", tuned_w), "paper", N_DROPS))
print(f"pair regret: {pair_regret(FIRST_GUESS_W):.4f} -> {pair_regret(tuned_w):.4f}")

"""Each kind of method on each task, through exported names alone, so that any release can run it.

`python score_matrix.py FOLDER` stores the scores there, beside the files that the cases read.
"""

import json
import platform
import sys
import warnings
from importlib.metadata import version
from pathlib import Path

import gymnasium
import llvmlite.binding
import numpy as np

import d2d_baselines
import d2d_env

N_DROPS = 6
STORED = Path(__file__).parent / "stored"
SCENARIOS = {
    "paper": {"scenario": "paper"},
    "moving": {"scenario": "urban-mobile"},
    "sum rate": {"scenario": "gaussian", "objective": "rate"},
    "delivery": {"scenario": "delivery"},
    "own gains": {"scenario": "paper", "gains": d2d_env.draw_gains("paper", N_DROPS, seed=3)},
}
GAMES = [name for name in SCENARIOS if name != "delivery"]
FACTS = (
    *("knows", "knows_check", "guard", "is_rule", "centralised", "caution", "marked"),
    *("clipped_share", "over_cap_share", "n_unsettled"),
)


def n_channels(scenario, key):
    return scenario.n_channels if key.startswith("pair") else 1


def gains_of(scenario, key, seen):
    return seen[..., : 3 * n_channels(scenario, key) : 3]


def power(scenario, key, seen):
    """Louder where there is more interference, and below -1 on the poor channels."""
    gains, interference = gains_of(scenario, key, seen), gains_of(scenario, key, seen[..., 1:])
    is_poor = gains < gains.mean(axis=-1, keepdims=True) - 0.02
    return np.where(is_poor, -1.2, (interference - gains) / 2)


def choice(scenario, key, seen):
    """Silence, or one of three levels on the channel of the best gain."""
    gains = gains_of(scenario, key, seen)
    is_awake = np.abs(gains.max(axis=-1) - 0.3) > 0.1
    return is_awake * (1 + 3 * gains.argmax(axis=-1) + (gains[..., 0] > 0.6))


def function(act, by_role, **attributes):
    def build(scenario):
        def policy(observations):
            if by_role:
                observations["pair"]  # The trial call by agent fails here.
            return {key: act(scenario, key, seen) for key, seen in observations.items()}

        vars(policy).update(attributes)
        return policy

    return build


def one_chooses(scenario, key, seen):
    return (choice if key in ("pair", "pair_1") else power)(scenario, key, seen)


def pooling(scenario, key, seen):
    return power(scenario, key, np.roll(seen, 1, axis=1))


class Remembering:
    """By agent, and random: it shows each call and each reset."""

    def __init__(self, scenario):
        self.scenario, self.random = scenario, np.random.default_rng(0)

    def reset(self):
        self.offset = self.random.uniform(0, 0.3)

    def __call__(self, observations):
        self.offset += self.random.uniform(0, 0.01)
        return {a: power(self.scenario, a, seen) + self.offset for a, seen in observations.items()}


class Observing(d2d_baselines.Policy):
    neighbours = 1

    def observe(self, links):
        return links.rate

    def act(self, role, observations):
        return power(self.scenario, role, observations) - observations[..., -1:] / 50


@d2d_baselines.allocator
def louder(scenario, gains, equilibrium):
    return 40 * equilibrium.powers_w


def water_level(scenario):
    """With given constants, since the search can end elsewhere on another processor."""
    rule = d2d_baselines.make_policy("water-level", scenario)
    rule.constants = {"rate margin": 0.1, "reserve": 4}
    for role in ("pair", "cellular"):
        rule.constants |= {f"{role} level": 0.02, f"{role} threshold": 0.0}
    return rule


def cases(folder):
    """Each case's policy, and the scenarios that it plays."""
    watts = [0.001, 0.01, 0.05]
    methods = {
        **{name: (name, SCENARIOS) for name in ("dinkelbach", "random")},
        "local-pricing": ("local-pricing", GAMES),
        "water-level": (water_level, ["paper", "delivery"]),
        **{name: (name, GAMES) for name in ("equilibrium", "pricing", "wmmse")},
        "optimum": ("optimum", ["paper"]),
        "ceiling": ("ceiling", ["delivery"]),
        "allocator": (louder, GAMES),
        "powers": (folder / "powers.npy", ["own gains"]),
        "agent": (STORED / "v1/policy", GAMES),
        "delivery agent": (STORED / "v3/policy", ["delivery"]),
        "zip": (folder / "pair.zip", ["paper", "moving"]),
        "guarded discrete zip": (folder / "discrete.zip", ["paper", "own gains"]),
        "guarded mlp": (folder / "guarded", ["paper"]),
        "central zip": (folder / "central.zip", ["paper", "own gains"]),
        "memory": (Remembering, SCENARIOS),
        "observing": (Observing, SCENARIOS),
        "pooling": (function(pooling, by_role=True), ["paper"]),
    }
    for keys, by_role in (("by agent", False), ("by role", True)):
        methods |= {
            keys: (function(power, by_role), SCENARIOS),
            f"guarded {keys}": (function(power, by_role, guard=True), SCENARIOS),
            f"discrete {keys}": (function(choice, by_role, levels=3), SCENARIOS),
            f"guarded discrete {keys}": (
                function(choice, by_role, levels=3, guard=True),
                SCENARIOS,
            ),
            f"watts {keys}": (function(choice, by_role, levels=watts), ["paper", "delivery"]),
            f"partly discrete {keys}": (function(one_chooses, by_role, levels=3), ["paper"]),
        }
    methods["code"] = (f"{__file__}:louder", ["paper"])
    return {
        f"{name}, {scenario}": (policy, SCENARIOS[scenario])
        for name, (policy, scenarios) in methods.items()
        for scenario in scenarios
    }


def fixed_players(folder):
    """The policies that also play beside a learner, as `others`."""
    on_paper = {
        name: policy for name, (policy, _) in cases(folder).items() if name.endswith("paper")
    }
    kinds = ("random", "agent", "guarded", "discrete", "watts", "partly", "memory", "by ")
    return {f"beside {name}": policy for name, policy in on_paper.items() if name.startswith(kinds)}


def play_beside(others):
    """What one pair earns at each step of two drops."""
    with warnings.catch_warnings(action="ignore"):
        env = gymnasium.make_vec("D2D/Pair-v0", 2, others=others, max_cycles=4)
        env.reset(seed=0)
        rewards = [env.step(np.zeros((2, 3)))[1].tolist() for _ in range(4)]
    return {"values": {"rewards": rewards}, "facts": {}}


def score(policy, options, check_knows=True):
    """All that a result holds of each drop and each step, and what it says of the policy."""
    with warnings.catch_warnings(action="ignore"):
        result = d2d_baselines.evaluate(policy, n_drops=N_DROPS, check_knows=check_knows, **options)
    values = {name: runs[0] for name, runs in result.per_drop.items()}
    values |= {name: np.array(result[name]) for name in result.metrics.keys() - values.keys()}
    if result.by_step:
        values["network_ee by step"] = result.by_step["network_ee"]
    return {
        "values": {name: values[name].tolist() for name in sorted(values)},
        "facts": {name: getattr(result, name) for name in FACTS},
    }


def arithmetic():
    """Two machines with the same of these round alike."""
    features = llvmlite.binding.get_host_cpu_features()
    return [
        *(platform.machine(), *platform.libc_ver(), llvmlite.binding.get_host_cpu_name()),
        *(name for name in ("fma", "avx2", "avx512f") if features.get(name)),
        *(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba")),
    ]


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    lines = [f'"version": 1, "arithmetic": {json.dumps(arithmetic())}']
    lines += [f'"{name}": {json.dumps(score(*case))}' for name, case in cases(folder).items()]
    beside = fixed_players(folder).items()
    lines += [f'"{name}": {json.dumps(play_beside(others))}' for name, others in beside]
    with (folder / "scores.json").open("x") as file:
        file.write("{\n" + ",\n".join(lines) + "\n}\n")

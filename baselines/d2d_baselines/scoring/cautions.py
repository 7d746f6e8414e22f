"""Signs that a policy is not scored as it was meant. Each gives words to follow its name, or ""."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from d2d_baselines.policies.base import Policy
from d2d_baselines.policies.controller import ControllerPolicy
from d2d_baselines.policies.interface import (
    action_options_of,
    by_agent,
    observation_options_of,
    own_guard,
    reset_policy,
)
from d2d_baselines.policies.other_version import InVersion1
from d2d_baselines.policies.rules import Rule
from d2d_baselines.policies.trained.network import AsLearnt
from d2d_baselines.sb3.predictor import UNTRAINED, metadata_of
from d2d_baselines.scoring.benchmark import Benchmark
from d2d_baselines.scoring.generators import Generators, stand_in
from d2d_baselines.scoring.locality import SAME_ACTION
from d2d_baselines.scoring.rollout import View
from d2d_baselines.scoring.snapshot import Snapshot
from d2d_baselines.scoring.wrapped_env import WrappedEnv
from d2d_env import Scenario, power_to_action
from d2d_env.inputs.arrays import Array
from d2d_env.physics.equations import sum_by_ue
from d2d_env.scenario.radio import radio_of
from d2d_env.scenario.roles import ROLES, pairs_have_choice, roles_of

_DECLARE = "To leave nothing to guess, use evaluate(policy, env), or give it make_env."
GIVEN_BY_NAME = (
    "was given by name, so it played the scenario without the environment's wrappers, options and "
    "fixed players. To play in that environment, pass the policy or the model itself."
)
CAP_MAY_DIFFER = (
    "does not say which cap it was made for. Actions are shares of the cap, so a network that "
    "learnt under one cap sends other watts under the next, and may do poorly. To act in watts, "
    "give it a make_env with ActionsInWatts."
)


def in_one_text(*cautions: str) -> str:
    return " It ".join(filter(None, dict.fromkeys(cautions)))


def _try(policy: Any, observations: Mapping[str, Array]) -> tuple[list[Array], bool]:
    """Its actions, and whether they are random. Each try gets the same random numbers."""
    # A function cannot be copied, and its memory must not keep the shapes of a batch.
    before = Snapshot([policy], enters_functions=True)
    with before.restored_afterwards(), Generators(policy).kept_as_they_are():
        reset_policy(policy)
        generators = Generators(policy)
        actions = policy({key: seen.copy() for key, seen in observations.items()})
        return [np.array(actions[key], float) for key in observations], generators.have_moved()


def _agree(first: list[Array], second: list[Array]) -> bool:
    one, other = (np.concatenate([part.ravel() for part in each]) for each in (first, second))
    return np.allclose(one, other, rtol=0, atol=SAME_ACTION)


def _acts_otherwise_by_role(policy: Any, observations: Mapping[str, Array]) -> bool:
    by_role, is_random = _try(policy, observations)
    shapes = zip(by_role, observations.values(), strict=True)
    if any(actions.shape[:2] != seen.shape[:2] for actions, seen in shapes):
        return False
    # Draws for one UE at a time need not be those for a batch, so then only the keys change.
    given = (
        {f"{r}_0": seen for r, seen in observations.items()}
        if is_random
        else by_agent(observations, 0)
    )
    # Under new numbers, since it may remember each agent, and it remembers no role.
    as_played, _ = _try(policy, {f"{agent}000000": seen for agent, seen in given.items()})
    return not _agree(by_role, as_played) and _agree(by_role, _try(policy, observations)[0])


def if_also_by_role(policy: Any, scenario: Scenario, observations: Mapping[str, Array]) -> str:
    """For a policy that is guessed to be written by agent. These are one copy's, by role."""
    try:
        with stand_in(policy) as copy:
            if not _acts_otherwise_by_role(copy, {r: observations[r] for r in roles_of(scenario)}):
                return ""
    except Exception:  # It cannot be written by role.
        return ""
    return (
        "was called by agent, with keys such as 'pair_0', and acts differently when called by "
        f"role, with 'pair'. Set its batched to True for roles, or False for agents. {_DECLARE}"
    )


def if_in_watts(scenario: Scenario, powers_w: list[Array]) -> str:
    """Powers in watts are small positive numbers, which few policies give as actions."""
    radio, sent_w = radio_of(scenario), np.concatenate(powers_w)
    actions = power_to_action(sent_w[..., None], radio.max_power_w[radio.owner])[..., 0]
    totals = np.empty((len(actions), scenario.n_ues))
    sum_by_ue(radio.owner, actions.astype(np.float64, order="C"), totals)
    fit_the_caps = actions.min() > -1e-6 and (totals <= radio.max_power_w + 1e-6).all()
    if not fit_the_caps or actions.max() < 1e-6:
        return ""
    return (
        "gave only actions from 0 to the cap, which could be watts. They were read on the "
        f"logarithmic scale from -1 to 1. For watts, score it in ActionsInWatts. {_DECLARE}"
    )


def if_declared_otherwise(policy: Any, env: WrappedEnv) -> str:
    """The environment's options hold, whatever the policy's attributes say."""
    declared = vars(action_options_of(policy)) | vars(observation_options_of(policy, env.scenario))
    given = vars(env.simulator.action_options) | vars(env.simulator.observation_options)
    ignored = [
        name
        for name, value in declared.items()
        if value and (not given[name] if name == "observe" else value != given[name])
    ]
    if not ignored:
        return ""
    return (
        f"has an attribute {ignored[0]} that differs from the environment's, and is ignored. Make "
        f"the environment with that {ignored[0]}, or leave the attribute out."
    )


def if_guarded_again(policy: Any, env: WrappedEnv) -> str:
    """A second guard changes nothing only if it is just like the first."""
    first, second = own_guard(policy), env.simulator.action_options.guard
    if not (first and second) or (
        first == second and not getattr(policy, "has_tuned_guard", False)
    ):
        return ""
    return (
        "has a guard of its own, which this environment's guard overrides. For its usual score, "
        "give its name, or use an environment with no guard."
    )


def if_keyed_otherwise(policy: Any, observations: Any) -> str:
    """A `Policy` takes its dicts by agent and by role. Any other says which by `batched`."""
    batched = getattr(policy, "batched", None)
    if not isinstance(batched, bool) or isinstance(policy, Policy):
        return ""
    if not isinstance(observations, Mapping) or batched == any(r in observations for r in ROLES):
        return ""
    keys, fitting = ("agent", "batch_env") if batched else ("role", "parallel_env")
    return (
        f"has batched = {batched}, but this environment calls it by {keys}, and it may misread the "
        f"keys. Pass a {fitting}, or leave the attribute out."
    )


def if_learnt_otherwise(model: Any, env: WrappedEnv) -> str:
    """For the options that leave the spaces as they are, so that nothing else would notice."""
    if (metadata := metadata_of(model)) is None:
        return ""
    learnt = {"role": metadata.role, **vars(metadata.action_options)}
    given = {"role": vars(env.core).get("role"), **vars(env.simulator.action_options)}
    if None in (learnt["role"], given["role"]):
        del learnt["role"]
    for name, value in learnt.items():
        if value != given[name]:
            return f"learnt with {name}={value!r}, and played with {name}={given[name]!r}."
    return ""


def if_made_for_no_wrapper(policy: Any, env: WrappedEnv) -> str:
    """Our own policies read our observations as they are, and give our actions."""
    if not isinstance(policy, Rule | AsLearnt | ControllerPolicy | InVersion1):
        return ""
    if _spaces_of(env.outermost) == _spaces_of(env.core) and not env.normalisers:
        return ""
    return (
        "is made for an environment without wrappers, and these change the observations or the "
        "actions. To score it on the same drops, give its name, or pass the scenario."
    )


def _spaces_of(env: Any) -> list[Any]:
    spaces = [getattr(env, f"{name}_space", None) for name in ("observation", "action")]
    agents = getattr(env, "possible_agents", None)
    if agents and all(map(callable, spaces)):
        return [space(agent) for space in spaces if space for agent in agents]
    return [space for space in spaces if not callable(space)]


def if_normalised_otherwise(policy: Any, env: WrappedEnv) -> str:
    """`policy` may be a model of Stable-Baselines3."""
    if env.has_empty_statistics:
        return (
            "played under a wrapper that normalises, and that had seen no observation. Pass the "
            "one that it learnt under, or load its statistics, as by VecNormalize.load."
        )
    if not hasattr(policy, "rollout_buffer") or if_untrained(policy):
        return ""
    # An on-policy model keeps an original observation under VecNormalize, and only then.
    had_normalize = getattr(policy, "_last_original_obs", None) is not None
    has_normalize = any("norm_obs" in vars(layer) for layer in env.normalisers)
    has_any = env.normalisers or any("norm_obs" in vars(layer) for layer in env.layers)
    if had_normalize and not has_any:
        return "learnt under VecNormalize, and played without it. Pass that VecNormalize."
    if has_normalize and not had_normalize:
        return "learnt without VecNormalize, and played under it. Take that away."
    return ""


def if_pairs_had_levels(policy: Any, view: View, benchmark: Benchmark) -> str:
    """After it has played. A trained policy may have decoded its pairs' levels itself."""
    had_levels = view.pairs_had_levels or (isinstance(policy, AsLearnt) and policy.levels_of_pairs)
    has_choice = pairs_have_choice(benchmark.scenario)
    return benchmark.caution_on_levels() if had_levels and has_choice else ""


def if_untrained(policy: Any) -> str:
    return UNTRAINED if getattr(policy, "num_timesteps", None) == 0 else ""

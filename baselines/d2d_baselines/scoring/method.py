"""`Method`: anything that can be scored. `resolve` makes one from a `Source`."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from d2d_baselines.compat.guesses import meant_make_env
from d2d_baselines.policies.allocator import is_allocator
from d2d_baselines.policies.base import Policy
from d2d_baselines.policies.controller import ControllerPolicy
from d2d_baselines.policies.given_powers import PowersFile
from d2d_baselines.policies.interface import (
    declared_by,
    interface_of,
    observation_options_of,
    own_guard,
)
from d2d_baselines.policies.other_version import InVersion1, in_version
from d2d_baselines.policies.rules import Rule
from d2d_baselines.policies.trained.network import AsLearnt
from d2d_baselines.policies.tuning import TunedRule
from d2d_baselines.sb3.predictor import Predictor, is_model
from d2d_baselines.scoring import cautions
from d2d_baselines.scoring.allocation import allocate, read_off
from d2d_baselines.scoring.benchmark import Benchmark
from d2d_baselines.scoring.drop_set import Chunk
from d2d_baselines.scoring.locality import check_locality, is_local_by_design
from d2d_baselines.scoring.make_env import environment_of
from d2d_baselines.scoring.result import KnowsCheck
from d2d_baselines.scoring.rollout import VIEW_BY_KEYS, RoleView, Rollout, View, rollout
from d2d_baselines.scoring.source import Source, caution_for, check_solver, load
from d2d_baselines.scoring.wrapped_env import WrappedEnv
from d2d_baselines.scoring.wrapped_view import WrappedView, takes_infos
from d2d_env import InputError, Scenario
from d2d_env.errors import counted, warn
from d2d_env.game.action_options import PLAIN_ACTIONS, ActionOptions
from d2d_env.game.guard import GuardOption
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.roles import ROLES, role_of, role_shape


@dataclass(frozen=True)
class Method:
    """The defaults are those of a method that sees every gain.

    Attributes:
        source: Where it comes from.
        run: Gives the powers that it sends on some drops. None for a bound, which has none.
        check_knows: Tests by replay that it knows no more than it says. None if that needs no test.
        centralised: Whether it sees every gain, or says that it pools the UEs' observations.
        neighbours: How many reports it reads.
        uses_observe: Whether it observes through a function of its own.
        guard: The one under which any of its UEs plays.
        is_rule: Whether it is one of our analytical rules.
        constants: Those of a tuned rule.
        caution: What casts doubt on its score, as words to follow its name.
        env: The user's environment, if it plays in one.
        is_tied_to_a_cap: Whether it acts in shares of the cap, and does not say of which.
        may_drift: Whether it answers the last step, and so may need time to settle.
    """

    source: Source
    run: Callable[[Chunk], Rollout] | None
    check_knows: Callable[[], KnowsCheck] | None = None
    centralised: bool = True
    neighbours: int = 0
    uses_observe: bool = False
    guard: GuardOption = False
    is_rule: bool = False
    constants: Mapping[str, float] = field(default_factory=dict)
    caution: str = ""
    env: WrappedEnv | None = None
    is_tied_to_a_cap: bool = False
    may_drift: bool = False

    def describe_learners(self, scenario: Scenario, learners: Sequence[str]) -> str:
        """Words to follow its name, if its `learner_` metrics do not cover every UE."""
        if self.env and not learners:
            return "has no learner_ metrics: a wrapper hides which UEs it played."
        if len(learners) in (0, scenario.n_ues):
            return ""
        whom = _in_words(scenario, learners)
        if not self.env:
            return f"played the scenario, not this environment. Its learner_ metrics cover {whom}."
        return (
            f"played only {whom}, and {self.env.others} the rest. Its learner_ metrics cover what "
            "it played, and the other metrics every UE."
        )


def _in_words(scenario: Scenario, agents: Sequence[str]) -> str:
    parts = []
    for role, noun in zip(ROLES, ("pair", "cellular UE"), strict=True):
        of_role, n_ues = [a for a in agents if role_of(a) == role], role_shape(scenario, role)[0]
        if 0 < len(of_role) < n_ues:
            parts.append(f"{', '.join(of_role)} ({len(of_role)} of {counted(n_ues, noun)})")
        elif of_role:
            parts.append(f"the {noun}{'s' if n_ues > 1 else ''}")
    return " and ".join(parts)


def resolve(source: Source, benchmark: Benchmark, env: WrappedEnv | None = None) -> Method:
    """The one place that decides how a method comes by its powers.

    A policy that is given as an object plays in `env`, if there is one.
    """
    drop_set = benchmark.drop_set
    if source.kind == "solver":
        check_solver(source.name, benchmark.scenario)
        if (made := benchmark.solvers[source.name]) is None:
            return Method(source, run=None)
    else:
        made = load(source, benchmark.scenario, drop_set.seed, benchmark.objective)
    if isinstance(made, PowersFile):
        return Method(source, functools.partial(read_off, made.load(drop_set.source), benchmark))
    if is_allocator(made):
        for name in set(declared_by(made)) - {"centralised"}:
            warn(f"{source.name}.{name} has no effect, because an allocator sets the watts itself.")
        return Method(source, functools.partial(allocate, made, benchmark))
    rule = in_version(0, made, source.name)
    if isinstance(rule, Rule) and rule.follows_objective and rule.objective != benchmark.objective:
        warn(
            f"This rule was made for the objective {rule.objective!r}, and is scored on "
            f"{benchmark.objective!r}. Make it with that objective, or pass its name."
        )
    constants = rule.constants if isinstance(rule, TunedRule) else {}
    if env and source.kind == "object":
        if isinstance(made, Rule | AsLearnt | InVersion1):  # Ours play in either version.
            made = in_version(env.simulator.version.number, made, source.name)
        elif meant_make_env(made, source.name):
            warn(
                f"{source.name}.make_env has no effect, because an environment was given. To use "
                "it, pass the scenario."
            )
        env.check_takes(made, source.name)
        return replace(_of_policy_in(env, source, made, benchmark), constants=constants)
    own_env, caution = environment_of(made, source.name, drop_set.source)
    if own_env:
        method = _of_policy_in(own_env, source, made, benchmark)
    else:
        method = _of_policy(source, made, benchmark)
        if env and source.kind in ("code", "sb3") and not env.is_plain:
            caution = cautions.in_one_text(caution, cautions.GIVEN_BY_NAME)
    caution = cautions.in_one_text(method.caution, caution)
    return replace(method, caution=caution, constants=constants)


def _of_policy_in(env: WrappedEnv, source: Source, given: Any, benchmark: Benchmark) -> Method:
    """The environment says all that there is to know."""
    scenario, drop_set, simulator = benchmark.scenario, benchmark.drop_set, env.simulator
    policy = Predictor(given, env.outermost) if is_model(given) else given
    view = WrappedView(env, drop_set, takes_infos(policy))
    centralised = env.is_central or bool(getattr(given, "centralised", False))
    needs_no_check = centralised or scenario.n_ues == 1
    return Method(
        source,
        run=functools.partial(_play, policy, view, benchmark),
        check_knows=None if needs_no_check else functools.partial(check_locality, policy, view),
        centralised=centralised,
        neighbours=simulator.observation_options.neighbours,
        uses_observe=simulator.observation_options.observe is not None,
        guard=simulator.action_options.guard or own_guard(policy),
        caution=cautions.in_one_text(
            caution_for(policy, scenario, drop_set.source),
            cautions.if_declared_otherwise(given, env),
            cautions.if_guarded_again(given, env),
            cautions.if_keyed_otherwise(given, view.first_observations),
            cautions.if_learnt_otherwise(given, env),
            cautions.if_made_for_no_wrapper(given, env),
            cautions.if_normalised_otherwise(given, env),
            cautions.if_untrained(given),
        ),
        env=env,
        is_tied_to_a_cap=_is_of_unknown_origin(policy) and not env.takes_watts,
        may_drift=True,
    )


def _of_policy(source: Source, policy: Any, benchmark: Benchmark) -> Method:
    """Without an environment, the policy's attributes say which to make."""
    if is_model(policy):
        raise InputError(
            f"{source.name} is a model, so it needs the environment in which it learnt. Use "
            "evaluate(model, env), give it make_env, or pass d2d_train.as_policy(model)."
        )
    scenario, drop_set = benchmark.scenario, benchmark.drop_set
    observing = observation_options_of(policy, scenario)
    first_observations = drop_set.environment(1, observing, PLAIN_ACTIONS).reset(drop_set.seed)
    interface = interface_of(policy, observing, first_observations)
    view = VIEW_BY_KEYS[interface.keys](drop_set, interface)
    if not isinstance(policy, AsLearnt | ControllerPolicy):  # Those act as they learnt to.
        ActionOptions(interface.action_options.guard).warn_of_no_effect(scenario)
    needs_no_check = interface.centralised or scenario.n_ues == 1 or is_local_by_design(policy)
    return Method(
        source,
        run=functools.partial(_play_with_guesses, policy, view, benchmark, first_observations),
        check_knows=None if needs_no_check else functools.partial(check_locality, policy, view),
        centralised=interface.centralised,
        neighbours=observing.neighbours,
        uses_observe=observing.observe is not None,
        guard=interface.guard,
        is_rule=isinstance(policy, Rule),
        caution=caution_for(policy, scenario, drop_set.source),
        is_tied_to_a_cap=_is_of_unknown_origin(policy),
        may_drift=True,
    )


def _play(policy: Any, view: View, benchmark: Benchmark, chunk: Chunk) -> Rollout:
    sent = rollout(policy, view, chunk)
    return sent._replace(caution=cautions.if_pairs_had_levels(policy, view, benchmark))


def _play_with_guesses(
    policy: Any,
    view: View,
    benchmark: Benchmark,
    first_observations: Mapping[str, Array],
    chunk: Chunk,
) -> Rollout:
    """After the first chunk, look for signs that a guess was wrong."""
    sent = _play(policy, view, benchmark, chunk)
    if isinstance(policy, Policy) or not isinstance(view, RoleView) or chunk.first_drop:
        return sent
    found = [sent.caution]
    if view.interface.action_options == PLAIN_ACTIONS:
        found.append(cautions.if_in_watts(view.scenario, sent.powers_w))
    if view.interface.keys == "agent" and getattr(policy, "batched", None) is None:
        for observations in (first_observations, view.observations):
            found.append(cautions.if_also_by_role(policy, view.scenario, observations))
    return sent._replace(caution=cautions.in_one_text(*found))


def _is_of_unknown_origin(policy: Any) -> bool:
    return not (isinstance(policy, Rule) or getattr(policy, "training_distribution", None))

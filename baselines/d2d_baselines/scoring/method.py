"""`Method`: anything that can be scored. `resolve` makes one from a `Source`."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from d2d_baselines.policies.allocator import is_allocator
from d2d_baselines.policies.base import Policy
from d2d_baselines.policies.given_powers import PowersFile
from d2d_baselines.policies.other_version import unconverted
from d2d_baselines.policies.rules import Rule
from d2d_baselines.policies.trained.trained_policy import TrainedPolicy
from d2d_baselines.policies.tuning import TunedRule
from d2d_baselines.scoring import cautions
from d2d_baselines.scoring.allocation import allocate, rollout_from_file
from d2d_baselines.scoring.benchmark import Benchmark
from d2d_baselines.scoring.drop_set import Chunk
from d2d_baselines.scoring.environments import (
    call_make_env,
    check_says_where_it_plays,
    declared_batch,
    fit_policy_to_env,
)
from d2d_baselines.scoring.held_out import training_data_caution
from d2d_baselines.scoring.locality import check_locality, is_local_by_design
from d2d_baselines.scoring.model_check import check_model
from d2d_baselines.scoring.predictor import is_model
from d2d_baselines.scoring.result import KnowsCheck
from d2d_baselines.scoring.rollout import Rollout, Runner
from d2d_baselines.scoring.source import Source, caution_for, check_solver, load
from d2d_baselines.scoring.wrapped_env import WrappedEnv
from d2d_env import Scenario
from d2d_env.errors import counted, warn
from d2d_env.game.guard import GuardOption
from d2d_env.scenario.roles import ROLES, role_of, role_shape


@dataclass(frozen=True)
class Method:
    """A way to get powers, with the properties that its `Result` reports.

    The defaults describe a method that sees every gain.

    Attributes:
        source: Where the method comes from.
        run: Returns the powers sent on a chunk of drops. None for a bound, which has no powers.
        check_knows: Tests by replay that the method knows no more than it declares. None if no test
            is needed.
        centralised: Whether the method sees every gain, or declares that it pools observations.
        neighbours: How many neighbours' reports it reads.
        uses_observe: Whether it uses a custom `observe` function.
        guard: The guard that its UEs play under, or False if none of them has a guard.
        is_rule: Whether it is one of our analytical rules.
        used_model_gradients: Whether it learnt by our analytic policy gradient.
        constants: The constants of a tuned rule.
        caution: A warning about the score, or "". The caller puts the method's name in front.
        env: The user's environment, if the method plays in one.
        others: The name of the fixed player of the remaining UEs. Empty if the method plays all
            UEs.
        is_tied_to_a_cap: Whether its actions are shares of the cap, and we do not know which cap it
            was made for. Such a method may do poorly if the cap changes.
        may_drift: Whether it reacts to the previous step, and so may need time to settle.
    """

    source: Source
    run: Callable[[Chunk], Rollout] | None
    check_knows: Callable[[], KnowsCheck] | None = None
    centralised: bool = True
    neighbours: int = 0
    uses_observe: bool = False
    guard: GuardOption = False
    is_rule: bool = False
    used_model_gradients: bool = False
    constants: Mapping[str, float] = field(default_factory=dict)
    caution: str = ""
    env: WrappedEnv | None = None
    others: str = ""
    is_tied_to_a_cap: bool = False
    may_drift: bool = False

    def describe_learners(self, scenario: Scenario, learners: Sequence[str]) -> str:
        """Return a note if the `learner_` metrics omit any UE, or otherwise "".

        The caller puts the method's name in front.
        """
        if self.env and not learners:
            return "has no learner_ metrics: a wrapper hides which UEs it played."
        if len(learners) in (0, scenario.n_ues):
            return ""
        ue_names = _describe_ues(scenario, learners)
        if not self.others:
            return (
                f"played the scenario, not this environment. Its learner_ metrics cover {ue_names}."
            )
        return f"played only {ue_names}, and {self.others} the rest."


def _describe_ues(scenario: Scenario, agents: Sequence[str]) -> str:
    """Name these UEs, as in "pair_0 (1 of 5 pairs) and the cellular UEs"."""
    parts = []
    for role, noun in zip(ROLES, ("pair", "cellular UE"), strict=True):
        role_agents = [agent for agent in agents if role_of(agent) == role]
        if not role_agents:
            continue
        n_ues, _ = role_shape(scenario, role)
        if len(role_agents) < n_ues:
            names = ", ".join(role_agents)
            parts.append(f"{names} ({len(role_agents)} of {counted(n_ues, noun)})")
        else:
            parts.append(f"the {noun}s" if n_ues > 1 else f"the {noun}")
    return " and ".join(parts)


def resolve(source: Source, benchmark: Benchmark, env: WrappedEnv | None = None) -> Method:
    """Turn a `Source` into a `Method`, and choose the environment in which it plays.

    An object or a user's code plays in the first of these that exists: `env`, the result of its
    `make_env`, or a batch environment with the options that its `Policy` attributes declare. A
    built-in name or a folder always plays in such a batch environment.
    """
    if source.kind == "solver":
        return _solver_method(source, benchmark)

    drop_set = benchmark.drop_set
    loaded = load(source, benchmark.scenario, drop_set.seed, benchmark.objective, drop_set.source)
    if isinstance(loaded, PowersFile):
        powers_w = loaded.load(drop_set.source, drop_set.is_repeat)
        return Method(source, run=functools.partial(rollout_from_file, powers_w, benchmark))
    if is_allocator(loaded):
        return Method(source, run=functools.partial(allocate, loaded, benchmark))

    _warn_of_another_objective(unconverted(loaded), benchmark.objective)
    if env and source.kind in ("object", "code"):
        return _method_in_env(source, loaded, benchmark, env)
    check_says_where_it_plays(loaded, source.name)
    if hasattr(loaded, "make_env"):
        return _method_from_make_env(source, loaded, benchmark)
    return _method_in_declared_batch(source, loaded, benchmark)


def _solver_method(source: Source, benchmark: Benchmark) -> Method:
    check_solver(source.name, benchmark.scenario)
    solver = benchmark.solvers[source.name]
    if solver is None:  # A bound has no powers.
        return Method(source, run=None)
    return Method(source, run=functools.partial(allocate, solver, benchmark))


def _warn_of_another_objective(rule: Any, objective: str) -> None:
    if isinstance(rule, Rule) and rule.follows_objective and rule.objective != objective:
        warn(
            f"This rule was made for the objective {rule.objective!r}, and is scored on "
            f"{objective!r}. Make it with that objective, or pass its name."
        )


def _method_in_env(source: Source, policy: Any, benchmark: Benchmark, env: WrappedEnv) -> Method:
    if is_model(policy):
        check_model(policy, source.name, env, benchmark.drop_set)
    if isinstance(policy, Policy):
        policy = fit_policy_to_env(env, policy, source.name)
    runner = Runner(policy, lambda n_drops: env, benchmark.drop_set)
    method = _method_from_runner(source, runner, benchmark, env)
    if method.others:  # The policy brings fixed players, so ignore those of `env`.
        return method
    return replace(method, env=env, others=env.others)


def _method_from_make_env(source: Source, policy: Any, benchmark: Benchmark) -> Method:
    env = call_make_env(policy, source.name, benchmark.scenario)
    method = _method_in_env(source, policy, benchmark, env)
    data_caution = cautions.unused_data_caution(env, benchmark.drop_set.source)
    return replace(method, caution=cautions.join_cautions(method.caution, data_caution))


def _method_in_declared_batch(source: Source, policy: Policy, benchmark: Benchmark) -> Method:
    @functools.lru_cache(maxsize=1)
    def make_batch(n_drops: int) -> WrappedEnv:
        return declared_batch(policy, benchmark.drop_set.source, n_drops)

    batch = make_batch(1)
    batch.simulator.action_options.warn_of_no_effect(benchmark.scenario)
    runner = Runner(policy, make_batch, benchmark.drop_set)
    method = _method_from_runner(source, runner, benchmark, batch)
    return replace(
        method,
        check_knows=None if is_local_by_design(policy) else method.check_knows,
        is_rule=isinstance(policy, Rule),
    )


def _method_from_runner(
    source: Source, runner: Runner, benchmark: Benchmark, env: WrappedEnv
) -> Method:
    """Return a policy's `Method`, with properties taken from the environment's options."""
    policy = runner.policy
    original = unconverted(policy)
    observation_options = env.simulator.observation_options
    centralised = env.is_central or bool(getattr(policy, "centralised", False))
    needs_no_check = centralised or benchmark.scenario.n_ues == 1
    policy_guard = policy.guards_itself if isinstance(policy, Policy) else False
    method = Method(
        source,
        run=runner.rollout,
        check_knows=None if needs_no_check else functools.partial(check_locality, runner),
        centralised=centralised,
        neighbours=observation_options.neighbours,
        uses_observe=observation_options.observe is not None,
        guard=env.simulator.action_options.guard or policy_guard,
        used_model_gradients=isinstance(original, TrainedPolicy) and original.used_model_gradients,
        constants=original.constants if isinstance(original, TunedRule) else {},
        caution=_collect_cautions(policy, source.name, env, benchmark),
        is_tied_to_a_cap=not (isinstance(original, Rule | TrainedPolicy) or env.takes_watts),
        may_drift=True,
    )
    if isinstance(original, TrainedPolicy) and original.learners.others:
        # A trained policy keeps the fixed players that it was trained with.
        learners = original.learners.agents_in(benchmark.scenario)
        return replace(
            method,
            run=lambda chunk: runner.rollout(chunk)._replace(learners=learners),
            others=original.learners.others,
        )
    return method


def _collect_cautions(policy: Any, name: str, env: WrappedEnv, benchmark: Benchmark) -> str:
    """Return all warnings about a policy's score. The caller puts the policy's name in front."""
    return cautions.join_cautions(
        caution_for(policy, benchmark.scenario, benchmark.drop_set.source),
        training_data_caution(policy, name, env, benchmark.drop_set),
        cautions.overridden_guard_caution(policy, env),
        cautions.empty_statistics_caution(env),
        cautions.untrained_caution(policy),
        cautions.levels_caution(policy, name, env, benchmark),
    )

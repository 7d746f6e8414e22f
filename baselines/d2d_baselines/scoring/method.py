"""`Method`: anything that can be scored. `resolve` makes one from a `Source`."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, cast

from d2d_baselines.policies.allocator import is_allocator
from d2d_baselines.policies.base import Policy
from d2d_baselines.policies.given_powers import PowersFile
from d2d_baselines.policies.other_version import unconverted
from d2d_baselines.policies.rules import Rule
from d2d_baselines.policies.trained.network import TrainedPolicy
from d2d_baselines.policies.tuning import TunedRule
from d2d_baselines.scoring import cautions
from d2d_baselines.scoring.allocation import allocate, read_off
from d2d_baselines.scoring.benchmark import Benchmark
from d2d_baselines.scoring.drop_set import Chunk
from d2d_baselines.scoring.environments import (
    check_says_where_it_plays,
    declared_batch,
    fitted_to,
    own_environment,
)
from d2d_baselines.scoring.held_out import if_not_held_out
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
        used_model_gradients: Whether it learnt by our analytic policy gradient.
        constants: Those of a tuned rule.
        caution: What casts doubt on its score, as words to follow its name.
        env: The user's environment, if it plays in one.
        others: The name of what plays any UEs that it does not. Empty if it plays them all.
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
    used_model_gradients: bool = False
    constants: Mapping[str, float] = field(default_factory=dict)
    caution: str = ""
    env: WrappedEnv | None = None
    others: str = ""
    is_tied_to_a_cap: bool = False
    may_drift: bool = False

    def describe_learners(self, scenario: Scenario, learners: Sequence[str]) -> str:
        """Words to follow its name, if its `learner_` metrics do not cover every UE."""
        if self.env and not learners:
            return "has no learner_ metrics: a wrapper hides which UEs it played."
        if len(learners) in (0, scenario.n_ues):
            return ""
        whom = _in_words(scenario, learners)
        if not self.others:
            return f"played the scenario, not this environment. Its learner_ metrics cover {whom}."
        return f"played only {whom}, and {self.others} the rest."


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
    """Decide how a method comes by its powers.

    An object or a user's code plays in `env`, or else in its `make_env`, or else in the batch that
    it declares as a `Policy`. A built-in name or a folder always plays in its own batch.
    """
    scenario, drop_set = benchmark.scenario, benchmark.drop_set
    if source.kind == "solver":
        check_solver(source.name, scenario)
        if (made := benchmark.solvers[source.name]) is None:
            return Method(source, run=None)
    else:
        made = load(source, scenario, drop_set.seed, benchmark.objective, drop_set.source)
    if isinstance(made, PowersFile):
        powers_w = made.load(drop_set.source, drop_set.is_repeat)
        return Method(source, functools.partial(read_off, powers_w, benchmark))
    if is_allocator(made):
        return Method(source, functools.partial(allocate, made, benchmark))
    _warn_of_another_objective(unconverted(made), benchmark.objective)
    if env and source.kind in ("object", "code"):
        return _in_environment(source, made, benchmark, env)
    check_says_where_it_plays(made, source.name)
    if not hasattr(made, "make_env"):
        return _in_declared_batch(source, cast(Policy, made), benchmark)
    own_env = own_environment(made, source.name, scenario)
    method = _in_environment(source, made, benchmark, own_env)
    set_aside = cautions.if_own_data_is_set_aside(own_env, drop_set.source)
    return replace(method, caution=cautions.in_one_text(method.caution, set_aside))


def _warn_of_another_objective(rule: Any, objective: str) -> None:
    if isinstance(rule, Rule) and rule.follows_objective and rule.objective != objective:
        warn(
            f"This rule was made for the objective {rule.objective!r}, and is scored on "
            f"{objective!r}. Make it with that objective, or pass its name."
        )


def _in_environment(source: Source, policy: Any, benchmark: Benchmark, env: WrappedEnv) -> Method:
    if is_model(policy):
        check_model(policy, source.name, env, benchmark.drop_set)
    if isinstance(policy, Policy):
        policy = fitted_to(env, policy, source.name)
    runner = Runner(policy, lambda n_drops: env, benchmark.drop_set)
    method = _of_runner(source, runner, benchmark, env)
    return method if method.others else replace(method, env=env, others=env.others)


def _in_declared_batch(source: Source, policy: Policy, benchmark: Benchmark) -> Method:
    batch_of = functools.partial(declared_batch, policy, benchmark.drop_set.source)
    runner = Runner(policy, functools.lru_cache(maxsize=1)(batch_of), benchmark.drop_set)
    batch = runner.env_for(1)
    batch.simulator.action_options.warn_of_no_effect(benchmark.scenario)
    method = _of_runner(source, runner, benchmark, batch)
    return replace(
        method,
        check_knows=None if is_local_by_design(policy) else method.check_knows,
        is_rule=isinstance(policy, Rule),
    )


def _of_runner(source: Source, runner: Runner, benchmark: Benchmark, env: WrappedEnv) -> Method:
    """Describe a policy by the options of the environment in which it plays."""
    policy, scenario, simulator = runner.policy, benchmark.scenario, env.simulator
    plain = unconverted(policy)
    centralised = env.is_central or bool(getattr(policy, "centralised", False))
    needs_no_check = centralised or scenario.n_ues == 1
    own_guard = policy.guards_itself if isinstance(policy, Policy) else False
    method = Method(
        source,
        run=runner.rollout,
        check_knows=None if needs_no_check else functools.partial(check_locality, runner),
        centralised=centralised,
        neighbours=simulator.observation_options.neighbours,
        uses_observe=simulator.observation_options.observe is not None,
        guard=simulator.action_options.guard or own_guard,
        used_model_gradients=isinstance(plain, TrainedPolicy) and plain.used_model_gradients,
        constants=plain.constants if isinstance(plain, TunedRule) else {},
        caution=cautions.in_one_text(
            caution_for(policy, scenario, benchmark.drop_set.source),
            if_not_held_out(policy, source.name, env, benchmark.drop_set),
            cautions.if_guarded_again(policy, env),
            cautions.if_statistics_are_empty(env),
            cautions.if_untrained(policy),
            cautions.if_pairs_have_levels(policy, source.name, env, benchmark),
        ),
        is_tied_to_a_cap=not (isinstance(plain, Rule | TrainedPolicy) or env.takes_watts),
        may_drift=True,
    )
    if not (isinstance(plain, TrainedPolicy) and plain.learners.others):
        return method
    # A trained policy brings the fixed players beside which it learnt.
    learners = plain.learners.agents_in(scenario)
    return replace(
        method,
        run=lambda chunk: runner.rollout(chunk)._replace(learners=learners),
        others=plain.learners.others,
    )

"""`evaluate` and `compare`: every method plays the same drops.

`locate` finds a method's `Source`, and `resolve` makes that a `Method`. The method's `run` gives
the powers that it sent, the task's `Benchmark` scores them on each drop, and a `Result` holds that.
"""

import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from d2d_baselines.policies.allocator import name_of_callable
from d2d_baselines.scoring.benchmark import BENCHMARKS, Benchmark, References, benchmark_on
from d2d_baselines.scoring.cautions import CAP_MAY_DIFFER, in_one_text
from d2d_baselines.scoring.drop_set import Chunk, DropSet
from d2d_baselines.scoring.method import Method, resolve
from d2d_baselines.scoring.metrics import summarise_learners, summarise_own
from d2d_baselines.scoring.result import KnowsCheck, Result
from d2d_baselines.scoring.rollout import first_observations
from d2d_baselines.scoring.settling import describe_drift
from d2d_baselines.scoring.source import PolicyLike, Source, check_is_not_also_a_folder, locate
from d2d_baselines.scoring.wrapped_env import Environment, WrappedEnv, is_environment
from d2d_env import InputError, Positions, Scenario
from d2d_env.channels.episodes import steps_in_trace
from d2d_env.channels.recorded import scenario_for
from d2d_env.channels.source import DropSource, as_traces
from d2d_env.errors import warn
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.presets import ScenarioLike
from d2d_env.scenario.radio import roles_with_minimum
from d2d_env.scenario.roles import ROLES, agent_names, role_of

_DROPS_KEPT_PER_UE = 5000


def evaluate(
    policy: PolicyLike,
    scenario: ScenarioLike | Environment | None = None,
    n_drops: int | None = None,
    seed: int = 0,
    *,
    gains: ArrayLike | None = None,
    positions: Positions | None = None,
    stream: str = "evaluation",
    objective: str | None = None,
    max_cycles: int | None = None,
    check_knows: bool = True,
) -> Result:
    """Score a policy on drops that training never draws.

    Pass the environment in which it learnt, as in `evaluate(policy, env)`. The policy then gets
    what `env` gives, and returns what `env.step` takes. `env` is afterwards as it was before.

    Args:
        policy: A function of the observations, a Stable-Baselines3 model, or "file.py:name". With
            no environment, it plays in what its `make_env(scenario)` returns, unless it is a
            `Policy`, which declares its own. A built-in name or a saved folder plays the scenario,
            without `env`'s wrappers and options. A centralised method's name, an `allocator`, or a
            file of powers for `gains` gives the powers itself.
        scenario: Our parallel, batch or Gymnasium environment, or our `VecEnv`, under any wrappers
            in this process. Or a preset's name, the path of a scenario file, or a `Scenario`. By
            default that of exported `gains`, or else "paper".
        n_drops: How many drops: by default 1,000, or all of `gains`.
        seed: Of the drops.
        gains: Your own drops: linear, (drops, K, tx, rx), or traces (drops, slots, K, tx, rx).
        positions: Your own layouts.
        stream: Tune on "validation", and keep the default for the numbers that you report. Only
            "training" scores a policy on your own data that it learnt on.
        objective: "ee" or "rate": what results are ranked by, and what the optimum and the rules
            that follow one aim at. By default the environment's, or else "ee".
        max_cycles: The steps in an episode, or a delivery's deadline. By default the scenario's or
            the environment's. In the game, an environment plays at least 20.
        check_knows: False spares the replay that tests what a policy knows, and leaves it
            unchecked.

    Returns:
        The `Result`, with each metric and its 95% interval. With an environment, `learner_ee`,
        `learner_regret` and `learner_outage` are means over the UEs that the policy played.

    Notes:
        - A policy's `reset()`, if it has one, is called as each episode starts. If its second
          argument is named `infos` or `info`, it gets those too. It may also ask `env`, as for
          masks.
        - A vector or batch environment plays many drops at once, and is the quickest.
        - The last 10 steps are scored. Where gains change, regret and the solvers use each step's
          true gains.
        - A model takes its likeliest action, and a recurrent one keeps its state. A `MaskablePPO`
          gets `env`'s masks. A model is refused where it would meet other spaces or normalising
          than it learnt with, or another role, `guard` or `levels`.
        - Refused: a wrapper that runs our environment in another process, ends episodes early,
          chooses its own drops or scenario, goes turn by turn, or steps with TensorDicts.
        - Running statistics, as of `VecNormalize` and `NormalizeObservation`, are frozen for the
          score. One that has seen nothing keeps learning, with a warning. So does one of your own,
          with none.
        - A wrapper gets a seed at each reset, unless it is a `VecEnv`. It works on a `deepcopy` of
          its attributes, but for those that cannot be copied. `Monitor` and `VecMonitor` write
          nothing.
        - The policy is not copied. To check what it knows, it plays some more episodes after its
          score.

    Examples:
        >>> env = d2d_env.ActionsInWatts(d2d_env.parallel_env("paper"))
        >>> def one_milliwatt(observations):
        ...     return {agent: np.full(env.action_space(agent).shape, 1e-3) for agent in env.agents}
        >>> round(d2d_baselines.evaluate(one_milliwatt, env, n_drops=10)["pair_power_w"].mean, 4)
        0.003
        >>> result = d2d_baselines.evaluate("dinkelbach", "paper", n_drops=100)
        >>> result.ranked_by, round(result["qualified_ratio"].mean, 2)
        ('qualified_ratio', 1.0)
    """
    results = compare(
        [policy],
        scenario,
        n_drops,
        seed,
        gains=gains,
        positions=positions,
        stream=stream,
        objective=objective,
        max_cycles=max_cycles,
        check_knows=check_knows,
    )
    return results[locate(policy).name]


def compare(
    policies: Mapping[str, PolicyLike] | Iterable[PolicyLike],
    scenario: ScenarioLike | Environment | None = None,
    n_drops: int | None = None,
    seed: int = 0,
    *,
    gains: ArrayLike | None = None,
    positions: Positions | None = None,
    stream: str = "evaluation",
    objective: str | None = None,
    max_cycles: int | None = None,
    check_knows: bool = True,
) -> dict[str, Result]:
    """Score several policies on the same drops.

    Args:
        policies: What `evaluate` takes: in a list, or in a dict by label.
        scenario: Our parallel, batch or Gymnasium environment, or our `VecEnv`, under any wrappers
            in this process. Or a preset's name, the path of a scenario file, or a `Scenario`. By
            default that of exported `gains`, or else "paper".
        n_drops: How many drops: by default 1,000, or all of `gains`.
        seed: Of the drops.
        gains: Your own drops: linear, (drops, K, tx, rx), or traces (drops, slots, K, tx, rx).
        positions: Your own layouts.
        stream: Tune on "validation", and keep the default for the numbers that you report. Only
            "training" scores a policy on your own data that it learnt on.
        objective: "ee" or "rate": what results are ranked by, and what the optimum and the rules
            that follow one aim at. By default the environment's, or else "ee".
        max_cycles: The steps in an episode, or a delivery's deadline. By default the scenario's or
            the environment's. In the game, an environment plays at least 20.
        check_knows: False spares the replay that tests what a policy knows, and leaves it
            unchecked.

    Returns:
        Each policy's `Result`, by its name or label. With "optimum" among them, each has
        `gap_closed`.

    Examples:
        >>> results = d2d_baselines.compare(["ppo-team", "dinkelbach"], "paper", n_drops=100)
        >>> results["ppo-team"].minus(results["dinkelbach"], "network_ee").low > 0
        True
    """
    if not isinstance(policies, Mapping):
        listed = [policies] if isinstance(policies, str | os.PathLike) else list(policies)
        policies = {locate(policy).name: policy for policy in listed}
        if len(policies) < len(listed):
            raise InputError("Two policies have the same name. Pass a dict of name to policy.")
    for policy in policies.values():
        check_is_not_also_a_folder(policy)
    source, objective, env = what_to_play(scenario, gains, positions, objective, max_cycles)
    drop_set = DropSet(source, seed, stream)
    benchmark, n_drops = benchmark_on(drop_set, objective), drop_set.count_drops(n_drops)
    results = score(policies, benchmark, n_drops, check_knows=check_knows, env=env)
    for result in results.values():
        for doubt in result.doubts:
            warn(doubt)
    return results


def what_to_play(
    given: ScenarioLike | Environment | None,
    gains: ArrayLike | None,
    positions: Positions | None,
    objective: str | None,
    max_cycles: int | None,
) -> tuple[DropSource, str, WrappedEnv | None]:
    """The drops, the objective and any environment. What is not given is the environment's."""
    if callable(given) and not is_environment(given):
        name = name_of_callable(given)
        raise InputError(f"{name} is no environment or scenario. If it makes one, call it first.")
    env = WrappedEnv(given) if is_environment(given) else None
    scenario = env.scenario if env else scenario_for(cast(ScenarioLike | None, given), gains)
    if env and gains is None and positions is None:
        gains, positions = env.own_data()
    if env and max_cycles is None:
        max_cycles = _steps_to_score(scenario, gains)
    if max_cycles not in (None, scenario.max_cycles):
        scenario = scenario.replace(max_cycles=max_cycles)
    if objective is None:
        objective = env.simulator.options.aim if env else "ee"
    source = DropSource(scenario, gains, positions)
    source.check_is_played_whole()
    return source, objective, env


def _steps_to_score(scenario: Scenario, gains: ArrayLike | None) -> int:
    """Return the length of an environment's episodes, or more if a policy needs that to settle."""
    n_steps = BENCHMARKS[scenario.task].least_steps or 0
    n_slots = 1 if gains is None else as_traces(gains).shape[1]
    if n_slots > 1:  # A trace cannot go on past its end.
        n_steps = min(n_steps, steps_in_trace(n_slots, scenario.pilots))
    return max(n_steps, scenario.max_cycles)


def score(
    policies: Mapping[str, PolicyLike],
    benchmark: Benchmark,
    n_drops: int,
    on_progress: Callable[[float, str], None] | None = None,
    check_knows: bool = True,
    env: WrappedEnv | None = None,
    varies_cap: bool = False,
) -> dict[str, Result]:
    """`on_progress` gets the share that is done, and what is next.

    `varies_cap` says that these scores will stand beside those under other caps.
    """

    def begin(source: Source) -> _RunningScores:
        row = _RunningScores(resolve(source, benchmark, env), benchmark, n_drops)
        if varies_cap and row.method.is_tied_to_a_cap:
            row.cautions.append(CAP_MAY_DIFFER)
        return row

    rows = {label: begin(locate(policy)) for label, policy in policies.items()}
    solvers = {row.method.source.name: row for row in rows.values() if row.is_solver}
    required = benchmark.required_solvers(benchmark.objective)
    unlisted = {name: begin(Source("solver", name)) for name in required if name not in solvers}
    # The solvers go last, so that on a first start their code is compiled by then.
    everyone = sorted([*rows.items(), *unlisted.items()], key=lambda entry: entry[1].is_solver)
    # Methods that do not play in `env` are measured on the UEs of those that do, which go first.
    learners: tuple[str, ...] = ()
    if env:
        everyone.sort(key=lambda entry: entry[1].method.env is not env)
        if everyone[0][1].method.env is not env:
            learners = env.learners_in(first_observations(env, benchmark.drop_set))
    unsettled_regrets: list[float] = []
    try:
        for chunk in benchmark.drop_set.chunks(n_drops):
            for place, (label, row) in enumerate(everyone):
                if on_progress:
                    n_done = chunk.first_drop + len(chunk) * place / len(everyone)
                    on_progress(n_done / n_drops, label)
                row.add(chunk, learners)
                if place == 0 and env and row.method.env is env:
                    learners = row.learners
            unsettled_regrets += benchmark.unsettled_regrets(chunk).tolist()
    except MemoryError:
        raise InputError(
            f"Scoring {n_drops:,} drops ran out of memory. Lower n_drops, n_pairs or n_channels."
        ) from None
    references = {
        name: {metric: runs[0] for metric, runs in row.per_drop.items()}
        for name, row in (solvers | unlisted).items()
    }
    return {
        label: row.result(label, references, unsettled_regrets, check_knows)
        for label, row in rows.items()
    }


class _RunningScores:
    """One method's, on the chunks so far."""

    def __init__(self, method: Method, benchmark: Benchmark, n_drops: int) -> None:
        self.method, self._benchmark, self._n_drops = method, benchmark, n_drops
        self.is_solver, n_steps = method.source.kind == "solver", benchmark.scenario.max_cycles
        self.per_drop: dict[str, Array] = defaultdict(lambda: np.zeros((1, n_drops)))
        self._step_sums: dict[str, Array] = defaultdict(lambda: np.zeros(n_steps))
        self._per_ue: dict[str, list[Array]] = {name: [] for name in ("ee", benchmark.objective)}
        self._drifts: dict[str, list[Array]] = defaultdict(list)
        self._clipped = self._over_cap = 0.0
        self.cautions = [method.caution]

    def add(self, chunk: Chunk, learners: tuple[str, ...]) -> None:
        """`learners` count for a method that has no fixed players of its own."""
        self.learners = learners
        if self.method.run is None:
            scores = self._benchmark.score_bound(chunk)
        else:
            sent = self.method.run(chunk)
            scores = self._benchmark.score(chunk, sent.powers_w)
            self._clipped += sent.clipped
            self._over_cap += sent.over_cap
            self.learners = sent.learners if self.method.others else learners
            self.cautions.append(sent.caution)
        scenario = self._benchmark.scenario
        of_learners = summarise_learners(scenario, scores.per_ue, self.learners)
        if self._roles_of_others():
            of_learners |= summarise_own(scenario, scores.per_drop, scores.per_ue, self.learners)
        for name, values in (scores.per_drop | of_learners).items():
            self.per_drop[name][0, chunk.first_drop :][: len(chunk)] = values
        for name, sums in scores.step_sums.items():
            self._step_sums[name] += sums
        if (n_more := _DROPS_KEPT_PER_UE - chunk.first_drop) > 0:
            for name, kept in self._per_ue.items():
                kept.append(scores.per_ue[name][:n_more])
            for name, drift in scores.drifts.items():
                self._drifts[name].append(drift[:n_more])

    def _roles_of_others(self) -> tuple[str, ...]:
        """Return the roles in which a fixed player is known to have played any UE."""
        if not (self.method.others and self.learners):
            return ()
        fixed = set(agent_names(self._benchmark.scenario)) - set(self.learners)
        return tuple(role for role in ROLES if role in map(role_of, fixed))

    def result(
        self, label: str, references: References, unsettled_regrets: list[float], may_replay: bool
    ) -> Result:
        method, n_drops, per_ue = self.method, self._n_drops, self._per_ue
        scenario, objective = self._benchmark.scenario, self._benchmark.objective
        roles_of_others = self._roles_of_others()
        knows_check: KnowsCheck = "not needed"
        if method.check_knows:
            knows_check = method.check_knows() if may_replay else "unchecked"
        ee_of = {solver: metrics["network_ee"] for solver, metrics in references.items()}
        drifts = {name: np.concatenate(parts) for name, parts in self._drifts.items()}
        return Result(
            name=label,
            centralised=method.centralised or knows_check == "pools",
            n_unsettled=len(unsettled_regrets),
            unsettled_regrets=tuple(unsettled_regrets),
            per_drop=dict(self.per_drop),
            by_step={metric: sums / n_drops for metric, sums in self._step_sums.items()},
            ue_ee=np.concatenate(per_ue["ee"]),
            equilibrium_ee=ee_of.get("equilibrium"),
            optimum_ee=ee_of.get("optimum") if objective == "ee" else None,
            references=references,
            objective=objective,
            neighbours=method.neighbours,
            clipped_share=self._clipped / n_drops,
            bandwidth_hz=scenario.bandwidth_hz,
            task=scenario.task,
            uses_observe=method.uses_observe,
            knows_check=knows_check,
            is_rule=method.is_rule,
            used_model_gradients=method.used_model_gradients,
            is_equilibrium=self.is_solver and method.source.name == "equilibrium",
            guard=bool(method.guard),
            feasible_guard=method.guard == "feasible",
            constants=dict(method.constants),
            caution=in_one_text(*self.cautions),
            learners=self.learners,
            others=method.others if roles_of_others else "",
            n_independent=self._benchmark.drop_set.source.n_independent(n_drops),
            roles_of_others=roles_of_others,
            learners_note=method.describe_learners(scenario, self.learners),
            settling_note=describe_drift(drifts, scenario.max_cycles) if method.may_drift else "",
            over_cap_share=self._over_cap / n_drops,
            roles_with_minimum=roles_with_minimum(scenario),
            ue_rate=np.concatenate(per_ue["rate"]) if "rate" in per_ue else None,
        )

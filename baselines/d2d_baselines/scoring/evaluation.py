"""`evaluate` and `compare`: every method plays the same drops.

`locate` finds a method's `Source`, and `resolve` turns it into a `Method`. The method's `run`
returns the powers that it sent. The task's `Benchmark` scores those powers on each drop, and a
`Result` holds the scores.
"""

import os
from collections.abc import Callable, Iterable, Mapping
from typing import cast

from numpy.typing import ArrayLike

from d2d_baselines.policies.allocator import name_of_callable
from d2d_baselines.scoring.benchmark import BENCHMARKS, Benchmark, benchmark_on
from d2d_baselines.scoring.cautions import CAP_MAY_DIFFER
from d2d_baselines.scoring.drop_set import DropSet
from d2d_baselines.scoring.method import resolve
from d2d_baselines.scoring.result import Result
from d2d_baselines.scoring.rollout import first_observations
from d2d_baselines.scoring.source import PolicyLike, Source, check_is_not_also_a_folder, locate
from d2d_baselines.scoring.tally import Tally
from d2d_baselines.scoring.wrapped_env import Environment, WrappedEnv, is_environment
from d2d_env import InputError, Positions, Scenario
from d2d_env.channels.episodes import steps_in_trace
from d2d_env.channels.recorded import scenario_for
from d2d_env.channels.source import DropSource, as_traces
from d2d_env.errors import warn
from d2d_env.scenario.presets import ScenarioLike

OnProgress = Callable[[float, str], None]  # Takes the share done and the next method's label.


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

    Pass the training environment, as in `evaluate(policy, env)`. The policy then receives `env`'s
    observations, and returns actions for `env.step`. `env` is left unchanged.

    Args:
        policy: A function of the observations, a Stable-Baselines3 model, or "file.py:name". If no
            environment is passed, the policy's `make_env(scenario)` creates one, or a `Policy`'s
            attributes describe one. A built-in name or a saved folder plays the scenario without
            `env`'s wrappers and options. You can also pass a method that sets the powers directly:
            a centralised method's name, an `allocator`, or a file of powers for `gains`.
        scenario: Our parallel, batch or Gymnasium environment, or our `VecEnv`, under any wrappers
            in this process. Or a preset's name, the path of a scenario file, or a `Scenario`. By
            default, the scenario from which `gains` were exported, or otherwise "paper".
        n_drops: How many drops: by default 1,000, or all of `gains`.
        seed: The seed of the drops.
        gains: Your own drops: linear, (drops, K, tx, rx), or traces (drops, slots, K, tx, rx).
        positions: Your own layouts.
        stream: Tune on "validation", and keep the default for the numbers that you report. To score
            a policy on the gains or positions that it was trained on, you must pass "training".
        objective: "ee" or "rate". It ranks the results, and is what the optimum and any rule with
            an objective maximise. By default the environment's objective, or otherwise "ee".
        max_cycles: The steps in an episode, or a delivery's deadline. By default it is taken from
            the scenario or environment. In the game, an environment's default is at least 20 steps.
        check_knows: False skips the replay that tests what a policy knows, and reports "unchecked".

    Returns:
        The `Result`, with each metric and its 95% interval. With an environment, `learner_ee`,
        `learner_regret` and `learner_outage` are means over the UEs that the policy played.

    Notes:
        - A policy's `reset()`, if it has one, is called as each episode starts. If the policy's
          second argument is named `infos` or `info`, it also receives the infos. The policy may
          query `env`, for example for action masks.
        - A vector or batch environment plays many drops at once, and is the quickest.
        - The last 10 steps are scored. If the gains change, regret and the solvers use each step's
          true gains.
        - A model takes its likeliest action, and a recurrent model keeps its state. A `MaskablePPO`
          gets `env`'s masks. A model is refused if the spaces, normalisation, role, `guard` or
          `levels` differ from those in its training.
        - A wrapper is refused if it runs our environment in another process, ends episodes early,
          chooses its own drops or scenario, is turn-based (AEC), or steps with TensorDicts.
        - The running statistics of `VecNormalize` and `NormalizeObservation` are frozen during
          scoring. If they are still empty, they keep updating, with a warning. Statistics in a
          wrapper of your own keep updating with no warning.
        - A wrapper gets a seed at each reset, unless it is a `VecEnv`. During scoring, each wrapper
          works on a `deepcopy` of its attributes, except for any that cannot be copied. `Monitor`
          and `VecMonitor` write nothing.
        - The policy is not copied. After it is scored, it plays a few more episodes so that we can
          check what it knows.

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
        policies: A list of policies as `evaluate` takes them, or a dict of them by label.
        scenario: Our parallel, batch or Gymnasium environment, or our `VecEnv`, under any wrappers
            in this process. Or a preset's name, the path of a scenario file, or a `Scenario`. By
            default, the scenario from which `gains` were exported, or otherwise "paper".
        n_drops: How many drops: by default 1,000, or all of `gains`.
        seed: The seed of the drops.
        gains: Your own drops: linear, (drops, K, tx, rx), or traces (drops, slots, K, tx, rx).
        positions: Your own layouts.
        stream: Tune on "validation", and keep the default for the numbers that you report. To score
            a policy on the gains or positions that it was trained on, you must pass "training".
        objective: "ee" or "rate". It ranks the results, and is what the optimum and any rule with
            an objective maximise. By default the environment's objective, or otherwise "ee".
        max_cycles: The steps in an episode, or a delivery's deadline. By default it is taken from
            the scenario or environment. In the game, an environment's default is at least 20 steps.
        check_knows: False skips the replay that tests what a policy knows, and reports "unchecked".

    Returns:
        Each policy's `Result`, by its name or label. If "optimum" is one of the policies, every
        result has `gap_closed`.

    Examples:
        >>> results = d2d_baselines.compare(["ppo-team", "dinkelbach"], "paper", n_drops=100)
        >>> results["ppo-team"].minus(results["dinkelbach"], "network_ee").low > 0
        True
    """
    policies_by_label = policies if isinstance(policies, Mapping) else _by_name(policies)
    for policy in policies_by_label.values():
        check_is_not_also_a_folder(policy)

    source, objective, env = what_to_play(scenario, gains, positions, objective, max_cycles)
    drop_set = DropSet(source, seed, stream)
    benchmark = benchmark_on(drop_set, objective)
    n_drops = drop_set.count_drops(n_drops)
    results = score(policies_by_label, benchmark, n_drops, check_knows=check_knows, env=env)

    for result in results.values():
        for doubt in result.doubts:
            warn(doubt)
    return results


def _by_name(policies: Iterable[PolicyLike]) -> dict[str, PolicyLike]:
    is_single = isinstance(policies, str | os.PathLike)
    listed = [cast(PolicyLike, policies)] if is_single else list(policies)
    by_name = {locate(policy).name: policy for policy in listed}
    if len(by_name) < len(listed):
        raise InputError("Two policies have the same name. Pass a dict of name to policy.")
    return by_name


def what_to_play(
    scenario_or_env: ScenarioLike | Environment | None,
    gains: ArrayLike | None,
    positions: Positions | None,
    objective: str | None,
    max_cycles: int | None,
) -> tuple[DropSource, str, WrappedEnv | None]:
    """Return the drops, the objective and any environment, from the arguments of `evaluate`.

    An argument that is left out takes the environment's value.
    """
    env = None
    if is_environment(scenario_or_env):
        env = WrappedEnv(scenario_or_env)
        scenario = env.scenario
        if gains is None and positions is None:
            gains, positions = env.own_data()
        if max_cycles is None:
            max_cycles = _steps_to_score(scenario, gains)
    elif callable(scenario_or_env):
        name = name_of_callable(scenario_or_env)
        raise InputError(f"{name} is no environment or scenario. If it makes one, call it first.")
    else:
        scenario = scenario_for(cast(ScenarioLike | None, scenario_or_env), gains)

    if max_cycles not in (None, scenario.max_cycles):
        scenario = scenario.replace(max_cycles=max_cycles)
    if objective is None:
        objective = env.simulator.options.effective_objective if env else "ee"
    source = DropSource(scenario, gains, positions)
    source.check_is_played_whole()
    return source, objective, env


def _steps_to_score(scenario: Scenario, gains: ArrayLike | None) -> int:
    """Return the environment's episode length, extended if policies need longer to settle."""
    n_steps = BENCHMARKS[scenario.task].least_steps or 0
    n_slots = 1 if gains is None else as_traces(gains).shape[1]
    if n_slots > 1:  # A trace cannot go on past its end.
        n_steps = min(n_steps, steps_in_trace(n_slots, scenario.pilots))
    return max(n_steps, scenario.max_cycles)


def score(
    policies: Mapping[str, PolicyLike],
    benchmark: Benchmark,
    n_drops: int,
    on_progress: OnProgress | None = None,
    check_knows: bool = True,
    env: WrappedEnv | None = None,
    varies_cap: bool = False,
) -> dict[str, Result]:
    """Return each policy's `Result` on the benchmark's first `n_drops` drops, by label.

    Set `varies_cap` if these scores will be compared with scores under other caps, as in a sweep.
    """

    def start_tally(label: str, source: Source) -> Tally:
        tally = Tally(label, resolve(source, benchmark, env), benchmark, n_drops)
        if varies_cap and tally.method.is_tied_to_a_cap:
            tally.cautions.append(CAP_MAY_DIFFER)
        return tally

    listed = [start_tally(label, locate(policy)) for label, policy in policies.items()]
    solvers = {tally.method.source.name: tally for tally in listed if tally.is_solver}

    # Scores are ratios to a solver's score, so some solvers run even if they are not listed.
    all_tallies = list(listed)
    for name in benchmark.required_solvers(benchmark.objective):
        if name not in solvers:
            solvers[name] = start_tally(name, Source("solver", name))
            all_tallies.append(solvers[name])

    try:
        unsettled_regrets = _play_all(all_tallies, benchmark, n_drops, env, on_progress)
    except MemoryError:
        raise InputError(
            f"Scoring {n_drops:,} drops ran out of memory. Lower n_drops, n_pairs or n_channels."
        ) from None

    references = {name: tally.per_drop for name, tally in solvers.items()}
    return {
        tally.label: tally.result(references, unsettled_regrets, check_knows) for tally in listed
    }


def _play_all(
    tallies: list[Tally],
    benchmark: Benchmark,
    n_drops: int,
    env: WrappedEnv | None,
    on_progress: OnProgress | None,
) -> list[float]:
    """Add each chunk of drops to each tally, and return the regrets of the uncertified drops."""
    # The solvers go last, so that on a first run their code has time to finish compiling.
    tallies = sorted(tallies, key=lambda tally: tally.is_solver)

    # With an environment, every method's `learner_` metrics cover the UEs that learn in it. Playing
    # a policy in that environment reveals which UEs learn, so such a policy goes first.
    learners: tuple[str, ...] = ()
    first_tally_in_env = None
    if env:
        tallies.sort(key=lambda tally: tally.method.env is not env)
        if tallies[0].method.env is env:
            first_tally_in_env = tallies[0]
        else:
            learners = env.learners_in(first_observations(env, benchmark.drop_set))

    unsettled_regrets: list[float] = []
    for chunk in benchmark.drop_set.chunks(n_drops):
        for position, tally in enumerate(tallies):
            if on_progress:
                n_done = chunk.first_drop + len(chunk) * position / len(tallies)
                on_progress(n_done / n_drops, tally.label)
            tally.add(chunk, learners)
            if tally is first_tally_in_env:
                learners = tally.learners
        unsettled_regrets += benchmark.unsettled_regrets(chunk).tolist()
    return unsettled_regrets

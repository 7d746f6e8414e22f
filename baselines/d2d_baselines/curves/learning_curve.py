"""`LearningCurve`: scores any training loop on validation drops, and saves each point at once."""

import contextlib
import os
import weakref
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from d2d_baselines.curves.curve import Curve, reference_means
from d2d_baselines.policies.base import describe_differences
from d2d_baselines.policies.trained.folder import CURVE_FILE
from d2d_baselines.scoring.benchmark import benchmark_on
from d2d_baselines.scoring.drop_set import DropSet
from d2d_baselines.scoring.evaluation import score, what_to_play
from d2d_baselines.scoring.result import Result
from d2d_baselines.scoring.source import PolicyLike, locate
from d2d_baselines.scoring.wrapped_env import Environment, WrappedEnv
from d2d_env import InputError, Positions, Scenario
from d2d_env.errors import check_count, check_steps, warn
from d2d_env.files.output import Output, check_folder, claim_file
from d2d_env.scenario.presets import ScenarioLike

_SAME_FOR_EACH_POINT = ("objective", "n_drops", "data_sha256", "learners", "actions_per_step")
_CLAIMS: weakref.WeakValueDictionary[Path, "_Claim"] = weakref.WeakValueDictionary()


class _Claim:
    """A lock that stops other processes from writing a curve's file while this object exists.

    Within one process, a new claim replaces the old one, since a notebook may keep an earlier curve
    alive.
    """

    def __init__(self, path: Path) -> None:
        if earlier_claim := _CLAIMS.get(path):
            earlier_claim.release()
        exit_stack = contextlib.ExitStack()
        self.output: Output = exit_stack.enter_context(claim_file(path, "curve"))
        self.release: Any = weakref.finalize(self, exit_stack.close)
        _CLAIMS[path] = self


class LearningCurve:
    """One run's learning curve, for `d2d curves` to draw.

    Every point is scored on the same validation drops, drawn from `env`'s current scenario. Scoring
    leaves `env` unchanged, so you can pass the training environment, even in the middle of an
    episode. The policy is not copied, so if it has a memory, add points only between episodes.

    Args:
        folder: Where `curve.json` is kept. Each seed needs its own folder. An existing curve is
            continued. From the first `add` until this object is deleted, other processes cannot
            write the curve. In this process, only the folder's newest `LearningCurve` can write.
        env: The environment in which the policy learns, or a scenario, as for `evaluate`.
        n_drops: The number of drops. By default, enough for about 2,000 UEs, as in `d2d train`.
        actions_per_step: The number of single-UE actions in one of your steps. By default, the
            number of UEs that act in one copy of `env`, or in one row of a vector environment: 8
            for `parallel_env("paper")`, and 1 for `make_vec_env` and `D2D/Pair-v0`.
        max_cycles: The steps in a scored episode, as for `evaluate`.
        gains: Your own validation drops, as for `evaluate`. By default `env`'s gains are used, and
            the curve is then labelled as scored on training data.
        positions: Your own validation layouts.
        objective: "ee" or "rate". By default the environment's.
        resume: Whether the run resumes from a checkpoint before the curve's end. The points after
            that checkpoint are then replaced. Otherwise, a decreasing step count is an error.

    Notes:
        Each point is written at once, so a killed run keeps its curve. To resume from a checkpoint
        in Stable-Baselines3, pass `reset_num_timesteps=False` to `learn` as well as `resume=True`
        here.

    Examples:
        >>> env = d2d_env.parallel_env("paper")
        >>> curve = d2d_baselines.LearningCurve("runs/mine/seed0", env, n_drops=5)
        >>> def policy(observations):
        ...     return {agent: np.zeros(env.action_space(agent).shape) for agent in observations}
        >>> curve.add(0, policy)["learner_regret"].mean > 0
        True
    """

    def __init__(
        self,
        folder: str | os.PathLike[str],
        env: Environment | ScenarioLike,
        n_drops: int | None = None,
        *,
        actions_per_step: int | None = None,
        max_cycles: int | None = None,
        gains: ArrayLike | None = None,
        positions: Positions | None = None,
        objective: str | None = None,
        resume: bool = False,
    ) -> None:
        check_folder(Path(folder))
        self.path = Path(folder).resolve() / CURVE_FILE
        self._may_go_back = resume

        source, objective, self._env = what_to_play(env, gains, positions, objective, max_cycles)
        drop_set = DropSet(source, seed=0, stream="validation", may_be_training_data=True)
        self._benchmark = benchmark_on(drop_set, objective)
        if n_drops is None:
            self._n_drops = drop_set.count_validation_drops()
        else:
            self._n_drops = drop_set.count_drops(n_drops)

        if actions_per_step is not None:
            actions_per_step = check_count("actions_per_step", actions_per_step)
        self._actions_per_step = actions_per_step
        self._has_warned = False
        self._checked_result: Result | None = None  # The only result whose `knows` was checked.
        self._claim: _Claim | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_claim": None}  # A lock cannot move to another process.

    def add(self, steps: int, policy: PolicyLike) -> Result:
        """Score the policy as it is now, and add that point to the file.

        Args:
            steps: The number of training steps so far. If the last point has the same number, it is
                replaced.
            policy: Anything that `evaluate` takes.

        Returns:
            The policy's `Result` on the validation drops. What the policy knows is checked only at
            the first point after step 0.
        """
        steps = check_steps("steps", steps, minimum=0)
        output = self._claimed_output()
        stored = Curve.load(self.path) if self.path.exists() else None
        if stored:
            self._check_goes_forward(stored, steps)

        check_knows = steps > 0 and self._checked_result is None
        result = self._score(policy, check_knows)
        if check_knows:
            self._checked_result = result

        curve = self._make_empty_curve(result)
        earlier_points = []
        if stored:
            self._check_same_run(stored, curve)
            earlier_points = [point for point in stored.points if point["steps"] < steps]
        means = {name: estimate.mean for name, estimate in result.metrics.items()}
        curve = replace(curve, points=[*earlier_points, {"steps": steps, **means}])
        output.replace(CURVE_FILE, curve.as_text())
        self._may_go_back = False

        if steps > 0:  # At step 0, a warning that the policy is untrained would be useless.
            self._warn_once(result)
        return result

    def _claimed_output(self) -> Output:
        if self._claim is None:
            self._claim = _Claim(self.path)
        if not self._claim.release.alive:
            raise InputError(
                f"A newer LearningCurve writes {self.path} now. Give each run a folder of its own."
            )
        return self._claim.output

    def _check_goes_forward(self, stored: Curve, steps: int) -> None:
        last_steps = stored.points[-1]["steps"]
        may_go_back = self._may_go_back and steps > 0  # Step 0 would erase the whole curve.
        if steps < last_steps and not may_go_back:
            raise InputError(
                f"{self.path} has a point at {last_steps:,} steps, which is after {steps:,}. For a "
                "new run, choose another folder or delete that file. To go on from an earlier "
                "checkpoint, pass resume=True, and count on from its steps: in Stable-Baselines3, "
                "with reset_num_timesteps=False."
            )

    def _warn_once(self, result: Result) -> None:
        """Warn at the first point that has notes. Ignore drift, which is normal in training."""
        if self._has_warned:
            return
        for note in result.notes_on_play:
            self._has_warned = True
            warn(f"{result.name} {note}")

    def _score(self, policy: PolicyLike, check_knows: bool) -> Result:
        # Build a new `WrappedEnv` each time, since a reset may have created new wrappers.
        env = WrappedEnv(self._env.outermost) if self._env else None
        name = locate(policy).name
        results = score(
            {name: policy}, self._benchmark, self._n_drops, check_knows=check_knows, env=env
        )
        return results[name]

    def _make_empty_curve(self, result: Result) -> Curve:
        """Return the curve to which this result belongs, without any points."""
        checked = self._checked_result or result
        return Curve(
            scenario=self._benchmark.scenario,
            objective=self._benchmark.objective,
            n_drops=self._n_drops,
            data_sha256=self._benchmark.drop_set.source.digest(),
            learners=result.learners,
            options=self._options(result),
            knows=checked.knows,
            knows_check=checked.knows_check,
            actions_per_step=self._actions_per_step or self._default_actions_per_step(result),
            reference=reference_means(result, self._benchmark.scenario),
            caution=result.caution,
        )

    def _options(self, result: Result) -> dict[str, Any]:
        guard = "feasible" if result.feasible_guard else result.guard
        if not self._env:
            return {"others": None, "guard": guard, "levels": None, "version": 0}
        levels = self._env.simulator.action_options.levels
        has_others = 0 < len(result.learners) < self._env.scenario.n_ues
        return {
            "others": self._env.others if has_others else None,
            "guard": guard,
            "levels": list(levels) if isinstance(levels, tuple) else levels,
            "version": self._env.simulator.version.number,
        }

    def _default_actions_per_step(self, result: Result) -> float:
        """Return how many UEs act in one copy of `env`, or in one row of a vector environment."""
        if not (self._env and result.learners):
            raise InputError(
                "Nothing shows how many UEs act in one of your steps. Pass actions_per_step= to "
                "LearningCurve."
            )
        n_rows = getattr(self._env.outermost, "num_envs", self._env.n_copies)
        return len(result.learners) * self._env.n_copies / n_rows

    def _check_same_run(self, stored: Curve, new: Curve) -> None:
        if difference := _first_difference(stored, new):
            raise InputError(
                f"{self.path} holds a curve that differs from this one: {difference}. Choose "
                "another folder, or pass what it had."
            )


def _first_difference(stored: Curve, new: Curve) -> str:
    """Say how a new point's run differs from the stored run, or return ""."""
    every_field = tuple(Scenario.model_fields)
    if scenario_difference := describe_differences(stored.scenario, new.scenario, every_field):
        return scenario_difference

    stored_values = vars(stored) | stored.options
    new_values = vars(new) | new.options
    for name in (*_SAME_FOR_EACH_POINT, *new.options):
        if new_values[name] != stored_values[name]:
            return f"{name} is {new_values[name]!s:.40} here but {stored_values[name]!s:.40} there"
    return ""

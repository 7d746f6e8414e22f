"""One training run in one folder: set it up, learn, keep logs and checkpoints, save the policy."""

import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from d2d_baselines.curves.curve import Curve, curve_of_our_learner, reference_means, reference_name
from d2d_baselines.dependencies import Dependencies
from d2d_baselines.policies.trained.folder import CHECKPOINT_FILE, SavedPolicy, policy_files
from d2d_baselines.policies.trained.players import Learners
from d2d_baselines.policies.trained.trained_policy import TrainedPolicy
from d2d_baselines.policies.trained.training_data import TrainingData
from d2d_baselines.scoring.benchmark import Benchmark, benchmark_on
from d2d_baselines.scoring.drop_set import DropSet
from d2d_baselines.scoring.evaluation import score
from d2d_baselines.versions import installed_versions
from d2d_env import InputError, Positions
from d2d_env.channels.recorded import check_may_train_on
from d2d_env.channels.source import DropSource
from d2d_env.files.output import Output, claim_folder
from d2d_env.scenario.presets import ScenarioLike
from d2d_env.scenario.unused import refuse_unused
from d2d_train.apg import ApgTrainer
from d2d_train.checkpoint import Checkpoint
from d2d_train.logs import RunLogs
from d2d_train.process_state import one_thread, restoring_global_generators
from d2d_train.resuming import check_same_inputs, check_same_options, load_unfinished_run
from d2d_train.settings import TrainingSettings
from d2d_train.settings_checks import check_settings_fit
from d2d_train.trainer import ModelFreeTrainer

ProgressCallback = Callable[[int, int, dict[str, float]], None]
Trainer = ModelFreeTrainer | ApgTrainer

_N_REPORTS = 25  # About how many times a run validates its policy and saves a checkpoint.
_LOGGED_METRIC_SUFFIXES = ("_ratio", "_share", "sum_rate", "_regret", "_outage", "_ee")


def train(
    out: str | os.PathLike[str],
    scenario: ScenarioLike | None = None,
    *,
    resume: bool = False,
    gains: ArrayLike | None = None,
    positions: Positions | None = None,
    command: str | None = None,
    on_progress: ProgressCallback | None = None,
    **settings: Any,
) -> Path:
    """Train agents with our own learner.

    Args:
        out: The folder for the weights, the log and the checkpoints.
        scenario: The default is the scenario saved with exported `gains`, or otherwise "paper".
        resume: Whether to continue an unfinished run in `out`. The scenario and settings then
            default to that run's values.
        gains: Your own drops, as for `batch_env`.
        positions: Your own layouts.
        command: The command that started the run, which is recorded with the weights.
        on_progress: Called with the steps done, the total steps, and the latest validation scores.
        **settings: Fields of `TrainingSettings`.

    Returns:
        The folder's path, for `make_policy` and `evaluate`.

    Notes:
        - A resumed run of PPO or apg ends with the same weights as an uninterrupted run. SAC and
          TD3 refill their replay buffers, so their weights differ.
        - A finished run is never overwritten.
        - The same seed gives the same weights on the same kind of machine and library versions.
        - The learning curve, `curve.json`, is measured on a few hundred validation drops, or fewer
          in a large scenario. With your own data, it is measured on the data used for training.
        - `progress.csv` has the same points. If it is edited during the run, or a spreadsheet holds
          it open on Windows, the log continues in `progress-latest.csv`.
    """
    with claim_folder(Path(out), "run") as output:
        unfinished = load_unfinished_run(output, resume=resume)
        if unfinished:
            scenario = unfinished.scenario_to_resume(scenario)
            settings = dict(unfinished.settings) | settings

        source = DropSource(scenario, gains, positions)
        if not unfinished:
            check_may_train_on(gains)
            source.check_is_played_whole()

        full_settings = _complete_settings(TrainingSettings(**settings), source)
        if not unfinished:  # A resumed run keeps its settings, even those that have no effect.
            refuse_unused(settings, full_settings.unused(source.scenario.task))

        with one_thread(), restoring_global_generators():
            trainer = _make_trainer(source, full_settings)
            validation = _make_validation_benchmark(source, full_settings)
            dependencies = _find_dependencies(source, full_settings)
            run = _new_run(source, full_settings, dependencies, command)

            if unfinished:
                check_same_options(output.folder, unfinished, run)
                check_same_inputs(output.folder, unfinished, dependencies)
                run = unfinished
                run.inputs = dependencies.checksums
                trainer.restore(run.tensors)

            _learn(output, trainer, validation, run, on_progress)

        _save_policy(output, trainer.policy, source, run)
        (output.folder / CHECKPOINT_FILE).unlink()
    return Path(out)


def _complete_settings(requested: TrainingSettings, source: DropSource) -> TrainingSettings:
    """Return the settings with their defaults filled in. Raise if they do not fit these drops."""
    scenario = source.scenario
    settings = requested.completed(scenario.task, scenario.max_cycles)
    check_settings_fit(settings, scenario.task)

    # An episode cannot outlast a recorded trace of gains.
    trace_steps = source.max_steps
    if trace_steps is None or settings["episode_steps"] <= trace_steps:
        return settings
    if requested.episode_steps:
        raise InputError(
            f"Each trace lasts for {trace_steps} steps. Set episode_steps to at most that."
        )
    return settings.replace(episode_steps=trace_steps)


def _make_trainer(source: DropSource, settings: TrainingSettings) -> Trainer:
    if settings.algo == "apg":
        return ApgTrainer(source, settings)
    return ModelFreeTrainer(source, settings)


def _make_validation_benchmark(source: DropSource, settings: TrainingSettings) -> Benchmark:
    drops = DropSet(source, seed=0, stream="validation")
    return benchmark_on(drops, settings.scored_objective(source.scenario.task))


def _find_dependencies(source: DropSource, settings: TrainingSettings) -> Dependencies:
    """Return the code and files that the run reads. Resuming requires them to be unchanged."""
    dependencies = Dependencies()
    if source.traces is None:  # Recorded gains need no channel model.
        dependencies.add_models(source.scenario)
    dependencies.add_training(dict(settings), source.scenario)
    return dependencies


def _new_run(
    source: DropSource, settings: TrainingSettings, dependencies: Dependencies, command: str | None
) -> Checkpoint:
    """Return the state of a run that has not yet played a round."""
    return Checkpoint(
        scenario=source.scenario,
        settings=settings,
        data_digest=source.digest(),
        command=command,
        n_rounds_done=0,
        progress=[],
        tensors={},
        inputs=dependencies.checksums,
    )


def _learn(
    output: Output,
    trainer: Trainer,
    validation: Benchmark,
    run: Checkpoint,
    on_progress: ProgressCallback | None,
) -> None:
    """Play the run's remaining rounds. At intervals, validate, save a checkpoint and log."""
    seconds_before_resuming = run.progress[-1]["seconds"] if run.progress else 0.0
    started_s = time.monotonic() - seconds_before_resuming
    total_steps = trainer.n_rounds * trainer.steps_per_round
    rounds_between_reports = max(1, trainer.n_rounds // _N_REPORTS)

    def validate_and_save_checkpoint() -> None:
        steps = run.n_rounds_done * trainer.steps_per_round
        seconds = round(time.monotonic() - started_s, 1)
        scores = _validation_scores(trainer.policy, validation)
        run.progress.append({"steps": steps, "seconds": seconds, **scores})
        run.tensors = trainer.tensors()
        output.replace(CHECKPOINT_FILE, run.as_bytes())

    if not run.progress:  # The log starts with the scores of the untrained policy.
        validate_and_save_checkpoint()
    logs = RunLogs(output, _learning_curve(run, validation))
    logs.write(run.progress)

    while run.n_rounds_done < trainer.n_rounds:
        run.n_rounds_done += 1
        trainer.play_round(run.n_rounds_done)

        # Count back from the end, so that the last round is always validated and logged.
        rounds_left = trainer.n_rounds - run.n_rounds_done
        if rounds_left % rounds_between_reports == 0:
            validate_and_save_checkpoint()
            logs.write(run.progress)

        if on_progress:
            steps_done = run.n_rounds_done * trainer.steps_per_round
            on_progress(steps_done, total_steps, run.progress[-1])


def _learning_curve(run: Checkpoint, validation: Benchmark) -> Curve:
    """Return the run's curve so far, with the reference solver's scores on the same drops."""
    solver = reference_name(run.scenario, validation.objective)
    n_drops = validation.drop_set.count_validation_drops()
    (result,) = score({solver: solver}, validation, n_drops).values()
    return curve_of_our_learner(
        scenario=run.scenario,
        settings=run.settings.recorded(),
        data_sha256=run.data_digest,
        n_drops=n_drops,
        reference=reference_means(result, run.scenario),
        points=run.progress,
    )


def _validation_scores(policy: TrainedPolicy, validation: Benchmark) -> dict[str, float]:
    """Score the policy on the validation drops, and return the mean of each logged metric."""
    policy.reseed(0)
    n_drops = validation.drop_set.count_validation_drops()
    (result,) = score({"": policy}, validation, n_drops).values()
    return {
        name: estimate.mean
        for name, estimate in result.metrics.items()
        if name.endswith(_LOGGED_METRIC_SUFFIXES) or name == result.ranked_by
    }


def _save_policy(
    output: Output, policy: TrainedPolicy, source: DropSource, run: Checkpoint
) -> None:
    """Write the trained policy to the run's folder, with a record of how it was made."""
    settings = run.settings
    training = {
        "command": run.command,
        "settings": settings.recorded(),
        **TrainingData.of(source).stored(),
        "inputs": run.inputs,
        "versions": installed_versions("torch", "stable-baselines3", "gymnasium"),
    }
    if settings.role == "all":
        learners = Learners()
    else:
        learners = Learners(settings.role, others=settings.others)

    saved = SavedPolicy(source.scenario, policy.players, learners, training)
    output.write(policy_files(saved))

"""`train`: one run in one folder, with its logs, its checkpoint and at last its policy."""

import os
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from d2d_baselines.dependencies import Dependencies
from d2d_baselines.policies.trained import folder as files
from d2d_baselines.policies.trained.network import Learners, TrainedPolicy
from d2d_baselines.policies.trained.training_data import TrainingData
from d2d_baselines.scoring.benchmark import Benchmark, benchmark_on
from d2d_baselines.scoring.drop_set import DropSet
from d2d_baselines.scoring.evaluation import score
from d2d_baselines.versions import installed_versions
from d2d_env import InputError, Positions
from d2d_env.channels.recorded import check_may_train_on
from d2d_env.channels.source import DropSource
from d2d_env.errors import warn
from d2d_env.files.output import Output, claim_folder
from d2d_env.scenario.presets import ScenarioLike
from d2d_env.scenario.unused import refuse_unused
from d2d_train.apg import ApgTrainer
from d2d_train.checkpoint import Checkpoint
from d2d_train.logs import TensorBoardLog, write_progress
from d2d_train.process_state import one_thread, same_random_numbers_afterwards
from d2d_train.settings import TrainingSettings
from d2d_train.trainer import ModelFreeTrainer

ProgressCallback = Callable[[int, int, dict[str, float]], None]
Trainer = ModelFreeTrainer | ApgTrainer
_N_REPORTS = 25
_LOGGED = ("_ratio", "_share", "sum_rate", "_regret", "_outage", "_ee")


def _open_run(output: Output, resume: bool) -> Checkpoint | None:
    out = output.folder
    saved = None
    if (out / files.CHECKPOINT_FILE).exists():
        saved = Checkpoint.load(out / files.CHECKPOINT_FILE)
        output.check_may_write([files.WEIGHTS_FILE, files.DESCRIPTION_FILE])
    if (out / files.DESCRIPTION_FILE).exists():
        raise InputError(f"{out} holds a finished run, which is kept. Choose another folder.")
    if saved is None:
        output.check_is_empty()
    elif not resume:
        raise InputError(f"{out} holds an unfinished run. Add --resume, or change folder.")
    return saved


def _check_same_run(out: Path, saved: Checkpoint, asked: Checkpoint) -> None:
    for part in ("scenario", "settings"):
        old, new = (getattr(run, part).model_dump(mode="json") for run in (saved, asked))
        for name in old:
            if old[name] != new[name]:
                raise InputError(
                    f"{out} was started with {name} = {old[name]!r}, not {new[name]!r}. Resume it "
                    "with the same options, or choose another folder."
                )
    if saved.data_digest != asked.data_digest:
        raise InputError(f"{out} was started on other gains or positions. Give the same ones.")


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
        scenario: By default that of exported `gains`, or else "paper".
        resume: Whether an unfinished run in `out` carries on, with its own scenario and settings by
            default.
        gains: Your own drops, as for `batch_env`.
        positions: Your own layouts.
        command: Recorded with the weights, as how they were made.
        on_progress: Called with the steps done, the steps in all, and the latest validation scores.
        **settings: Fields of `TrainingSettings`.

    Returns:
        The folder's path, for `make_policy` and `evaluate`.

    Notes:
        - A resumed run of PPO or apg ends with the same weights as an unbroken one. SAC and TD3
          refill their replay buffers, so theirs differ.
        - A finished run is never overwritten.
        - The same seed gives the same weights on the same kind of machine and library versions.
        - The log is of a few hundred validation drops, or fewer in a large scenario. With
          your own data, it is of that data, and so not held out. If `progress.csv` is edited
          meanwhile, or a spreadsheet holds it open on Windows, the log goes on in
          `progress-latest.csv`, which d2d then reads.
    """
    with claim_folder(Path(out), "run") as output:
        saved = _open_run(output, resume)
        if saved:
            scenario, settings = saved.scenario_to_resume(scenario), dict(saved.settings) | settings
        source = DropSource(scenario, gains, positions)
        if not saved:
            check_may_train_on(gains)
            source.check_is_played_whole()
        _train(output, source, settings, saved, command, on_progress)
    return Path(out)


def _settings_for(source: DropSource, asked: TrainingSettings) -> TrainingSettings:
    """Return the settings with their defaults, once they are seen to fit these drops."""
    chosen = asked.completed(source.scenario.task, source.scenario.max_cycles)
    chosen.check_fits(source.scenario.task)
    if source.most_steps is None or chosen["episode_steps"] <= source.most_steps:
        return chosen
    if asked.episode_steps:
        raise InputError(
            f"Each trace lasts for {source.most_steps} steps. Set episode_steps to at most that."
        )
    return chosen.replace(episode_steps=source.most_steps)


def _train(
    output: Output,
    source: DropSource,
    settings: dict[str, Any],
    saved: Checkpoint | None,
    command: str | None,
    on_progress: ProgressCallback | None,
) -> None:
    out = output.folder
    chosen = _settings_for(source, TrainingSettings(**settings))
    if not saved:  # A stored run goes on with whatever it holds.
        refuse_unused(settings, chosen.unused(source.scenario.task))
    with one_thread(), same_random_numbers_afterwards():
        trainer = (ApgTrainer if chosen.algo == "apg" else ModelFreeTrainer)(source, chosen)
        validation_drops = DropSet(source, seed=0, stream="validation")
        validation = benchmark_on(validation_drops, chosen.aim(source.scenario.task))
        needs = Dependencies()
        if source.traces is None:
            needs.add_models(source.scenario)
        needs.add_training(dict(chosen), source.scenario)
        run = Checkpoint(
            scenario=source.scenario,
            settings=chosen,
            data_digest=source.digest(),
            command=command,
            n_rounds_done=0,
            progress=[],
            tensors={},
            inputs=needs.checksums,
        )
        if saved:
            _check_same_run(out, saved, run)
            fix = "Restore it, or choose another folder."
            if ours := needs.check_unchanged(saved.inputs, f"the run in {out}", fix):
                warn(f"{out} was started with another {' and '.join(ours)}. Its end may differ.")
            run = replace(saved, inputs=run.inputs)
            trainer.restore(saved.tensors)
        _learn(output, trainer, validation, run, on_progress)
    training = {
        "command": run.command,
        "settings": chosen.recorded(),
        **TrainingData.of(source).stored(),
        "inputs": run.inputs,
        "versions": installed_versions("torch", "stable-baselines3", "gymnasium"),
    }
    learners = Learners() if chosen.role == "all" else Learners(chosen.role, None, chosen.others)
    policy = files.SavedPolicy(source.scenario, trainer.policy.players, learners, training)
    output.write(files.policy_files(policy))
    (out / files.CHECKPOINT_FILE).unlink()


def _validate(policy: TrainedPolicy, validation: Benchmark) -> dict[str, float]:
    """Return the means that a run logs."""
    policy.reseed(0)
    result = score({"": policy}, validation, validation.drop_set.count_validation_drops())[""]
    return {
        name: estimate.mean
        for name, estimate in result.metrics.items()
        if name.endswith(_LOGGED) or name == result.ranked_by
    }


def _learn(
    out: Output,
    trainer: Trainer,
    validation: Benchmark,
    run: Checkpoint,
    notify: ProgressCallback | None,
) -> None:
    started_s = time.monotonic() - (run.progress[-1]["seconds"] if run.progress else 0.0)

    def report() -> None:
        steps = run.n_rounds_done * trainer.steps_per_round
        row = {"steps": steps, "seconds": round(time.monotonic() - started_s, 1)}
        run.progress.append(row | _validate(trainer.policy, validation))
        run.tensors = trainer.tensors()
        out.replace(files.CHECKPOINT_FILE, run.as_bytes())

    def publish() -> None:
        write_progress(out, run.progress)
        board.add(run.progress[-1])

    if not run.progress:
        report()
    board = TensorBoardLog(out.folder / "tensorboard")
    publish()
    while run.n_rounds_done < trainer.n_rounds:
        run.n_rounds_done += 1
        trainer.play_round(run.n_rounds_done)
        rounds_left = trainer.n_rounds - run.n_rounds_done
        if rounds_left % max(1, trainer.n_rounds // _N_REPORTS) == 0:
            report()
            publish()
        if notify:
            per_round = trainer.steps_per_round
            notify(run.n_rounds_done * per_round, trainer.n_rounds * per_round, run.progress[-1])

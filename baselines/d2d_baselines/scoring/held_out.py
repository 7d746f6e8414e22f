"""Whether a policy would be scored on recorded drops that it learnt on."""

from typing import Any

from d2d_baselines.policies.other_version import unconverted
from d2d_baselines.policies.rules import Rule
from d2d_baselines.policies.trained.trained_policy import TrainedPolicy
from d2d_baselines.policies.trained.training_data import TrainingData
from d2d_baselines.scoring.drop_set import DropSet
from d2d_baselines.scoring.model_check import held_environment
from d2d_baselines.scoring.predictor import is_model
from d2d_baselines.scoring.wrapped_env import WrappedEnv
from d2d_env import InputError
from d2d_env.channels.recorded import fingerprints_of
from d2d_env.game.spaces import SpaceLabel

ON_TRAINING_DATA = "was scored on data that it learnt on, so it may do worse on any other."


def training_data_caution(policy: Any, name: str, env: WrappedEnv, drop_set: DropSet) -> str:
    """Raise if the policy learnt on these drops. If the drop set allows that, return a warning."""
    original = unconverted(policy)
    if not _overlaps(_training_data_of(original, env), drop_set):
        return ""
    if drop_set.may_be_training_data:
        return ON_TRAINING_DATA

    message = (
        f"{name} learnt on drops that it would be scored on here. Score it on held-out gains or "
        'positions. For its score on the training data, pass stream="training" to evaluate, in '
        "Python."
    )
    records_its_data = isinstance(original, TrainedPolicy) or is_model(policy)
    if not records_its_data:
        message += ' If that environment is only for scoring, make it with stream="evaluation".'
    raise InputError(message)


def training_data_of_model(model: Any, env: WrappedEnv) -> TrainingData:
    """Return the data that a Stable-Baselines3 model learnt on, as far as that can be determined.

    A loaded model holds only the hash of the first data set that it learnt on.
    """
    label = SpaceLabel.read_from(model.observation_space)
    first_sha256 = label.data_sha256 if label else None
    if training_env := held_environment(model):
        return TrainingData.of(training_env.simulator.source).with_earlier_data(first_sha256)
    if label is None:
        return _training_data_of_env(env)
    if first_sha256 == env.simulator.source.digest():
        return TrainingData.of(env.simulator.source)
    return TrainingData(first_sha256)


def _training_data_of(policy: Any, env: WrappedEnv) -> TrainingData:
    if isinstance(policy, Rule):
        return TrainingData()
    if isinstance(policy, TrainedPolicy):
        return policy.training_distribution.data if policy.training_distribution else TrainingData()
    return training_data_of_model(policy, env) if is_model(policy) else _training_data_of_env(env)


def _training_data_of_env(env: WrappedEnv) -> TrainingData:
    """Guess a policy's training data: `env`'s data, if `env` has been used for training."""
    has_trained = env.simulator.stream == "training" and env.simulator.has_begun
    return TrainingData.of(env.simulator.source) if has_trained else TrainingData()


def _overlaps(training_data: TrainingData, drop_set: DropSet) -> bool:
    """Return whether any of the training data is among the drops that would be scored."""
    if training_data.sha256 is None:
        return False
    known_hashes = training_data.fingerprints | {training_data.sha256}
    source = drop_set.source
    if source.digest():
        return source.digest() in known_hashes or not known_hashes.isdisjoint(source.fingerprints())
    # These drops are generated, but the policy may have learnt on an export of the same drops.
    first_gains = drop_set.chunk(0, drop_set.chunk_size).start.gains
    return not known_hashes.isdisjoint(fingerprints_of(first_gains))

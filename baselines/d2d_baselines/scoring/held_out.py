"""Whether a policy would be scored on recorded drops that it learnt on."""

from typing import Any

from d2d_baselines.policies.other_version import unconverted
from d2d_baselines.policies.rules import Rule
from d2d_baselines.policies.trained.network import TrainedPolicy
from d2d_baselines.policies.trained.training_data import (
    TrainingData,
    fingerprints_in,
    fingerprints_of,
)
from d2d_baselines.scoring.drop_set import DropSet
from d2d_baselines.scoring.model_check import held_environment
from d2d_baselines.scoring.predictor import is_model
from d2d_baselines.scoring.wrapped_env import WrappedEnv
from d2d_env import InputError
from d2d_env.game.spaces import SpaceLabel

ON_TRAINING_DATA = "was scored on data that it learnt on, so it may do worse on any other."


def if_not_held_out(policy: Any, name: str, env: WrappedEnv, drop_set: DropSet) -> str:
    """Return words to follow the policy's name, or raise unless training data was asked for."""
    if not _is_among(_training_data_of(unconverted(policy), env), drop_set):
        return ""
    if drop_set.may_be_training_data:
        return ON_TRAINING_DATA
    raise InputError(
        f"{name} learnt on drops that it would be scored on here. Give held-out ones, as gains= or "
        'positions=. For its score on the training data, pass stream="training" to evaluate. An '
        'environment that is only for scoring needs stream="evaluation".'
    )


def _training_data_of(policy: Any, env: WrappedEnv) -> TrainingData:
    if isinstance(policy, Rule):
        return TrainingData()
    if isinstance(policy, TrainedPolicy):
        return policy.training_distribution.data if policy.training_distribution else TrainingData()
    if is_model(policy):
        if learnt_in := held_environment(policy):
            return TrainingData.of(learnt_in.simulator.source)
        if label := SpaceLabel.on(policy.observation_space):
            return TrainingData(label.data_sha256)
    # Of any other policy we know only this: the environment has played its data for training.
    has_trained = env.simulator.stream == "training" and env.simulator.has_begun
    return TrainingData.of(env.simulator.source) if has_trained else TrainingData()


def _is_among(learnt_on: TrainingData, drop_set: DropSet) -> bool:
    source = drop_set.source
    if learnt_on.sha256 is None:
        return False
    if source.digest():
        scored = fingerprints_in(source)
    else:  # It may have learnt on a copy of the scenario's own drops.
        scored = fingerprints_of(drop_set.chunk(0, drop_set.chunk_size).start.gains)
    return learnt_on.sha256 == source.digest() or not learnt_on.fingerprints.isdisjoint(scored)

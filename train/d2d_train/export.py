"""The export of a Stable-Baselines3 model to NumPy, which is checked against the model."""

from typing import Any

from stable_baselines3.common.base_class import BaseAlgorithm

from d2d_baselines.policies.base import Policy
from d2d_baselines.policies.rules import make_rule
from d2d_baselines.policies.trained.exported import ExportedPolicy
from d2d_baselines.scoring import cautions
from d2d_baselines.scoring.drop_set import DropSet
from d2d_baselines.scoring.model_check import check_model, held_environment
from d2d_baselines.scoring.wrapped_env import WrappedEnv, is_environment
from d2d_env import InputError
from d2d_env.channels.source import DropSource
from d2d_env.errors import warn
from d2d_train.export_check import check_same_powers
from d2d_train.export_contents import build_saved_policy
from d2d_train.plain_mlp import NotExportable


def as_policy(model: BaseAlgorithm, env: Any = None) -> ExportedPolicy:
    """Export a Stable-Baselines3 model to NumPy, to save it or to play it without torch.

    The export and the model are compared on a few drops, and the export is refused if their powers
    differ. Scoring needs no export: `evaluate(model, env)` takes any network and wrapper.

    Args:
        model: A PPO, A2C, SAC, TD3 or DQN with a plain `MlpPolicy`.
        env: The environment in which the model learnt, with any `VecNormalize`. The default is
            `model.get_env()`. Pass `env` if the model was loaded, or learnt in other processes.

    Returns:
        A `Policy`, whose `save(folder)` stores it. The network plays the UEs that the model plays
        in `env`, with the same guard and levels. The environment's `others` policy plays the rest.
        The export takes version 0 observations, whichever version the model learnt on.
        `make_policy` can convert it to version 1.

    Notes:
        - A model of `D2D/Pair` plays only one pair, and so does its export. For all pairs to
          share the network, pass `make_vec_env(role="pair")` as `env`.
        - A folder holds no code, so the export is refused if `env` has an `observe` function, or
          if `others` is your own code.
        - If the model learnt under a single cap, the export sends the same watts under other caps.

    Examples:
        >>> from stable_baselines3 import A2C
        >>> model = A2C("MlpPolicy", d2d_train.make_vec_env("paper")).learn(100)
        >>> d2d_baselines.evaluate(d2d_train.as_policy(model), "paper", n_drops=5).learners
        ('pair_0', 'pair_1', 'pair_2', 'pair_3', 'pair_4')
    """
    if not isinstance(model, BaseAlgorithm):
        raise InputError(
            f"as_policy takes a Stable-Baselines3 model, not {type(model).__name__}. Score any "
            "other policy with evaluate(policy, env), or give it a make_env."
        )
    if env is None:
        env = model.get_env()
    if not is_environment(env):
        raise InputError(
            "as_policy needs the environment in which the model learnt, with its wrappers. Call "
            "as_policy(model, env)."
        )

    wrapped_env = WrappedEnv(env)
    check_model(model, "The model", wrapped_env, _validation_drops(wrapped_env))
    training_env = held_environment(model)
    try:
        exported = _export_and_check(model, wrapped_env, _policy_of_other_ues(wrapped_env))
        if training_env and training_env.outermost is not env:
            _check_in_training_env(model, training_env)
    except NotExportable as reason:
        raise InputError(
            f"This model cannot be exported: {reason}. Score it with evaluate(model, env), or for "
            "--policy give it a make_env."
        ) from None

    caution = cautions.untrained_caution(model)
    if caution:
        warn(f"The model {caution}")
    return exported


def _export_and_check(
    model: BaseAlgorithm, env: WrappedEnv, others: Policy | None
) -> ExportedPolicy:
    """Return the model's export for this environment. Raise if the two send different powers."""
    exported = ExportedPolicy(build_saved_policy(model, env, others))
    check_same_powers(exported, model, env, _validation_drops(env))
    return exported


def _check_in_training_env(model: BaseAlgorithm, training_env: WrappedEnv) -> None:
    """Raise unless the model can also be exported from the environment in which it learnt.

    The training environment may have a wrapper that the `env` passed to `as_policy` lacks.
    """
    # Only the learners' powers are compared, so any rule can play the other UEs.
    any_rule = make_rule("dinkelbach", training_env.scenario, seed=0)
    _export_and_check(model, training_env, any_rule)


def _policy_of_other_ues(env: WrappedEnv) -> Policy | None:
    """Return the policy that plays the non-learning UEs, or None if the environment has none."""
    if env.view is None or env.is_central:
        return None
    return env.view.fixed_players.policy


def _validation_drops(env: WrappedEnv) -> DropSet:
    """Return the validation drops of the environment's scenario, or of its gains or positions."""
    env_source = env.simulator.source
    source = DropSource(env.scenario, env_source.gains, env_source.positions)
    return DropSet(source, seed=0, stream="validation")

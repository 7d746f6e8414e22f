"""`as_policy`: a Stable-Baselines3 model's network in NumPy, checked against the model."""

from typing import Any

from stable_baselines3.common.base_class import BaseAlgorithm

from d2d_baselines.policies.base import Policy
from d2d_baselines.policies.rules import RULES, make_rule
from d2d_baselines.policies.trained.exported import ExportedPolicy
from d2d_baselines.policies.trained.folder import SavedPolicy
from d2d_baselines.policies.trained.mlp import Mlp, PlainNetwork
from d2d_baselines.policies.trained.network import (
    FixedRule,
    Learners,
    OneAmongOthers,
    RolePlayer,
    TrainedPolicy,
)
from d2d_baselines.policies.tuning import TunedRule
from d2d_baselines.scoring import cautions
from d2d_baselines.scoring.drop_set import DropSet
from d2d_baselines.scoring.held_out import training_data_of_model
from d2d_baselines.scoring.locality import is_local_by_design
from d2d_baselines.scoring.model_check import check_model, held_environment
from d2d_baselines.scoring.wrapped_env import WrappedEnv, is_environment
from d2d_baselines.versions import installed_versions
from d2d_env import InputError, Scenario
from d2d_env.channels.source import DropSource
from d2d_env.errors import warn
from d2d_env.scenario.roles import ROLES
from d2d_train.export_check import check_same_powers
from d2d_train.plain_mlp import NotExportable, plain_mlp_of


def as_policy(model: BaseAlgorithm, env: Any = None) -> ExportedPolicy:
    """Export a Stable-Baselines3 model to NumPy, to save it or to play it without torch.

    The export plays beside the model on a few drops, and is refused if their powers differ. To
    score a model, `evaluate(model, env)` needs no export, and takes any network and wrapper.

    Args:
        model: A PPO, A2C, SAC, TD3 or DQN with a plain `MlpPolicy`.
        env: The environment in which it learnt, with any `VecNormalize`. By default the model's
            own. A loaded model needs it, and so does one that learnt in other processes.

    Returns:
        A `Policy`, whose `save(folder)` stores it. The network plays the UEs that the model plays
        in `env`, with the same guard and levels, and `env`'s `others` plays the rest. It takes
        version 0's observations, whichever the model learnt on: `make_policy` converts it.

    Notes:
        - A model of `D2D/Pair` plays one pair there, and so does its export. For all pairs to
          share the network, pass `make_vec_env(role="pair")` as `env`.
        - A folder holds no code, so `observe`, and `others` that is your own, are refused.
        - If it learnt under one cap alone, the export sends the same watts under other caps.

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
    env = model.get_env() if env is None else env
    if not is_environment(env):
        raise InputError(
            "as_policy needs the environment in which the model learnt, with its wrappers. Call "
            "as_policy(model, env)."
        )
    wrapped = WrappedEnv(env)
    check_model(model, "The model", wrapped, _drops_of(wrapped))
    learnt_in = held_environment(model)
    try:
        others = None if wrapped.view is None or wrapped.is_central else wrapped.view.fixed_players
        exported = ExportedPolicy(_as_saved(model, wrapped, others and others.policy))
        check_same_powers(exported, model, wrapped, _drops_of(wrapped))
        if learnt_in and learnt_in.outermost is not env:  # `env` may lack one of its wrappers.
            # Only the learners' powers are compared, so any rule can stand for the others.
            any_rule = make_rule("dinkelbach", learnt_in.scenario, seed=0)
            as_learnt = ExportedPolicy(_as_saved(model, learnt_in, any_rule))
            check_same_powers(as_learnt, model, learnt_in, _drops_of(learnt_in))
    except NotExportable as reason:
        raise InputError(
            f"This model cannot be exported: {reason}. Score it with evaluate(model, env), or for "
            "--policy give it a make_env."
        ) from None
    if caution := cautions.if_untrained(model):
        warn(f"The model {caution}")
    return exported


def _drops_of(env: WrappedEnv) -> DropSet:
    own = env.simulator.source
    return DropSet(DropSource(env.scenario, own.gains, own.positions), seed=0, stream="validation")


def _as_saved(model: BaseAlgorithm, env: WrappedEnv, others: Policy | None) -> SavedPolicy:
    simulator = env.simulator
    if env.is_central:
        raise NotExportable("it is one controller, and an export holds each UE's own network")
    if simulator.observation_options.observe is not None:
        raise NotExportable("it learnt with observe=, which is code")
    mlp = plain_mlp_of(model, env.normalisers)
    learners = _learners_in(env)
    met = _scenarios_met(model, env)
    players: dict[str, RolePlayer] = {}
    for role in ROLES:
        if learners.role not in (role, "all"):
            players[role] = _fixed_player(others, role)
        elif learners.ue is None:
            players[role] = _network(mlp, env, role, learners).having_learnt_in(met, role)
        else:
            network = _network(mlp, env, role, learners).having_learnt_in(met, role)
            players[role] = OneAmongOthers(learners.ue, network, _fixed_player(others, role))
    training = {
        "library": "stable-baselines3",
        "settings": {
            "algo": type(model).__name__,
            "seed": model.seed,
            "steps": model.num_timesteps,
        },
        "earlier_scenarios": [each.model_dump(mode="json") for each in met if each != env.scenario],
        **training_data_of_model(model, env).stored(),
        "versions": installed_versions("torch", "stable-baselines3", "gymnasium"),
    }
    return SavedPolicy(env.scenario, players, learners, training)


def _scenarios_met(model: BaseAlgorithm, env: WrappedEnv) -> list[Scenario]:
    """Return those of `env` and of the model's own environment, with any curriculum's."""
    envs = filter(None, (held_environment(model), env))
    met = [s for each in envs for s in (*each.simulator.earlier_scenarios, each.scenario)]
    return list(dict.fromkeys(met))


def _learners_in(env: WrappedEnv) -> Learners:
    if env.view is None or env.view.role == "all":
        return Learners()
    return Learners(env.view.role, env.view.arguments["index"], env.others)


def _network(mlp: Mlp, env: WrappedEnv, role: str, learners: Learners) -> PlainNetwork:
    simulator = env.simulator
    # Where both roles share the network, cellular UEs are padded to a pair's spaces.
    layout = simulator.version.layouts["pair" if learners.role == "all" else role]
    if layout.size != mlp.n_inputs:
        raise NotExportable("a wrapper changes the size of its observations")
    return PlainNetwork(
        mlp,
        layout.task,
        layout.n_channels,
        layout.neighbours,
        simulator.action_options,
        version=layout.version,
    )


def _fixed_player(others: Any, role: str) -> RolePlayer:
    if isinstance(others, TrainedPolicy) and is_local_by_design(others):
        return others.players[role]
    for name, rule in RULES[others.scenario.task].items():
        if isinstance(others, rule) and type(others) is rule:
            unchanged = rule(others.scenario, objective=others.objective)
            if isinstance(others, TunedRule) and others.own_data:
                unchanged.tune_on(others.own_data)
            for key, value in vars(others).items():
                if not key.startswith("_") and value != getattr(unchanged, key, None):
                    raise NotExportable(f"its others is {name} with another {key}")
            return FixedRule(name, others.objective)
    raise NotExportable("its others is your own code, and not a built-in name or a saved folder")

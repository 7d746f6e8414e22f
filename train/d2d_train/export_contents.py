"""The contents of an export: a player for each role, and a record of how the model learnt."""

from typing import Any

from stable_baselines3.common.base_class import BaseAlgorithm

from d2d_baselines.policies.base import Policy
from d2d_baselines.policies.rules import RULES, Rule
from d2d_baselines.policies.trained.folder import SavedPolicy
from d2d_baselines.policies.trained.mlp import Mlp, PlainNetwork
from d2d_baselines.policies.trained.players import FixedRule, Learners, OneAmongOthers, RolePlayer
from d2d_baselines.policies.trained.trained_policy import TrainedPolicy
from d2d_baselines.policies.tuning import TunedRule
from d2d_baselines.scoring.held_out import training_data_of_model
from d2d_baselines.scoring.locality import is_local_by_design
from d2d_baselines.scoring.model_check import held_environment
from d2d_baselines.scoring.wrapped_env import WrappedEnv
from d2d_baselines.versions import installed_versions
from d2d_env import Scenario
from d2d_env.scenario.roles import ROLES
from d2d_train.plain_mlp import NotExportable, extract_mlp


def build_saved_policy(model: BaseAlgorithm, env: WrappedEnv, others: Policy | None) -> SavedPolicy:
    """Return the model in the form that a folder stores. `others` plays the remaining UEs."""
    if env.is_central:
        raise NotExportable("it is one controller, and an export holds each UE's own network")
    if env.simulator.observation_options.observe is not None:
        raise NotExportable("it learnt with observe=, which is code")

    mlp = extract_mlp(model, env.normalisers)
    learners = _find_learners(env)
    scenarios = _training_scenarios(model, env)

    players: dict[str, RolePlayer] = {}
    for role in ROLES:
        if learners.role not in (role, "all"):
            players[role] = _fixed_player(others, role)
            continue

        network = _plain_network(mlp, env, role, learners).with_learnt_cap(scenarios, role)
        if learners.ue is None:
            players[role] = network
        else:
            players[role] = OneAmongOthers(learners.ue, network, _fixed_player(others, role))

    return SavedPolicy(env.scenario, players, learners, _training_record(model, env, scenarios))


def _find_learners(env: WrappedEnv) -> Learners:
    """Return which UEs the model plays in this environment."""
    view = env.view
    if view is None or view.role == "all":
        return Learners()
    return Learners(view.role, ue=view.arguments["index"], others=env.others)


def _training_scenarios(model: BaseAlgorithm, env: WrappedEnv) -> list[Scenario]:
    """Return the distinct scenarios used by `env` and by the model's training environment.

    An environment has used several scenarios if a curriculum changed its scenario.
    """
    scenarios: list[Scenario] = []
    for environment in (held_environment(model), env):
        if environment:
            scenarios.extend(environment.simulator.earlier_scenarios)
            scenarios.append(environment.scenario)
    return list(dict.fromkeys(scenarios))


def _plain_network(mlp: Mlp, env: WrappedEnv, role: str, learners: Learners) -> PlainNetwork:
    """Return the role's player: the MLP, with the layout and action options it learnt with."""
    simulator = env.simulator
    # If both roles share the network, cellular UEs are padded to a pair's spaces.
    spaces_role = "pair" if learners.role == "all" else role
    layout = simulator.version.layouts[spaces_role]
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
    """Return `others` in a form that a folder can store: trained weights, or a rule's name."""
    if isinstance(others, TrainedPolicy) and is_local_by_design(others):
        return others.players[role]

    for name, rule_class in RULES[others.scenario.task].items():
        if type(others) is rule_class:
            _check_rule_is_unchanged(others, name)
            return FixedRule(name, others.objective)
    raise NotExportable("its others is your own code, and not a built-in name or a saved folder")


def _check_rule_is_unchanged(rule: Rule, name: str) -> None:
    """Raise if the user changed a public attribute of the rule. A folder would lose the change."""
    rule_class = type(rule)
    fresh_rule = rule_class(rule.scenario, objective=rule.objective)
    if isinstance(rule, TunedRule) and rule.own_data:
        fresh_rule.tune_on(rule.own_data)

    for attribute, value in vars(rule).items():
        is_public = not attribute.startswith("_")
        if is_public and value != getattr(fresh_rule, attribute, None):
            raise NotExportable(f"its others is {name} with another {attribute}")


def _training_record(
    model: BaseAlgorithm, env: WrappedEnv, scenarios: list[Scenario]
) -> dict[str, Any]:
    """Return how the model was trained, as its folder records it."""
    earlier_scenarios = [scenario for scenario in scenarios if scenario != env.scenario]
    return {
        "library": "stable-baselines3",
        "settings": {
            "algo": type(model).__name__,
            "seed": model.seed,
            "steps": model.num_timesteps,
        },
        "earlier_scenarios": [scenario.model_dump(mode="json") for scenario in earlier_scenarios],
        **training_data_of_model(model, env).stored(),
        "versions": installed_versions("torch", "stable-baselines3", "gymnasium"),
    }

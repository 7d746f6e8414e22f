"""`ModelFreeTrainer`: rounds of PPO, SAC or TD3, each an episode on the next scenario of a mix."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import torch

from d2d_baselines.envs.learners import LearnerView
from d2d_baselines.policies.base import UNOBSERVED_FIELDS, describe_differences
from d2d_baselines.policies.rules import rule_names
from d2d_baselines.policies.trained.caps import only_cap_w
from d2d_baselines.policies.trained.folder import load_policy
from d2d_baselines.policies.trained.network import FixedRule, Network, RolePlayer, TrainedPolicy
from d2d_baselines.policies.trained.training_distribution import mixed_scenario
from d2d_baselines.scoring.source import locate
from d2d_env import BatchEnv, InputError, Scenario
from d2d_env.channels.source import DropSource
from d2d_env.errors import suggest, warn
from d2d_env.game.observation_options import ObservationOptions
from d2d_env.game.simulator import Options, Simulator
from d2d_env.inputs.arrays import Array
from d2d_env.inputs.plugins import is_reference
from d2d_env.scenario.roles import ROLES, role_shape, roles_of
from d2d_train.off_policy import LearningEnv, OffPolicyLearner
from d2d_train.ppo import Agent, learn_episode
from d2d_train.settings import TrainingSettings


def _fixed_players(others: str, scenario: Scenario, objective: str) -> dict[str, RolePlayer]:
    """A policy's folder holds no code, so the fixed role must be a rule or weights."""
    source = locate(others)
    if source.kind == "rule":
        return dict.fromkeys(ROLES, FixedRule(others, objective))
    if folder := source.trained_folder(scenario):
        return dict(load_policy(folder).players)
    raise InputError(
        f"others = {others!r} is no built-in policy or trained folder. "
        f"{suggest(others, rule_names())} To learn against your own code, use "
        "d2d_train.make_vec_env."
    )


def _mixed_in(entry: str, source: DropSource) -> Scenario:
    base = source.scenario
    if source.digest():
        raise InputError(
            "A mix needs modelled drops. Leave out either it, or the gains or positions."
        )
    scenario = mixed_scenario(entry, base)
    if differences := describe_differences(base, scenario, (*UNOBSERVED_FIELDS, "task")):
        raise InputError(
            f"An agent cannot tell {entry!r} from the run's scenario: {differences}. Mix only "
            "what it observes."
        )
    if scenario.max_cycles != base.max_cycles:
        warn(f"The max_cycles of {entry!r} has no effect: episode_steps holds for a whole mix.")
    return scenario


class ModelFreeTrainer:
    def __init__(self, source: DropSource, settings: TrainingSettings) -> None:
        scenario = source.scenario
        self._settings, features_and_head = settings, settings.features_and_head(scenario.task)
        mixture = [DropSource(_mixed_in(entry, source)) for entry in settings.mix] or [source]
        self._scenarios = [each.scenario for each in mixture]
        present = {role for each in mixture for role in roles_of(each.scenario)}
        roles = [role for role in ROLES if role in present and settings.role in ("all", role)]
        if not roles:
            raise InputError(f"The scenario has no {settings.role} UEs to train. Change role.")
        fixed = _fixed_players(
            "dinkelbach" if settings.role == "all" else settings.others,
            scenario,
            settings.aim(scenario.task),
        )
        # The weights come below.
        players = fixed | dict.fromkeys(roles, Network({}, features_and_head))
        self._policies = [TrainedPolicy(each.scenario, players) for each in (source, *mixture)]
        for policy in self._policies:
            policy.tune_on(source)
        self._envs = [self._make_env(each) for each in mixture]

        self.learners: dict[str, Agent | OffPolicyLearner] = {}
        for role in roles:
            seed = self._seed_for(role, 0)
            if settings.algo == "ppo":
                with torch.random.fork_rng([]):
                    torch.manual_seed(seed)
                    self.learners[role] = Agent(
                        role_shape(scenario, role)[1], features_and_head, settings
                    )
            else:
                view = LearnerView(self._make_env(source), role, self.policy)
                self.learners[role] = OffPolicyLearner(LearningEnv(view, settings), settings, seed)
        n_learning = [
            env.n_envs * sum(role_shape(env.scenario, r)[0] for r in roles) for env in self._envs
        ]
        self.steps_per_round = round(settings["episode_steps"] * np.mean(n_learning))
        self.n_rounds = math.ceil(settings["steps"] / self.steps_per_round)
        self._publish()

    @property
    def policy(self) -> TrainedPolicy:
        return self._policies[0]

    def _make_env(self, source: DropSource) -> BatchEnv:
        settings = self._settings
        n_copies = settings.group_size or 1
        n_envs = n_copies * math.ceil(settings["agents"] / source.scenario.n_ues / n_copies)
        options = Options(
            max_cycles=settings["episode_steps"],
            reward=settings.reward,
            qos_penalty=settings.qos_penalty,
            # With a user's reward, the objective only says how the run is followed.
            objective="ee" if is_reference(settings.reward) else settings.objective,
            cellular_weight=settings.cellular_weight if settings.is_for_a_team else 1.0,
        )
        observing = ObservationOptions(self.policy.neighbours)
        simulator = Simulator(n_envs, source, options, observing, copies_per_drop=n_copies)
        return BatchEnv(simulator, autoreset=False)

    def _publish(self) -> None:
        networks = {
            role: replace(learner.network(), cap_w=only_cap_w(self._scenarios, role))
            for role, learner in self.learners.items()
        }
        for policy in self._policies:
            policy.players |= networks

    def tensors(self) -> dict[str, Array]:
        return {
            f"{role}/{name}": array
            for role, learner in self.learners.items()
            for name, array in learner.tensors().items()
        }

    def restore(self, tensors: Mapping[str, Array]) -> None:
        for role, learner in self.learners.items():
            learner.restore(
                {k.removeprefix(f"{role}/"): v for k, v in tensors.items() if k.startswith(role)}
            )
        self._publish()

    def play_round(self, index: int) -> None:
        """Rounds count from 1. With SAC or TD3, the roles take turns against each other."""
        learning_rate = self._settings["learning_rate"] * (1 - (index - 1) / self.n_rounds)
        agents = {role: agent for role, agent in self.learners.items() if isinstance(agent, Agent)}
        if agents:
            turn, seed = index % len(self._envs), self._seed_for("pair", index)
            self._policies[1 + turn].reseed(seed)
            learn_episode(agents, self._policies[1 + turn], self._envs[turn], seed, learning_rate)
            self._publish()
        for role, learner in self.learners.items():
            if isinstance(learner, OffPolicyLearner):
                self.policy.reseed(seed := self._seed_for(role, index))
                learner.learn_episode(seed, learning_rate)
                self._publish()

    def _seed_for(self, role: str, round_index: int) -> int:
        entropy = (self._settings.seed, ROLES.index(role), round_index)
        return int(np.random.SeedSequence(entropy).generate_state(1)[0] >> 1)

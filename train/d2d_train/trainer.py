"""The trainer of the model-free algorithms: PPO, SAC and TD3."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import torch

from d2d_baselines.envs.learners import LearnerView
from d2d_baselines.policies.base import UNOBSERVED_FIELDS, describe_differences
from d2d_baselines.policies.rules import rule_names
from d2d_baselines.policies.trained.caps import common_cap_w
from d2d_baselines.policies.trained.folder import load_policy
from d2d_baselines.policies.trained.mix import mixed_scenario
from d2d_baselines.policies.trained.network import Network
from d2d_baselines.policies.trained.players import FixedRule, RolePlayer
from d2d_baselines.policies.trained.trained_policy import TrainedPolicy
from d2d_baselines.scoring.source import locate
from d2d_env import BatchEnv, InputError, Scenario
from d2d_env.channels.source import DropSource
from d2d_env.errors import suggest, warn
from d2d_env.game.observation_options import ObservationOptions
from d2d_env.game.options import Options
from d2d_env.game.simulator import Simulator
from d2d_env.inputs.arrays import Array
from d2d_env.inputs.plugins import is_reference
from d2d_env.scenario.roles import ROLES, role_shape, roles_of
from d2d_train.off_policy import OffPolicyLearner
from d2d_train.off_policy_env import OffPolicyEnv
from d2d_train.ppo import PpoLearner, learn_episode
from d2d_train.settings import TrainingSettings


class ModelFreeTrainer:
    """A trainer with one learner for each learning role. A round is an episode and its update.

    The rounds cycle through the scenarios of the `mix` setting. Without that setting, every round
    uses the run's own scenario.

    Attributes:
        policy: The current networks in NumPy, and the player of any role that does not learn.
        steps_per_round: How many actions the learning UEs take in a round, on average.
        n_rounds: How many rounds the run lasts.
    """

    def __init__(self, source: DropSource, settings: TrainingSettings) -> None:
        scenario = source.scenario
        self._settings = settings
        self._features_and_head = settings.features_and_head(scenario.task)

        mix_sources = _mix_sources(source, settings)
        self._mix_scenarios = [mix_source.scenario for mix_source in mix_sources]
        roles = _learning_roles(self._mix_scenarios, settings)

        # The learning roles start with empty networks, which `_update_policies` replaces.
        empty_network = Network({}, self._features_and_head)
        players = _fixed_players(scenario, settings) | dict.fromkeys(roles, empty_network)
        self.policy = TrainedPolicy(scenario, players)
        self._mix_policies = [TrainedPolicy(mixed, players) for mixed in self._mix_scenarios]
        for policy in (self.policy, *self._mix_policies):
            policy.tune_on(source)

        self._mix_envs = [self._make_env(mix_source) for mix_source in mix_sources]
        self._learners = {role: self._make_learner(role, source) for role in roles}
        self._update_policies()

        n_learning_ues = [_count_ues(env, roles) for env in self._mix_envs]
        self.steps_per_round = round(settings["episode_steps"] * np.mean(n_learning_ues))
        self.n_rounds = math.ceil(settings["steps"] / self.steps_per_round)

    def play_round(self, round_number: int) -> None:
        """Play an episode and learn from it. Rounds count from 1."""
        share_left = 1 - (round_number - 1) / self.n_rounds
        learning_rate = self._settings["learning_rate"] * share_left
        if self._settings.algo == "ppo":
            self._play_ppo_round(round_number, learning_rate)
        else:
            self._play_off_policy_round(round_number, learning_rate)

    def _play_ppo_round(self, round_number: int, learning_rate: float) -> None:
        """Let all the learning roles share one episode, on the next scenario of the mix."""
        mix_index = round_number % len(self._mix_envs)
        env = self._mix_envs[mix_index]
        others = self._mix_policies[mix_index]
        agents = {
            role: learner
            for role, learner in self._learners.items()
            if isinstance(learner, PpoLearner)
        }

        # All roles share the episode, so they all use the pairs' seed.
        seed = self._round_seed("pair", round_number)
        others.reseed(seed)
        learn_episode(agents, others, env, seed, learning_rate)
        self._update_policies()

    def _play_off_policy_round(self, round_number: int, learning_rate: float) -> None:
        """Give each learning role in turn an episode against the other role's current policy."""
        for role, learner in self._learners.items():
            assert isinstance(learner, OffPolicyLearner)
            seed = self._round_seed(role, round_number)
            self.policy.reseed(seed)
            learner.learn_episode(seed, learning_rate)
            self._update_policies()

    def tensors(self) -> dict[str, Array]:
        """Return each learner's state for a checkpoint, under keys that start with its role."""
        tensors = {}
        for role, learner in self._learners.items():
            for name, array in learner.tensors().items():
                tensors[f"{role}/{name}"] = array
        return tensors

    def restore(self, tensors: Mapping[str, Array]) -> None:
        """Load the state that `tensors` returned."""
        for role, learner in self._learners.items():
            prefix = f"{role}/"
            role_tensors = {
                key.removeprefix(prefix): array
                for key, array in tensors.items()
                if key.startswith(prefix)
            }
            learner.restore(role_tensors)
        self._update_policies()

    def _make_env(self, source: DropSource) -> BatchEnv:
        """Return a batch of at least `agents` UEs, in whole groups of copies that share a drop."""
        settings = self._settings
        copies_per_drop = settings.group_size or 1
        n_drops = math.ceil(settings["agents"] / source.scenario.n_ues / copies_per_drop)
        n_envs = n_drops * copies_per_drop

        # With a user's own reward function, `settings.objective` affects only validation. So the
        # environment keeps its default objective.
        objective = "ee" if is_reference(settings.reward) else settings.objective
        options = Options(
            max_cycles=settings["episode_steps"],
            reward=settings.reward,
            qos_penalty=settings.qos_penalty,
            objective=objective,
            cellular_weight=settings.cellular_weight if settings.has_team_reward else 1.0,
        )
        observation_options = ObservationOptions(neighbours=self.policy.neighbours)
        simulator = Simulator(
            n_envs, source, options, observation_options, copies_per_drop=copies_per_drop
        )
        return BatchEnv(simulator, autoreset=False)

    def _make_learner(self, role: str, source: DropSource) -> PpoLearner | OffPolicyLearner:
        settings = self._settings
        seed = self._round_seed(role, round_number=0)
        if settings.algo == "ppo":
            _, n_channels = role_shape(source.scenario, role)
            with torch.random.fork_rng(devices=[]):
                torch.manual_seed(seed)
                return PpoLearner(n_channels, self._features_and_head, settings)

        view = LearnerView(self._make_env(source), role, self.policy)
        return OffPolicyLearner(OffPolicyEnv(view, settings), settings, seed)

    def _update_policies(self) -> None:
        """Copy each learner's current weights into the NumPy policies."""
        for role, learner in self._learners.items():
            cap_w = common_cap_w(self._mix_scenarios, role)
            network = replace(learner.network(), cap_w=cap_w)
            for policy in (self.policy, *self._mix_policies):
                policy.players[role] = network

    def _round_seed(self, role: str, round_number: int) -> int:
        """Return a 31-bit seed that depends only on the run's seed, the role and the round."""
        entropy = (self._settings.seed, ROLES.index(role), round_number)
        random_32_bits = np.random.SeedSequence(entropy).generate_state(1)[0]
        return int(random_32_bits >> 1)


def _mix_sources(source: DropSource, settings: TrainingSettings) -> list[DropSource]:
    """Return a source of drops for each scenario that the rounds cycle through."""
    if not settings.mix:
        return [source]
    if source.digest():  # Only the user's own gains or positions have a digest.
        raise InputError(
            "A mix needs modelled drops. Leave out either it, or the gains or positions."
        )
    return [DropSource(_load_mix_entry(entry, source.scenario)) for entry in settings.mix]


def _load_mix_entry(entry: str, base: Scenario) -> Scenario:
    """Return the entry's scenario. Raise if it differs from `base` in a way that no UE observes."""
    scenario = mixed_scenario(entry, base)
    differences = describe_differences(base, scenario, (*UNOBSERVED_FIELDS, "task"))
    if differences:
        raise InputError(
            f"An agent cannot tell {entry!r} from the run's scenario: {differences}. Mix only "
            "what it observes."
        )
    if scenario.max_cycles != base.max_cycles:
        warn(f"The max_cycles of {entry!r} has no effect: episode_steps holds for a whole mix.")
    return scenario


def _learning_roles(scenarios: list[Scenario], settings: TrainingSettings) -> list[str]:
    """Return the roles that are meant to learn, and that have UEs in any of the scenarios."""
    present = {role for scenario in scenarios for role in roles_of(scenario)}
    roles = [role for role in ROLES if role in present and settings.role in ("all", role)]
    if not roles:
        raise InputError(f"The scenario has no {settings.role} UEs to train. Change role.")
    return roles


def _fixed_players(scenario: Scenario, settings: TrainingSettings) -> dict[str, RolePlayer]:
    """Return the player that each role uses if it does not learn.

    A fixed player is saved in the policy's folder, which holds no code. So it must be a built-in
    rule or a trained network.
    """
    others = "dinkelbach" if settings.role == "all" else settings.others
    objective = settings.scored_objective(scenario.task)
    located = locate(others)
    if located.kind == "rule":
        return dict.fromkeys(ROLES, FixedRule(others, objective))

    folder = located.trained_folder(scenario)
    if folder:
        return dict(load_policy(folder).players)
    raise InputError(
        f"others = {others!r} is no built-in policy or trained folder. "
        f"{suggest(others, rule_names())} To learn against your own code, use "
        "d2d_train.make_vec_env."
    )


def _count_ues(env: BatchEnv, roles: list[str]) -> int:
    """Return how many UEs of these roles the batch has, over all its copies."""
    n_ues_per_copy = 0
    for role in roles:
        n_ues, _ = role_shape(env.scenario, role)
        n_ues_per_copy += n_ues
    return env.n_envs * n_ues_per_copy

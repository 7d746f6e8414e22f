"""`Trainer`: the learning roles take turns, one episode each, against the other's latest actor."""

import math
from collections.abc import Mapping

import numpy as np

from d2d_baselines import Result
from d2d_baselines.envs.learners import LearnerView
from d2d_baselines.policies.catalogue import trained_folder
from d2d_baselines.policies.rules import RULES
from d2d_baselines.policies.trained.folder import load_policy
from d2d_baselines.policies.trained.network import Network, TrainedPolicy
from d2d_baselines.scoring.drop_set import STEPS, DropSet
from d2d_baselines.scoring.evaluation import score
from d2d_env import BatchEnv, InputError, Scenario
from d2d_env.toolkit import ROLES, Array, DropSource, Simulator, suggest
from d2d_train.learner import Learner
from d2d_train.learning_env import LearningEnv
from d2d_train.settings import TrainingSettings

_VALIDATION_UES = 2000


def _fixed_players(others: str, scenario: Scenario) -> dict[str, Network | str]:
    """A policy's folder holds no code, so the fixed role must be a rule or weights."""
    if others in RULES:
        return dict.fromkeys(ROLES, others)
    if folder := trained_folder(others, scenario):
        return dict(load_policy(folder).players)
    raise InputError(
        f"others = {others!r} is no built-in policy or trained folder. {suggest(others, RULES)} "
        "To learn against your own code, use d2d_train.make_vec_env."
    )


class Trainer:
    def __init__(self, source: DropSource, settings: TrainingSettings) -> None:
        scenario, data = source.scenario, (source.traces, source.positions)
        self._settings = settings
        self.policy = TrainedPolicy(scenario, _fixed_players(settings.others, scenario))
        self._drop_set = DropSet(scenario, 0, *data, stream="validation")
        self._n_validation_drops = max(8, _VALIDATION_UES // scenario.n_ues)

        roles = ROLES if settings.role == "all" else (settings.role,)
        n_copies = settings.copies_per_drop
        n_envs = n_copies * math.ceil(settings["agents"] / scenario.n_ues / n_copies)
        self.learners: dict[str, Learner] = {}
        for role in roles if scenario.n_pairs else roles[-1:]:
            game = (scenario, STEPS, settings.reward, settings.qos_penalty, *data)
            batch = BatchEnv(Simulator(n_envs, *game, copies_per_drop=n_copies), autoreset=False)
            env = LearningEnv(LearnerView(batch, role, self.policy), settings)
            self.learners[role] = Learner(env, settings, self._seed_for(role, 0))
        self.steps_per_round = sum(learner.steps_per_episode for learner in self.learners.values())
        self.n_rounds = math.ceil(settings["steps"] / self.steps_per_round)
        self.policy.players |= {role: learner.network() for role, learner in self.learners.items()}

    def tensors(self) -> dict[str, Array]:
        return {
            f"{role}/{name}": array
            for role, learner in self.learners.items()
            for name, array in learner.tensors().items()
        }

    def restore(self, tensors: Mapping[str, Array]) -> None:
        for role, learner in self.learners.items():
            own = {k.removeprefix(f"{role}/"): v for k, v in tensors.items() if k.startswith(role)}
            learner.restore(own)
            self.policy.players[role] = learner.network()

    def play_round(self, index: int) -> None:
        """Rounds count from 1."""
        learning_rate = self._settings["learning_rate"] * (1 - (index - 1) / self.n_rounds)
        for role, learner in self.learners.items():
            seed = self._seed_for(role, index)
            self.policy.reseed(seed)
            learner.learn_episode(seed, learning_rate)
            self.policy.players[role] = learner.network()

    def validate(self) -> Result:
        self.policy.reseed(0)
        return score({"": self.policy}, self._drop_set, self._n_validation_drops)[""]

    def _seed_for(self, role: str, round_index: int) -> int:
        entropy = (self._settings.seed, ROLES.index(role), round_index)
        return int(np.random.SeedSequence(entropy).generate_state(1)[0] >> 1)

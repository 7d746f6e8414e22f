"""The one check of an export: it must send the powers that its model sends."""

import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm

from d2d_baselines.policies.trained.exported import ExportedPolicy
from d2d_baselines.policies.trained.mlp import as_played
from d2d_baselines.policies.trained.network import TrainedPolicy
from d2d_baselines.scoring.drop_set import DropSet
from d2d_baselines.scoring.replay import Transcript
from d2d_baselines.scoring.rollout import Runner
from d2d_baselines.scoring.wrapped_env import WrappedEnv
from d2d_env import Links, action_to_power
from d2d_env.game.simulator import Simulator
from d2d_env.game.state import State
from d2d_env.game.task import task_of
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.radio import links_of_role, radio_of
from d2d_env.scenario.roles import roles_of
from d2d_train.plain_mlp import NotExportable

_N_CHECKED_DROPS = 8
_SAME_POWER = 1e-3  # As a share of the power: well above the rounding of float32.
_NO_POWER = 1e-8  # As a share of the cap.
_MOST_DIFFERING_SHARE = 0.005  # Two choices can tie to within rounding.


class _Steps(Transcript):
    """It also keeps where the task stood, since a UE that has delivered may send no more."""

    def __init__(self, simulator: Simulator, drop_set: DropSet, drops: Array) -> None:
        super().__init__(simulator, drop_set, drops)
        self.links_before: list[Links] = []

    def observe(self, step: int, state: State, rows: Array) -> None:
        super().observe(step, state, rows)
        if not self.is_over:
            self.links_before[step:] = [state.links]


def check_same_powers(
    exported: ExportedPolicy, model: BaseAlgorithm, env: WrappedEnv, drop_set: DropSet
) -> None:
    """Show the export what the model's UEs observed, and compare what the two would send.

    Each step is compared on its own, so that rounding cannot grow through an episode.
    """
    runner = Runner(model, lambda n_drops: env, drop_set)
    transcripts = runner.play(
        np.arange(_N_CHECKED_DROPS), lambda simulator, drops: _Steps(simulator, drop_set, drops)
    )
    if runner.learners != exported.learners.agents_in(env.scenario):
        raise NotExportable("a wrapper chooses or hides which UEs it plays")
    policy, radio = exported.playing(env.scenario, seed=0), radio_of(env.scenario)
    is_learners_link = runner.is_learners_link()
    n_differing = n_sending = 0
    for transcript in transcripts:
        policy.reset()
        for step, sent_w in enumerate(transcript.sent_w):
            of_model = (sent_w / radio.max_power_w[radio.owner]).reshape(len(sent_w), -1)
            of_export = _shares_of_cap(policy, transcript, step)
            differs = ~np.isclose(of_export, of_model, rtol=_SAME_POWER, atol=_NO_POWER)
            sends = (of_export > 0) | (of_model > 0)
            n_differing += int(differs[:, is_learners_link].sum())
            n_sending += int(sends[:, is_learners_link].sum())
    if n_differing > _MOST_DIFFERING_SHARE * n_sending:
        raise NotExportable(
            "its layers alone send other powers than it does here, so a wrapper or the model "
            "itself does more"
        )


def _shares_of_cap(policy: TrainedPolicy, transcript: _Steps, step: int) -> Array:
    """Return what the policy would send at that step of the transcript, (copies, all links)."""
    simulator, scenario = transcript.simulator, policy.scenario
    observations = simulator.rows.by_role(transcript.observations[step])
    links_by_role = {role: links_of_role(scenario, role) for role in roles_of(scenario)}
    actions = np.empty(transcript.actions[step].shape)
    for role, links in links_by_role.items():
        chosen = policy.act(role, observations[role])
        if policy.levels is not None:
            layout = simulator.layouts[role]
            chosen = as_played(chosen, simulator.action_options, layout, observations[role])
        actions[:, links] = chosen
    actions = task_of(scenario)(scenario).allow(transcript.links_before[step], actions)
    shares = np.empty(actions.shape)
    for links in links_by_role.values():
        shares[:, links] = action_to_power(actions[:, links], 1.0)
    return shares

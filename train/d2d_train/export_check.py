"""The check that an export sends the same powers as its model."""

import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm

from d2d_baselines.policies.trained.exported import ExportedPolicy
from d2d_baselines.policies.trained.mlp import apply_action_options
from d2d_baselines.policies.trained.trained_policy import TrainedPolicy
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
_RELATIVE_TOLERANCE = 1e-3  # A share of the power, well above float32's rounding error.
_ABSOLUTE_TOLERANCE = 1e-8  # As a share of the cap.
# This share of the non-zero powers may differ, since rounding can break a near tie either way.
_MAX_DIFFERING_SHARE = 0.005


class _TranscriptWithLinks(Transcript):
    """A transcript that also keeps the state of the links before each step.

    A task needs that state to decide which UEs may send. For example, a UE that has delivered its
    payload may not.
    """

    def __init__(self, simulator: Simulator, drop_set: DropSet, drops: Array) -> None:
        super().__init__(simulator, drop_set, drops)
        self.links_before: list[Links] = []

    def observe(self, step: int, state: State, rows: Array) -> None:
        super().observe(step, state, rows)
        if not self.is_over:
            del self.links_before[step:]  # If a wrapper resets again, discard the earlier entry.
            self.links_before.append(state.links)


def check_same_powers(
    exported: ExportedPolicy, model: BaseAlgorithm, env: WrappedEnv, drop_set: DropSet
) -> None:
    """Raise unless the export sends the same powers as the model, given the same observations.

    Each step is compared separately, so that rounding errors cannot grow through an episode.
    """

    def start_transcript(simulator: Simulator, drops: Array) -> _TranscriptWithLinks:
        return _TranscriptWithLinks(simulator, drop_set, drops)

    runner = Runner(model, lambda n_drops: env, drop_set)
    transcripts = runner.play(np.arange(_N_CHECKED_DROPS), start_transcript)
    if runner.learners != exported.learners.agents_in(env.scenario):
        raise NotExportable("a wrapper chooses or hides which UEs it plays")

    policy = exported.policy_for(env.scenario, seed=0)
    radio = radio_of(env.scenario)
    cap_by_link_w = radio.max_power_w[radio.owner]
    is_learners_link = runner.is_learners_link()

    n_differing = 0
    n_sending = 0
    for transcript in transcripts:
        policy.reset()
        for step, sent_w in enumerate(transcript.sent_w):
            # Both arrays hold powers as shares of the cap, (copies, all links).
            model_shares = (sent_w / cap_by_link_w).reshape(len(sent_w), -1)
            export_shares = _shares_of_cap(policy, transcript, step)

            agrees = np.isclose(
                export_shares, model_shares, rtol=_RELATIVE_TOLERANCE, atol=_ABSOLUTE_TOLERANCE
            )
            either_sends = (export_shares > 0) | (model_shares > 0)
            n_differing += int((~agrees[:, is_learners_link]).sum())
            n_sending += int(either_sends[:, is_learners_link].sum())

    if n_differing > _MAX_DIFFERING_SHARE * n_sending:
        raise NotExportable(
            "its layers alone send other powers than it does here, so a wrapper or the model "
            "itself does more"
        )


def _shares_of_cap(policy: TrainedPolicy, transcript: _TranscriptWithLinks, step: int) -> Array:
    """Return the powers that the policy would send at a recorded step, as shares of the cap."""
    scenario = policy.scenario
    task_class = task_of(scenario)
    actions = _actions_at_step(policy, transcript, step)
    allowed_actions = task_class(scenario).allow(transcript.links_before[step], actions)

    shares = np.empty(allowed_actions.shape)
    for role in roles_of(scenario):
        links = links_of_role(scenario, role)
        shares[:, links] = action_to_power(allowed_actions[:, links], max_power_w=1.0)
    return shares


def _actions_at_step(policy: TrainedPolicy, transcript: Transcript, step: int) -> Array:
    """Return the policy's continuous actions at a recorded step, (copies, all links)."""
    simulator = transcript.simulator
    observations = simulator.rows.by_role(transcript.observations[step])

    actions = np.empty(transcript.actions[step].shape)
    for role in roles_of(policy.scenario):
        role_actions = policy.act(role, observations[role])
        if policy.levels is not None:  # Convert discrete choices to continuous actions.
            role_actions = apply_action_options(
                role_actions, simulator.action_options, simulator.layouts[role], observations[role]
            )
        actions[:, links_of_role(policy.scenario, role)] = role_actions
    return actions

"""A user's Stable-Baselines3 model as a policy's folder, like those of `d2d train`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.wrappers import NormalizeObservation
from stable_baselines3.common.vec_env import VecNormalize

from d2d_baselines.curves.curve import CURVE_FILE
from d2d_baselines.policies.trained.caps import only_cap_w
from d2d_baselines.policies.trained.folder import SavedPolicy, policy_files
from d2d_baselines.policies.trained.mlp import Mlp, Normalising, PlainNetwork
from d2d_baselines.policies.trained.network import FixedRule, RolePlayer, TrainedPolicy
from d2d_baselines.sb3.model_file import rebuild_mlp
from d2d_baselines.sb3.provenance import distribution_of
from d2d_baselines.scoring.benchmark import BENCHMARKS
from d2d_env import InputError, Scenario
from d2d_env.files.output import claim_folder
from d2d_env.game.layout import Layout
from d2d_env.game.scales import to_log_scale
from d2d_env.scenario.roles import ROLES
from d2d_train.learnt import Learnt, describe_training

_N_TRIAL_ROWS = 256
_NO_SPREAD = 1e-3  # On the log scale: a twentieth of a dB.


def save_model(folder: Path, learnt: Learnt, scenario: Scenario, others: Any) -> Path:
    with claim_folder(folder, "policy") as out:
        if set(out.entries()) - {CURVE_FILE}:
            raise InputError(
                f"{folder} is not empty, and nothing is overwritten. Choose a new folder."
            )
        out.write(policy_files(_as_saved(learnt, scenario, others)))
    return folder


def _as_saved(learnt: Learnt, scenario: Scenario, others: Any) -> SavedPolicy:
    distribution = distribution_of(learnt.metadata)
    learnt_on = distribution.scenarios[0] if distribution else scenario
    layout = learnt.layout
    try:
        mlp = _plain_mlp(learnt)
        players: dict[str, RolePlayer] = {}
        for role in ROLES:
            if learnt.role in (role, "all"):
                acts_in_shares = not (learnt.acting.levels or layout.version)
                cap_w = _constant_cap_w(mlp, layout, learnt_on, role) if acts_in_shares else None
                sizes = (layout.n_channels, layout.neighbours)
                players[role] = PlainNetwork(
                    mlp, layout.task, *sizes, learnt.acting, cap_w, layout.version
                )
            else:
                players[role] = _fixed_player(others, scenario, role)
    except ValueError as error:
        raise InputError(
            f"This model cannot be saved as a folder: {error}. Keep it with model.save, and give "
            "--policy a function of `scenario` that returns as_policy of it."
        ) from None
    return SavedPolicy(learnt_on, players, describe_training(learnt, players))


def _plain_mlp(learnt: Learnt) -> Mlp:
    model, changers = learnt.model, learnt.wrapping.changers
    if learnt.observing.observe is not None:
        raise ValueError("it learnt with observe=, which is code")
    if not learnt.deterministic:
        raise ValueError("it has deterministic=False")
    if len(changers) > 1 or not all(
        type(w) in (VecNormalize, NormalizeObservation) for w in changers
    ):
        raise ValueError(f"it learnt under {' and '.join(type(w).__name__ for w in changers)}")
    weights = {
        name: value.cpu().numpy().copy() for name, value in model.policy.state_dict().items()
    }
    family, is_discrete = type(model.policy).__module__, bool(learnt.acting.levels)
    mlp = rebuild_mlp(family, model.use_sde, model.policy_kwargs, weights, is_discrete)
    rows = np.random.default_rng(0).normal(size=(_N_TRIAL_ROWS, mlp.n_inputs)).astype(np.float32)
    agrees = np.isclose(mlp(rows), model.predict(rows, deterministic=True)[0], atol=1e-3)
    if agrees.mean() < 0.99:  # Two choices can tie to within rounding.
        raise ValueError("its layers alone do not give its actions")
    for wrapper in changers:
        deviation = np.sqrt(wrapper.obs_rms.var + wrapper.epsilon)
        most = getattr(wrapper, "clip_obs", None)
        most = float(most) if most and np.isfinite(most) else None
        mlp = replace(mlp, normalising=Normalising(wrapper.obs_rms.mean.copy(), deviation, most))
    return mlp


def _constant_cap_w(mlp: Mlp, layout: Layout, scenario: Scenario, role: str) -> float | None:
    """The role's cap, if the statistics of the normalising show that the model met no other."""
    if not (mlp.normalising and (cap_w := only_cap_w([scenario], role))):
        return None
    mean, deviation = (layout.split(array)["max_power_w"] for array in mlp.normalising[:2])
    return cap_w if max(deviation, abs(mean - to_log_scale(np.array(cap_w)))) < _NO_SPREAD else None


def _fixed_player(others: Any, scenario: Scenario, role: str) -> RolePlayer:
    if type(others) is TrainedPolicy:
        return others.players[role]
    for name, rule in BENCHMARKS[scenario.task].rules.items():
        if type(others) is rule:
            fresh = rule(scenario, objective=others.objective)
            for key, value in vars(others).items():
                if (
                    not key.startswith("_")
                    and key != "scenario"
                    and value != getattr(fresh, key, None)
                ):
                    raise ValueError(f"others is {name} with another {key}")
            return FixedRule(name, others.objective)
    raise ValueError("others is code. Name a built-in rule or a trained folder")

"""The per-drop metrics of one step, and the outage limits above which a policy is marked."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from d2d_baselines.solvers.response import regret_of
from d2d_env import Links, Scenario
from d2d_env.inputs.arrays import Array
from d2d_env.physics.equations import consumption_w
from d2d_env.scenario.radio import radio_of
from d2d_env.scenario.roles import agent_names, role_slice, roles_of

SCORE_OF_OBJECTIVE = {"ee": "network_ee", "rate": "sum_rate"}
LEARNER_METRICS = ("ee", "regret", "outage")
OWN = "own_"  # The prefix of a role's metric that covers only the UEs that the policy played.
MAX_SCORED_STEPS = 10  # Only the last steps are scored. Earlier steps let the UEs settle.
# In a delivery, a policy is marked if it misses more than this share of a role's deadlines.
MAX_MISSED_DEADLINE_SHARE = 0.01


def jain_index(ee: Array) -> Array:
    """Return Jain's fairness index: 1 if all n UEs have equal EE, and 1 / n if one has it all."""
    numerator = ee.sum(axis=-1) ** 2
    denominator = ee.shape[-1] * (ee**2).sum(axis=-1)
    return np.divide(numerator, denominator, out=np.ones_like(denominator), where=denominator > 0)


def global_ee(rate: Array, consumed_w: Array) -> Array:
    """Return the sum rate over the total power consumed, or 0 if all UEs sleep."""
    total_w = consumed_w.sum(axis=-1)
    return np.divide(rate.sum(axis=-1), total_w, out=np.zeros_like(total_w), where=total_w > 0)


def summarise(scenario: Scenario, per_ue: Mapping[str, Array]) -> dict[str, Array]:
    """Turn values of shape (drops, UEs) into metrics of shape (drops,).

    Network EE and sum rate are sums over all UEs. Each role's metrics are means over its UEs, and
    a role with no UEs has no metrics.
    """
    per_ue = dict(per_ue)
    metrics = {"network_ee": per_ue["ee"].sum(axis=-1), "jain_index": jain_index(per_ue["ee"])}
    if "rate" in per_ue:
        metrics["sum_rate"] = per_ue["rate"].sum(axis=-1)
    if "consumption_w" in per_ue:
        metrics["global_ee"] = global_ee(per_ue["rate"], per_ue.pop("consumption_w"))
    for role in roles_of(scenario):
        for name, values in per_ue.items():
            metrics[f"{role}_{name}"] = values[:, role_slice(scenario, role)].mean(axis=1)
    return metrics


def summarise_learners(
    scenario: Scenario, per_ue: Mapping[str, Array], learners: Collection[str]
) -> dict[str, Array]:
    """Return the `learner_` metrics, (drops,): the means over the UEs with these names."""
    if not learners:
        return {}
    is_learner = [agent in learners for agent in agent_names(scenario)]
    return {
        f"learner_{name}": per_ue[name][:, is_learner].mean(axis=1)
        for name in LEARNER_METRICS
        if name in per_ue
    }


def summarise_played_ues(
    scenario: Scenario,
    per_drop: Mapping[str, Array],
    per_ue: Mapping[str, Array],
    learners: Collection[str],
) -> dict[str, Array]:
    """Return the `own_` metrics, (drops,), of each role in which a policy played any UE."""
    is_learner = np.isin(agent_names(scenario), list(learners))
    own_metrics = {}
    for role in roles_of(scenario):
        ues = role_slice(scenario, role)
        is_played = is_learner[ues]
        if not is_played.any():
            continue
        for name in ("regret", "outage"):
            if name in per_ue:
                role_values = per_ue[name][:, ues]
                own_metrics[f"{OWN}{role}_{name}"] = role_values[:, is_played].mean(axis=1)
        power_error = f"{role}_power_error"  # This metric is defined only for a whole role.
        if is_played.all() and power_error in per_drop:
            own_metrics[OWN + power_error] = per_drop[power_error]
    return own_metrics


def step_values(links: Links) -> dict[str, Array]:
    """Return each UE's values in one step of the game, each (drops, UEs)."""
    radio = radio_of(links.scenario)
    return {
        "ee": links.ee,
        "regret": regret_of(links),
        "outage": ~links.qos_met,
        "rate": links.rate,
        "power_w": links.power_w,
        "consumption_w": consumption_w(links.power_w, radio.pa_efficiency, radio.circuit_w),
    }


def power_errors(scenario: Scenario, powers_w: Array, equilibrium_w: Array) -> dict[str, Array]:
    """Return each role's sum |p - p*| / sum p* over its links and channels, (drops,).

    p is `powers_w` and p* is `equilibrium_w`, both (drops, K, links). If a role is silent at the
    equilibrium, its error is 1 if it sends anything, and otherwise 0.
    """
    links_by_role = {"pair": slice(0, scenario.n_pairs), "cellular": slice(scenario.n_pairs, None)}
    errors = {}
    for role in roles_of(scenario):
        sent_w = powers_w[..., links_by_role[role]]
        target_w = equilibrium_w[..., links_by_role[role]]
        distance_w = np.abs(sent_w - target_w).sum(axis=(1, 2))
        total_w = target_w.sum(axis=(1, 2))
        error_if_silent = (distance_w > 0).astype(float)
        errors[f"{role}_power_error"] = np.divide(
            distance_w, total_w, out=error_if_silent, where=total_w > 0
        )
    return errors


def qualified(
    score: Array, qos_met: Array, equilibrium_score: Array, equilibrium_met: Array
) -> Array:
    """Return the qualified score of each drop.

    If a UE misses a minimum rate that it meets at the equilibrium, the drop earns at most the
    equilibrium's score.
    """
    misses = (equilibrium_met & ~qos_met).any(axis=-1)
    return np.where(misses, np.minimum(score, equilibrium_score), score)


def qualified_score(links: Links, selfish: Links, objective: str) -> Array:
    """Return the qualified network EE or sum rate, (drops,). `selfish` is the equilibrium."""
    score = getattr(links, objective).sum(axis=1)
    equilibrium_score = getattr(selfish, objective).sum(axis=1)
    return qualified(score, links.qos_met, equilibrium_score, selfish.qos_met)


def outage_limit(equilibrium_outage: Any) -> float:
    """Return the maximum outage that a role may have in the game before the policy is marked."""
    return 2 * equilibrium_outage + 0.01

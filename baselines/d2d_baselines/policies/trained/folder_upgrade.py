"""The upgrade of a `policy.json` that was written in an older version of its format."""

from collections.abc import Mapping
from typing import Any

from d2d_baselines.policies.trained.mix import upgrade_mix
from d2d_baselines.policies.trained.players import Learners
from d2d_env.scenario.roles import ROLES


def upgrade_description(description: dict[str, Any]) -> dict[str, Any]:
    """Return an older description with all the current keys. Its `version` is not changed."""
    roles = {role: _with_defaults(entry) for role, entry in description["roles"].items()}
    settings = description["training"].get("settings", {})
    if "mix" in settings:
        settings["mix"] = upgrade_mix(settings["mix"])
    learners = _infer_learners(settings, roles)
    return description | {"roles": roles, "learners": learners._asdict()}


def _with_defaults(entry: dict[str, Any]) -> dict[str, Any]:
    """Return a player's entry, with a default for each key that it may lack."""
    if "rule" in entry:
        return {"objective": "ee"} | entry
    if "mlp" in entry:
        return {"version": 0} | entry
    # With cap_w=None, the neural network's actions are shares of the UE's current cap.
    return {"task": "game", "cap_w": None, "plain_keys": []} | entry


def _infer_learners(settings: Mapping[str, Any], roles: Mapping[str, Any]) -> Learners:
    """Infer which UEs learnt. Older formats recorded that only in the training settings."""
    learning_role = settings.get("role", "all")
    if learning_role == "all":
        return Learners()

    fixed_entry = next(roles[role] for role in ROLES if role != learning_role)
    recorded_others = settings["others"]
    if "rule" in fixed_entry:
        others = fixed_entry["rule"]
    elif isinstance(recorded_others, str):  # `d2d train` recorded the fixed player's name.
        others = recorded_others
    else:  # An export recorded a name only for a rule, so this player's name is unknown.
        others = "a trained agent"
    return Learners(learning_role, ue=None, others=others)

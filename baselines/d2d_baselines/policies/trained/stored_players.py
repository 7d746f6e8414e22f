"""How each kind of player is stored in a policy's folder, and read back.

A player becomes an entry of `policy.json`, and arrays of `weights.safetensors`. The name of each
array starts with the name of its player, as in `pair.first.weight`.
"""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, NamedTuple, cast

import numpy as np

from d2d_baselines.policies.rules import rule_names
from d2d_baselines.policies.trained import recurrent
from d2d_baselines.policies.trained.features_and_head import FEATURES_AND_HEADS
from d2d_baselines.policies.trained.mlp import PlainNetwork
from d2d_baselines.policies.trained.network import Network, weight_shapes
from d2d_baselines.policies.trained.players import FixedRule, OneAmongOthers, RolePlayer
from d2d_baselines.policies.trained.recurrent import RecurrentNetwork
from d2d_env.game.layout import MAX_NEIGHBOURS
from d2d_env.game.rewards import check_objective
from d2d_env.inputs.arrays import Array


class StoredForm(NamedTuple):
    """The stored form of one player or of several: a JSON entry, and arrays by name."""

    entry: dict[str, Any]
    arrays: dict[str, Array]


def store_players(players: Mapping[str, RolePlayer]) -> StoredForm:
    """Return the stored form of these players, each under its name."""
    entries = {}
    arrays = {}
    for name, player in players.items():
        stored = _store_player(player)
        entries[name] = stored.entry
        for key, array in stored.arrays.items():
            arrays[f"{name}.{key}"] = array
    return StoredForm(entries, arrays)


def _store_player(player: RolePlayer) -> StoredForm:
    if isinstance(player, FixedRule):
        return StoredForm({"rule": player.name, "objective": player.objective}, arrays={})
    if isinstance(player, PlainNetwork):
        return StoredForm(*player.stored())
    if isinstance(player, OneAmongOthers):
        parts = store_players({"network": player.network, "rest": player.rest})
        return StoredForm({"ue": player.ue, **parts.entry}, parts.arrays)

    width = len(player.weights["first.bias"])
    if isinstance(player, RecurrentNetwork):
        settings = {"width": width, "neighbours": player.neighbours, "is_steady": player.is_steady}
        return StoredForm({"recurrent": settings}, dict(player.weights))
    entry = {"width": width, "cap_w": player.cap_w, **asdict(player.features_and_head)}
    return StoredForm(entry, dict(player.weights))


def read_player(
    name: str, entries: Mapping[str, Any], all_arrays: Mapping[str, Array]
) -> RolePlayer:
    """Return the player that `store_players` stored under this name.

    A malformed entry raises a KeyError, TypeError or ValueError. The caller turns that into an
    `InputError`.
    """
    entry = entries[name]
    prefix = f"{name}."
    arrays = {
        key.removeprefix(prefix): array
        for key, array in all_arrays.items()
        if key.startswith(prefix)
    }

    if "rule" in entry:
        return _read_rule(entry)
    if "mlp" in entry:
        return PlainNetwork.from_stored(entry, arrays)
    if "ue" in entry:
        network = cast(PlainNetwork, read_player("network", entry, arrays))
        rest = read_player("rest", entry, arrays)
        return OneAmongOthers(entry["ue"], network, rest)
    if entry.get("recurrent"):
        return _read_recurrent_network(name, entry["recurrent"], arrays)
    return _read_network(name, entry, arrays)


def _read_rule(entry: Mapping[str, Any]) -> FixedRule:
    if entry["rule"] not in rule_names():
        raise ValueError(f"unknown rule {entry['rule']!r}")
    return FixedRule(entry["rule"], check_objective(entry["objective"]))


def _read_recurrent_network(
    name: str, settings: Mapping[str, Any], arrays: Mapping[str, Array]
) -> RecurrentNetwork:
    neighbours = settings["neighbours"]
    _check_neighbours(neighbours)
    _check_weights(name, arrays, recurrent.weight_shapes(settings["width"], neighbours))
    return RecurrentNetwork(arrays, neighbours, is_steady=bool(settings["is_steady"]))


def _read_network(name: str, entry: Mapping[str, Any], arrays: Mapping[str, Array]) -> Network:
    # Every key except "width" and "cap_w" is a field of the network's `FeaturesAndHead`.
    settings = {key: value for key, value in entry.items() if key not in ("width", "cap_w")}
    settings["plain_keys"] = tuple(settings["plain_keys"])
    features_and_head = FEATURES_AND_HEADS[settings["task"]](**settings)

    _check_neighbours(features_and_head.neighbours)
    _check_weights(name, arrays, weight_shapes(entry["width"], features_and_head))
    return Network(arrays, features_and_head, entry["cap_w"])


def _check_neighbours(neighbours: Any) -> None:
    if neighbours not in range(MAX_NEIGHBOURS + 1):
        raise ValueError(f"it reads {neighbours!r} neighbours")


def _check_weights(
    name: str, arrays: Mapping[str, Array], shapes: Mapping[str, tuple[int, ...]]
) -> None:
    """Raise unless each array has its expected shape, and only finite numbers."""
    for key, shape in shapes.items():
        if arrays[key].shape != shape or not np.isfinite(arrays[key]).all():
            raise ValueError(f"{name}.{key} is not {shape} finite numbers")

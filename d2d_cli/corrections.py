"""The corrections made in each format version, which explain why a stored number has changed."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from d2d_baselines.policies.trained.caps import common_cap_w
from d2d_baselines.policies.trained.folder import SavedPolicy, load_policy
from d2d_baselines.policies.trained.mlp import PlainNetwork
from d2d_baselines.policies.trained.players import FixedRule, parts_of
from d2d_baselines.scoring.source import locate
from d2d_cli.report.leaderboard import tuned_rules
from d2d_cli.upgrades import Stored
from d2d_env import Scenario
from d2d_env.scenario.radio import roles_with_minimum

# Version 5 changed how these rules search for their constants.
_RETUNED_RULES = {"water-level", "tuned-dinkelbach", "patient"}
# Version 5 made these rules take damped steps.
_DAMPED_RULES = {"dinkelbach", "tuned-dinkelbach"}


class Players(NamedTuple):
    """The policies that played some rows, which determine the corrections that apply."""

    names: set[str]  # The names of the runs, and of any rules inside a saved policy.
    saved: list[SavedPolicy]

    @classmethod
    def of(cls, sources: Collection[str], scenario: Scenario) -> "Players":
        """Return the players in these runs, loading each run that is a saved policy."""
        folders = [locate(source).trained_folder(scenario) for source in sources]
        saved = [load_policy(folder) for folder in folders if folder]

        names = set(sources)
        for policy in saved:
            for player in policy.players.values():
                names.update(part.name for part in parts_of(player) if isinstance(part, FixedRule))
        return cls(names, saved)

    def has_export_under_another_cap(self, scenario: Scenario) -> bool:
        """Return whether an exported neural network's training cap differs from the scenario's."""
        for policy in self.saved:
            for role, player in policy.players.items():
                if not isinstance(player, PlainNetwork):
                    continue
                if player.cap_w not in (None, common_cap_w([scenario], role)):
                    return True
        return False


def corrections_since(
    version: int,
    scenario: Scenario,
    objective: str,
    players: Players,
    has_guard: bool,
    has_user_data: bool = False,
) -> str:
    """Describe the corrections made since `version` that can change the rows of these players.

    `has_guard` says whether any of those rows was played with `guard=True`. `has_user_data` says
    whether the rows were played on the user's gains or positions.
    """
    corrections: list[str] = []
    if version < 2:
        corrections += _corrections_in_version_2(scenario)
    if version < 3:
        corrections += _corrections_in_version_3(scenario, objective)
    if version < 4:
        corrections += _corrections_in_version_4(scenario)
    if version < 5:
        corrections += _corrections_in_version_5(scenario, players, has_guard, has_user_data)
    return "; ".join(corrections)


def _corrections_in_version_2(scenario: Scenario) -> Iterator[str]:
    if scenario.path_loss == "urban":
        yield (
            "the urban path loss is corrected: its free-space constant is 46.4 dB, not 46.6, and "
            "no loss is below free space"
        )
    yield "the search for the optimum is better, and gap_closed counts qualified EE"


def _corrections_in_version_3(scenario: Scenario, objective: str) -> Iterator[str]:
    if scenario.placement == "stations" and scenario.path_loss == "itu-1411":
        yield "every link of a station has its antenna gain, and not only the first"
    if objective == "rate":
        yield (
            "for the sum rate, tuned-dinkelbach is tuned for it, and local-pricing protects "
            "minimum rates"
        )


def _corrections_in_version_4(scenario: Scenario) -> Iterator[str]:
    if scenario.placement == "cells" and scenario.min_pair_distance_m:
        yield "min_pair_distance_m acts in cells too"


def _corrections_in_version_5(
    scenario: Scenario, players: Players, has_guard: bool, has_user_data: bool
) -> Iterator[str]:
    if "equilibrium" in players.names:
        yield "the equilibrium is certified relative to each UE's power, and on more drops"
    if has_guard:
        yield "the guard gives a tie between two channels to the lower floor"
    if _RETUNED_RULES & players.names:
        yield (
            "water-level, tuned-dinkelbach and patient search for their constants as the other "
            "tuned rules do"
        )
    if scenario.task != "delivery" and _DAMPED_RULES & players.names:
        yield (
            "dinkelbach takes damped steps and aims a little above its minimum rate, so that it "
            "settles as the paper's UEs do by taking turns"
        )
    if "local-pricing" in players.names:
        yield "local-pricing plays with the feasible guard"
    if players.has_export_under_another_cap(scenario):
        yield "an exported network sends the watts that it learnt under another cap"
    if has_user_data and players.names.intersection(tuned_rules(scenario.task)):
        yield "tuned rules are tuned on your data"


def corrections_to_intervals(version: int, scenario: Scenario, repeats_data: bool = False) -> str:
    """Describe the corrections made since `version` that can change intervals or pooling.

    `repeats_data` says whether several drops came from one of the user's layouts or traces.
    """
    corrections = []
    if version < 2:
        corrections.append("intervals allow for skew and for few runs")
    if version < 5 and roles_with_minimum(scenario):
        corrections.append(
            "an outage's upper end allows for unseen drops, and any pooling counts every run"
        )
    if version < 5 and repeats_data:
        corrections.append("drops of one layout or one trace count as one")
    return "; ".join(corrections)


def corrections_to_rows_with_fixed_players(
    version: int, players: Players, rows: list[Stored]
) -> str:
    """Describe the correction to a sweep's rows in which a policy controlled only some UEs."""
    if version >= 5:
        return ""

    has_saved_fixed_players = any(policy.learners.others for policy in players.saved)
    if has_saved_fixed_players or any(row["learners_note"] for row in rows):
        return "a row beside fixed players has the regret and outage of its own UEs"
    return ""

"""The players from which a `TrainedPolicy` is made.

A *player* acts for all UEs of one role. It is one of these:

    Network             the network of our PPO agents, in network.py
    RecurrentNetwork    the network of the analytic policy gradient, in recurrent.py
    PlainNetwork        another library's MLP, in mlp.py
    FixedRule           a rule that played a role which did not learn
    OneAmongOthers      a network for one UE, and another player for the rest
"""

from collections.abc import Iterable
from typing import NamedTuple

from d2d_baselines.policies.trained.mlp import PlainNetwork
from d2d_baselines.policies.trained.network import Network
from d2d_baselines.policies.trained.recurrent import RecurrentNetwork
from d2d_env import Scenario
from d2d_env.scenario.roles import agent_names, role_of


class FixedRule(NamedTuple):
    """The rule that played a role which did not learn."""

    name: str
    objective: str = "ee"


class OneAmongOthers(NamedTuple):
    """A network that plays one UE, as in `D2D/Pair`, and a player for the rest of that role."""

    ue: int
    network: PlainNetwork
    rest: "RolePlayer"


AnyNetwork = Network | PlainNetwork | RecurrentNetwork

RolePlayer = AnyNetwork | FixedRule | OneAmongOthers


def parts_of(player: RolePlayer) -> list[AnyNetwork | FixedRule]:
    """Return each network and rule within a player."""
    if isinstance(player, OneAmongOthers):
        return [player.network, *parts_of(player.rest)]
    return [player]


def networks_of(players: Iterable[RolePlayer]) -> list[AnyNetwork]:
    """Return each network within these players."""
    parts = [part for player in players for part in parts_of(player)]
    return [part for part in parts if not isinstance(part, FixedRule)]


class Learners(NamedTuple):
    """A record of which UEs learnt, and of which policy played the rest."""

    role: str = "all"
    ue: int | None = None  # The UE's index, if only one UE of that role learnt.
    others: str = ""  # The name of the policy that played the rest.

    def agents_in(self, scenario: Scenario) -> tuple[str, ...]:
        """Return the agent names, such as "pair_0", of the UEs that learnt, in this scenario."""
        if self.ue is not None:
            return (f"{self.role}_{self.ue}",)
        agents = agent_names(scenario)
        if self.role == "all":
            return tuple(agents)
        return tuple(agent for agent in agents if role_of(agent) == self.role)

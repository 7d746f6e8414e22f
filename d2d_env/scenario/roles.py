"""The UEs of a scenario, by name and by role."""

from d2d_env.scenario.fields import Scenario

ROLES = ("pair", "cellular")


def roles_of(scenario: Scenario) -> list[str]:
    """Return the roles that have at least one UE."""
    return [role for role in ROLES if _n_ues_of(scenario, role) > 0]


def batch_roles(scenario: Scenario) -> tuple[str, ...]:
    """Return the keys of a batch's dicts: always "pair", and "cellular" if there is a cell."""
    return ROLES if scenario.n_cells else ("pair",)


def agent_names(scenario: Scenario) -> list[str]:
    """Return every UE's name, in order: "pair_0", "pair_1", ..., "cellular_0", ..."""
    return [f"{role}_{number}" for role in ROLES for number in range(_n_ues_of(scenario, role))]


def role_of(agent: str) -> str:
    """Return the role in an agent's name: "pair_3" gives "pair"."""
    role, _, _ = agent.partition("_")
    return role


def role_slice(scenario: Scenario, role: str) -> slice:
    """Return the part of the per-UE axis that holds a role's UEs."""
    if role == "pair":
        return slice(0, scenario.n_pairs)
    return slice(scenario.n_pairs, scenario.n_ues)


def role_shape(scenario: Scenario, role: str) -> tuple[int, int]:
    """Return how many UEs a role has, and how many channels each of them uses."""
    if role == "pair":
        return scenario.n_pairs, scenario.n_channels
    return scenario.n_ues - scenario.n_pairs, 1


def pairs_have_choice(scenario: Scenario) -> bool:
    """Return whether there are pairs, and more than one channel for them to choose from."""
    return scenario.n_pairs > 0 and scenario.n_channels > 1


def _n_ues_of(scenario: Scenario, role: str) -> int:
    n_ues, _ = role_shape(scenario, role)
    return n_ues

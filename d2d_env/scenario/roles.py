"""The UEs of a scenario, by name and by role."""

from d2d_env.scenario.fields import Scenario

ROLES = ("pair", "cellular")


def roles_of(scenario: Scenario) -> list[str]:
    """The roles that have UEs."""
    return [role for role in ROLES if role_shape(scenario, role)[0]]


def listed_roles(scenario: Scenario) -> tuple[str, ...]:
    """The keys of a batch's dicts. A cell without pairs lists them, with empty arrays."""
    return ROLES if scenario.n_cells else ROLES[:1]


def agent_names(scenario: Scenario) -> list[str]:
    return [f"{role}_{i}" for role in ROLES for i in range(role_shape(scenario, role)[0])]


def role_of(agent: str) -> str:
    return agent.partition("_")[0]


def role_slice(scenario: Scenario, role: str) -> slice:
    """Where a role's UEs stand on the per-UE axis."""
    return slice(0, scenario.n_pairs) if role == "pair" else slice(scenario.n_pairs, scenario.n_ues)


def role_shape(scenario: Scenario, role: str) -> tuple[int, int]:
    """How many UEs a role has, and how many channels each of them uses."""
    if role == "pair":
        return scenario.n_pairs, scenario.n_channels
    return scenario.n_ues - scenario.n_pairs, 1


def pairs_have_choice(scenario: Scenario) -> bool:
    """Whether there are pairs, and they have more than one channel."""
    return scenario.n_pairs > 0 and scenario.n_channels > 1

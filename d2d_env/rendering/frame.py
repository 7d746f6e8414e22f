"""`Frame`: one drop at one step, with all that a picture or a table shows."""

from dataclasses import dataclass

from d2d_env.channels.placement import Positions
from d2d_env.game.simulator import Simulator
from d2d_env.physics.links import Links
from d2d_env.scenario.roles import agent_names


@dataclass(frozen=True)
class Frame:
    links: Links
    positions: Positions | None
    caption: str

    @classmethod
    def of(cls, simulator: Simulator) -> "Frame":
        positions = simulator.positions
        return cls(
            simulator.links.map(lambda array: array[0]),
            None if positions is None else positions.select(0),
            f"Step {simulator.n_steps}",
        )

    @property
    def title(self) -> str:
        return (
            f"{self.caption}: network EE {self.links.network_ee:,.0f} bit/J/Hz, "
            f"{(~self.links.qos_met).sum()} in outage"
        )

    def as_text(self) -> str:
        links = self.links
        lines = [self.title, f"{'UE':<14}{'power mW':>10}{'rate':>10}{'EE':>10}"]
        rows = (agent_names(links.scenario), links.power_w, links.rate, links.ee, links.qos_met)
        for agent, power_w, rate, ee, met in zip(*rows, strict=True):
            line = f"{agent:<14}{1e3 * power_w:>10.3f}{rate:>10.3f}{ee:>10.2f}"
            lines.append(line + ("" if met else "  outage"))
        return "\n".join(lines)

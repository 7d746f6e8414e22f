"""`Frame`: one drop at one step, with all that a picture or a table shows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from d2d_env.channels.positions import Positions
from d2d_env.game.simulator import Simulator
from d2d_env.game.task import Task, task_of
from d2d_env.inputs.arrays import Array
from d2d_env.inputs.units import Units
from d2d_env.physics.links import Links
from d2d_env.scenario.roles import agent_names


@dataclass(frozen=True)
class Frame:
    links: Any
    positions: Positions | None
    caption: str
    history: Sequence[dict[str, Array]] = ()  # The task's snapshot of each slot so far.

    @classmethod
    def of(cls, simulator: Simulator, copy: int = 0) -> "Frame":
        return cls.of_batch(
            simulator.links,
            simulator.positions,
            f"Step {simulator.n_steps}",
            simulator.history,
            copy,
        )

    @classmethod
    def of_batch(
        cls,
        links: Links,
        positions: Positions | None,
        caption: str,
        history: Sequence[dict[str, Array]],
        copy: int = 0,
    ) -> "Frame":
        past = [{name: array[copy] for name, array in slot.items()} for slot in history]
        return cls(
            links.map(lambda array: array[copy]),
            positions and positions.select(copy),
            caption,
            past,
        )

    @property
    def task(self) -> type[Task]:
        return task_of(self.links.scenario)

    @property
    def title(self) -> str:
        unit = Units.of(self.links.scenario.bandwidth_hz)
        ee, n_unmet = unit.scale * self.links.network_ee, (~self.links.qos_met).sum()
        unmet = self.task.counted_unmet
        return f"{self.caption}: network EE {ee:,.{2 * (ee < 100)}f} {unit.ee}, {n_unmet} {unmet}"

    def as_text(self) -> str:
        links, scale = self.links, Units.of(self.links.scenario.bandwidth_hz).scale
        lines = [self.title, f"{'UE':<14}{'power mW':>10}{'rate':>10}{'EE':>10}"]
        rows = (
            agent_names(links.scenario),
            links.power_w,
            scale * links.rate,
            scale * links.ee,
            links.qos_met,
        )
        for agent, power_w, rate, ee, met in zip(*rows, strict=True):
            line = f"{agent:<14}{1e3 * power_w:>10.3f}{rate:>10.3f}{ee:>10.2f}"
            lines.append(line + ("" if met else f"  {self.task.unmet}"))
        return "\n".join(lines)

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
from d2d_env.scenario.radio import roles_with_minimum
from d2d_env.scenario.roles import agent_names


@dataclass(frozen=True)
class Frame:
    links: Any
    positions: Positions | None
    caption: str
    history: Sequence[dict[str, Array]] = ()  # The task's snapshot of each slot so far.
    objective: str = "ee"  # Whose score the title gives.

    @classmethod
    def of(cls, simulator: Simulator, copy: int = 0) -> "Frame":
        return cls.of_batch(
            simulator.links,
            simulator.positions,
            f"Step {simulator.n_steps}",
            simulator.history,
            copy,
            simulator.options.aim,
        )

    @classmethod
    def of_batch(
        cls,
        links: Links,
        positions: Positions | None,
        caption: str,
        history: Sequence[dict[str, Array]],
        copy: int = 0,
        objective: str = "ee",
    ) -> "Frame":
        past = [{name: array[copy] for name, array in slot.items()} for slot in history]
        return cls(
            links.map(lambda array: array[copy]),
            positions and positions.select(copy),
            caption,
            past,
            objective,
        )

    @property
    def task(self) -> type[Task]:
        return task_of(self.links.scenario)

    @property
    def title(self) -> str:
        links, units = self.links, Units.of(self.links.scenario.bandwidth_hz)
        if self.objective == "rate":
            name, value, unit = "sum rate", units.scale * links.rate.sum(), units.rate
        else:
            name, value, unit = "network EE", units.scale * links.network_ee, units.ee
        title = f"{self.caption}: {name} {value:,.{2 * (value < 100)}f} {unit}"
        if links.qos_met.all() and not roles_with_minimum(links.scenario):
            return title
        return f"{title}, {(~links.qos_met).sum()} {self.task.counted_unmet}"

    def as_text(self) -> str:
        links, scale = self.links, Units.of(self.links.scenario.bandwidth_hz).scale
        lines = [self.title, f"{'UE':<14}{'transmit mW':>12}{'rate':>10}{'EE':>10}"]
        rows = (
            agent_names(links.scenario),
            links.power_w,
            scale * links.rate,
            scale * links.ee,
            links.qos_met,
        )
        for agent, power_w, rate, ee, met in zip(*rows, strict=True):
            line = f"{agent:<14}{1e3 * power_w:>12.3f}{rate:>10.3f}{ee:>10.2f}"
            lines.append(line + ("" if met else f"  {self.task.unmet}"))
        return "\n".join(lines)

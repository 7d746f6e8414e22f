"""The data behind a picture or a table of one drop."""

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
    """One drop at one step, with everything that a picture or a table shows.

    Attributes:
        links: The task's `Links` for only this drop.
        positions: The devices' positions, or None if only the gains are known.
        caption: The start of the title, such as "Step 3".
        history: The result of `Task.snapshot` for each slot so far.
        objective: "ee" to show the network EE in the title, or "rate" to show the sum rate.
    """

    links: Any
    positions: Positions | None
    caption: str
    history: Sequence[dict[str, Array]] = ()
    objective: str = "ee"

    @classmethod
    def of(cls, simulator: Simulator, batch_index: int = 0) -> "Frame":
        """Return the frame of one episode in the simulator's batch, at its current step."""
        return cls.of_batch(
            simulator.links,
            simulator.positions,
            caption=f"Step {simulator.n_steps}",
            history=simulator.history,
            batch_index=batch_index,
            objective=simulator.options.effective_objective,
        )

    @classmethod
    def of_batch(
        cls,
        links: Links,
        positions: Positions | None,
        caption: str,
        history: Sequence[dict[str, Array]],
        batch_index: int = 0,
        objective: str = "ee",
    ) -> "Frame":
        """Return the frame of one episode, from arrays whose first axis runs over the batch."""
        episode_history = []
        for snapshot in history:
            episode_history.append({name: array[batch_index] for name, array in snapshot.items()})

        return cls(
            links=links.map(lambda array: array[batch_index]),
            positions=None if positions is None else positions.select(batch_index),
            caption=caption,
            history=episode_history,
            objective=objective,
        )

    @property
    def task(self) -> type[Task]:
        return task_of(self.links.scenario)

    @property
    def title(self) -> str:
        """The caption and the score, plus the number of UEs in outage if outage is possible."""
        title = f"{self.caption}: {self._score_text()}"
        n_unmet = (~self.links.qos_met).sum()
        if n_unmet == 0 and not roles_with_minimum(self.links.scenario):
            return title
        return f"{title}, {n_unmet} {self.task.counted_unmet}"

    def as_text(self) -> str:
        """Return the title above a table of each UE's power, rate and EE."""
        links = self.links
        scale = Units.of(links.scenario.bandwidth_hz).scale
        powers_mw = 1e3 * links.power_w
        rates = scale * links.rate
        ees = scale * links.ee

        lines = [self.title, f"{'UE':<14}{'transmit mW':>12}{'rate':>10}{'EE':>10}"]
        for ue, agent in enumerate(agent_names(links.scenario)):
            line = f"{agent:<14}{powers_mw[ue]:>12.3f}{rates[ue]:>10.3f}{ees[ue]:>10.2f}"
            if not links.qos_met[ue]:
                line += f"  {self.task.unmet}"
            lines.append(line)
        return "\n".join(lines)

    def _score_text(self) -> str:
        """Return a text such as "network EE 1,234 bit/J/Hz"."""
        units = Units.of(self.links.scenario.bandwidth_hz)
        if self.objective == "rate":
            return _quantity_text("sum rate", units.scale * self.links.rate.sum(), units.rate)
        return _quantity_text("network EE", units.scale * self.links.network_ee, units.ee)


def _quantity_text(name: str, value: float, unit: str) -> str:
    n_decimals = 2 if value < 100 else 0
    return f"{name} {value:,.{n_decimals}f} {unit}"

"""The guard as the simulator applies it: to the learners' actions, in every copy at once."""

from collections.abc import Mapping

from d2d_env.game.guard import Guard
from d2d_env.game.rows import RowLayout
from d2d_env.inputs.arrays import Array


class LearnersGuard:
    """A `Guard`, with the indices that select each learner's observation and actions.

    `links_by_role` gives each role's indices, (UEs, channels), into the actions of all links.
    """

    def __init__(
        self, guard: Guard, row_layout: RowLayout, links_by_role: Mapping[str, Array]
    ) -> None:
        self._guard = guard
        self._row_layout = row_layout
        self._links_by_role = links_by_role

    def apply(self, actions: Array, rows: Array, learning_ues: Mapping[str, slice]) -> Array:
        """Return the actions, (copies, all links), after applying the guard to the learning UEs.

        `rows` are the observations on which the actions were chosen.
        """
        observations = self._row_layout.by_role(rows)
        guarded = actions.copy()
        for role, ues in learning_ues.items():
            links = self._links_by_role[role][ues]
            fields = self._row_layout.layouts[role].split(observations[role][:, ues])
            guarded[:, links] = self._guard(fields, guarded[:, links])
        return guarded

"""The simulator, which plays a batch of episodes. Every environment wraps a simulator.

Start reading at `Simulator.step`. The simulator returns observations as rows: each copy has one
row, which holds all its UEs' observations end to end. In a shape, "all links" is the axes (channel,
link) flattened into one axis.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from d2d_env.channels.episodes import Slot
from d2d_env.channels.positions import Positions
from d2d_env.channels.randomness import DropRandom, DropStream
from d2d_env.channels.source import DropSource
from d2d_env.errors import InputError, check_count, warn
from d2d_env.game.action_options import PLAIN_ACTIONS, ActionOptions
from d2d_env.game.actions import power_to_action
from d2d_env.game.given_gains import first_slot_from_gains
from d2d_env.game.learners_guard import LearnersGuard
from d2d_env.game.neighbours import NeighbourReports
from d2d_env.game.observation_options import ObservationOptions
from d2d_env.game.options import Options
from d2d_env.game.rows import RowWriter
from d2d_env.game.scales import to_log_scale
from d2d_env.game.sensors import Pilots, make_sensors
from d2d_env.game.state import Observer, PreparedSlot, State
from d2d_env.game.step import SlotPlayer
from d2d_env.game.task import Task, task_of
from d2d_env.game.versions import Version
from d2d_env.inputs.arrays import Array
from d2d_env.jit.interference import FEW_LINKS
from d2d_env.physics.interference_check import check_both_interference_sums
from d2d_env.physics.links import Links
from d2d_env.scenario.arrays import check_batch_size, own_gains
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.radio import links_of_role
from d2d_env.scenario.roles import role_slice, roles_of

# The key "options" is accepted and ignored, because PettingZoo's API test passes it to `reset`.
_RESET_OPTIONS = {"gains", "first_drop", "options"}
# The agents and their spaces depend on these scenario fields, so a curriculum cannot change them.
_FIXED_SCENARIO_FIELDS = ("n_pairs", "n_cells", "n_channels", "task")
_MAX_RECENT_SCENARIOS = 15
_NO_EPISODE_MESSAGE = "The environment has no episode yet. Call reset() first."


class Recorder(Protocol):
    """The scorer's hook into a simulator. It chooses the drops, and records each step."""

    def next_drops(self, options: Mapping[str, Any]) -> tuple[Slot, DropRandom]: ...

    def observe(self, step: int, state: State, rows: Array) -> None: ...


class Simulator:
    """A batch of `n_envs` episodes, called copies, that are played in lockstep.

    A step makes new arrays, and never modifies the arrays of earlier steps.

    Attributes:
        source: Where the drops come from: the scenario's model, or a user's data.
        random: The random numbers of this episode's drops.
        n_steps: How many steps of this episode have been played.
        layouts: Each role's observation layout in version 0. The layouts that the learners see are
            in `version.layouts`.
        learning_ues: By role, the UEs that learn. See `choose_learners`.
        history: The result of `Task.snapshot` for each step of this episode, used for rendering.
        earlier_scenarios: The scenarios that a curriculum used before the current scenario. Only
            the first scenario and the most recent scenarios are kept.
        recorder: The scorer's hook while a policy is scored, and otherwise None.
        last_actions: The actions last passed to `step`, before any guard.
    """

    recorder: Recorder | None = None
    last_actions: Array

    def __init__(
        self,
        n_envs: int,
        source: DropSource,
        options: Options,
        observation_options: ObservationOptions,
        stream: str = "training",
        copies_per_drop: int = 1,
        action_options: ActionOptions = PLAIN_ACTIONS,
        version: type[Version] = Version,
    ) -> None:
        self.n_envs = check_count("n_envs", n_envs)
        check_batch_size(source.scenario, self.n_envs, "n_envs")

        self.options = replace(options, scenario=source.scenario)
        self.observation_options = observation_options
        self.action_options = action_options
        self.layouts = observation_options.layouts(source.scenario)
        self.learning_ues = dict.fromkeys(roles_of(source.scenario), slice(None))
        self._version_class = version

        self._stream = DropStream(stream)
        self._copies_per_drop = copies_per_drop
        self._n_skipped_drops = 0  # Recorded drops that are played in order start at this index.
        self._next_source: DropSource | None = None  # The next reset switches to this source.
        self.earlier_scenarios: list[Scenario] = []

        self._now: State | None = None
        self.n_steps = 0
        self.history: list[dict[str, Array]] = []

        self._use_source(source)

    def _use_source(self, source: DropSource) -> None:
        """Build everything that depends on the source of drops, or on its scenario."""
        scenario = source.scenario
        self.source = source
        self.scenario = scenario
        if scenario.n_links > FEW_LINKS:
            check_both_interference_sums()

        self.task = _make_task(source)
        self._set_up_observations()
        self.max_cycles = self.options.episode_length(scenario)
        self._reward = self.options.make_reward(scenario, self.task)

        self._has_pilots = scenario.pilots
        self._guard = self._make_guard()
        self._slot_player = SlotPlayer(scenario, self.n_envs, self.rows.columns)

    def _make_guard(self) -> LearnersGuard | None:
        guard = self.action_options.make_guard(self.task.guard)
        if guard is None:
            return None
        scenario = self.scenario
        links_by_role = {role: links_of_role(scenario, role) for role in roles_of(scenario)}
        return LearnersGuard(guard, self.rows, links_by_role)

    def _set_up_observations(self) -> None:
        """Lay out the observations for the scenario, in version 0 and in the learners' version."""
        self.layouts = {
            role: replace(layout, noise_power_w=self.scenario.noise_power_w)
            for role, layout in self.layouts.items()
        }
        self.rows = RowWriter(self.scenario, self.layouts, self.observation_options.observe)
        self.choose_learners(self.learning_ues)

    def choose_learners(self, ues: dict[str, slice]) -> None:
        """Set the UEs that learn, by role. Only they get the guard and version 1's actions.

        Any other UEs are played by a fixed policy, which uses the actions of version 0.
        """
        self.learning_ues = ues
        # In version 1, the action of a stepping UE moves its power up or down. A discrete action
        # sets a power directly, so with `levels` there are no stepping UEs.
        stepping_ues = {} if self.action_options.levels else ues
        self.version = self._version_class(self.scenario, self.layouts, self.rows, stepping_ues)

    # Playing a step.

    def step(self, actions: Array) -> tuple[Array, Array]:
        """Play one slot, and return the rows of observations and the rewards, (n_envs, UEs).

        `actions` must be checked already: float64, (n_envs, all links). The rewards may be a view
        of the state, so copy them before returning them to the user.
        """
        before = self.now
        self.last_actions = actions

        # Each step observes a new slot. With pilots, the UEs measure a slot before they send in it,
        # so they now send in the previously observed slot. Otherwise, they send in the new slot.
        observed_slot = self._slot_after(before.observed)
        played_slot = before.observed if self._has_pilots else observed_slot

        final_actions = self._final_actions(actions, before.links)
        observations = observed_slot.silent_observations.copy()
        slot_links = self._slot_player.play(played_slot, final_actions, observations)
        links = self.task.settle(before.links, slot_links)
        rewards = self._reward(links)
        if self.rows.reads_links:
            self.rows.write_from_links(links, observations)

        # The state changes last, so that an error leaves the episode as it was.
        self._now = State(played_slot.slot, observed_slot, links)
        self.n_steps += 1
        for observer in self._observers:
            observer(self.n_steps, self._now, observations)
        return self.version.to_learner_rows(observations, is_reset=False), rewards

    def _slot_after(self, current: PreparedSlot) -> PreparedSlot:
        """Return the next slot, or `current` itself if the gains do not change."""
        next_slot = current.slot.next_slot()
        return current if next_slot is current.slot else self._prepare(next_slot)

    def _prepare(self, slot: Slot) -> PreparedSlot:
        own_gain = own_gains(slot.gains).copy()
        return PreparedSlot(slot, own_gain, self.rows.observe_silence(own_gain))

    def _final_actions(self, actions: Array, links_before: Links) -> Array:
        """Return the actions after the version, the guard and the task have adjusted them."""
        actions = self.version.to_version_0_actions(actions)
        if self._guard is not None:
            actions = self._guard.apply(actions, self._rows_for_guard, self.learning_ues)
        return self.task.allow(links_before, actions)

    def check_running(self) -> None:
        """Raise unless an episode has begun, and has steps left."""
        if self._now is None:
            raise RuntimeError(_NO_EPISODE_MESSAGE)
        if self.is_over:
            raise RuntimeError("The episode has ended. Call reset() before stepping again.")

    def from_choices(self, role: str, choices: Array, ues: slice = slice(None)) -> Array:
        """Convert the checked discrete actions of these UEs of a role to actions in [-1, 1]."""
        role_caps_w = self.task.radio.max_power_w[role_slice(self.scenario, role)]
        n_channels = self.layouts[role].n_channels
        return self.action_options.from_choices(choices, n_channels, role_caps_w[ues])

    # Starting an episode.

    def reset(self, seed: int | None = None, options: Mapping[str, Any] | None = None) -> Array:
        """Start the next drops with all powers at zero, and return the rows of observations."""
        options = options or {}
        _check_reset_options(options)

        if self._next_source is not None:
            self._remember_scenario()
            self._use_source(self._next_source)
            self._next_source = None
            self._now = None  # The old scenario's episode cannot go on, even if this reset fails.

        if self.recorder is None:
            slot, random = self._next_drops(seed, options)
        else:
            slot, random = self.recorder.next_drops(options)
        return self.begin(slot, random)

    def _next_drops(self, seed: int | None, options: Mapping[str, Any]) -> tuple[Slot, DropRandom]:
        """Return the first slot of the next drops, and the random numbers of those drops."""
        # Check the user's gains first, so that invalid gains do not advance the stream.
        given_slot = None
        if options.get("gains") is not None:
            n_steps = self.options.episode_length(self.scenario)
            given_slot = first_slot_from_gains(
                options["gains"], self.scenario, self.task, self.n_envs, n_steps
            )

        random = self._advance_stream(seed, options.get("first_drop"))
        if given_slot is not None:
            return given_slot, random
        # Training picks recorded drops at random. The other streams play them in order.
        in_order = self._stream.name != "training"
        return self.source.start(random, in_order, self._n_skipped_drops), random

    def _advance_stream(self, seed: int | None, first_drop: int | None) -> DropRandom:
        """Take the next drops from the stream, and return their random numbers."""
        n_drops = self.n_envs // self._copies_per_drop
        random = self._stream.take(n_drops, seed, first_drop, self._copies_per_drop)

        # Without `first_drop`, the seed is also the index of the first recorded drop to play.
        if first_drop is not None:
            self._n_skipped_drops = 0
        elif seed is not None:
            self._n_skipped_drops = int(seed)
        return random

    def seed(self, seed: int) -> None:
        """Seed the stream of drops now, ahead of the next reset.

        If the simulator is pickled or forked before that reset, each clone then draws different but
        reproducible drops.
        """
        self._stream.take(0, seed)  # This takes no drops, and only sets the seed.
        self._n_skipped_drops = int(seed)

    def begin(self, slot: Slot, random: DropRandom) -> Array:
        """Start episodes on drops that are drawn already, and return the rows of observations."""
        first_slot = self._prepare(slot)
        max_cycles = self.options.episode_length(self.scenario)
        links = self.task.begin(self._slot_player.silent_links(slot.gains), max_cycles)
        if self.rows.reads_links:
            # This changes rows that later steps reuse. That is safe, since each step overwrites
            # the same columns in its own copy.
            self.rows.write_from_links(links, first_slot.silent_observations)

        self._now = State(slot, first_slot, links)
        self.n_steps = 0
        self.max_cycles = max_cycles
        self.random = random
        self.history = []

        # The last episode's arrays have now been freed, so this copy can reuse their memory.
        observations = first_slot.silent_observations.copy()
        self._observers = self._make_observers(random)
        for observer in self._observers:
            observer(self.n_steps, self._now, observations)
        return self.version.to_learner_rows(observations, is_reset=True)

    def _make_observers(self, random: DropRandom) -> list[Observer]:
        """Return one episode's observers, in the order in which they act."""
        scenario = self.scenario
        columns = self.rows.columns
        layout = self.layouts["pair"]

        # The first observers write to the observations.
        observers: list[Observer] = []
        if self._has_pilots:
            observers.append(Pilots(scenario, columns))
        reports = NeighbourReports(scenario, layout, columns, random) if layout.neighbours else None
        observers += make_sensors(scenario, random, self.rows.measured_columns, reports)
        observers += self.task.observers(columns)

        # The remaining observers only keep a record of the finished step.
        task_takes_snapshots = bool(self.task.snapshot(self.links))
        if task_takes_snapshots:
            observers.append(self._keep_snapshot)
        if self.recorder is not None:
            observers.append(self.recorder.observe)
        if self._guard is not None:
            observers.append(self._keep_rows_for_guard)
        return observers

    def _keep_rows_for_guard(self, step: int, state: State, rows: Array) -> None:
        self._rows_for_guard = rows.copy()  # Copy the rows, since a learner may modify them.

    def _keep_snapshot(self, step: int, state: State, rows: Array) -> None:
        if step > 0:
            self.history.append(self.task.snapshot(state.links))

    # Changing the options, as a curriculum does.

    def change(self, **changes: Any) -> None:
        """Change some fields of `options`.

        A new scenario or deadline takes effect at the next reset. Any other change is immediate.
        """
        options = replace(self.options, **changes)
        max_cycles = options.episode_length(self.scenario)

        next_source = self._next_source
        if "scenario" in changes:
            next_source = DropSource(options.scenario, self.source.gains, self.source.positions)
            _check_same_spaces(next_source.scenario, self.scenario)
            options = replace(options, scenario=next_source.scenario)

        self._reward = options.make_reward(self.scenario, self.task)
        self.options = options
        self._next_source = next_source
        if not self.task.has_deadline:  # A deadline changes only at the next reset, in `begin`.
            self.max_cycles = max_cycles

    def switch_to(self, source: DropSource) -> None:
        """Use this source from the next reset on, with the episode length of its scenario."""
        self.options = replace(self.options, scenario=source.scenario, max_cycles=None)
        self._next_source = source

    def _remember_scenario(self) -> None:
        """Append the scenario to `earlier_scenarios`, which keeps its first and latest entries."""
        first_scenario, *later_scenarios = [*self.earlier_scenarios, self.scenario]
        self.earlier_scenarios = [first_scenario, *later_scenarios[-_MAX_RECENT_SCENARIOS:]]

    # Reading the state.

    @property
    def stream(self) -> str:
        return self._stream.name

    @property
    def has_begun(self) -> bool:
        return self._now is not None

    @property
    def is_over(self) -> bool:
        return self.n_steps >= self.max_cycles

    @property
    def now(self) -> State:
        """The state after the last reset or step."""
        if self._now is None:
            raise RuntimeError(_NO_EPISODE_MESSAGE)
        return self._now

    @property
    def links(self) -> Links:
        """The rates and EE that the last powers achieved, in the slot in which they were sent."""
        return self.now.links

    @property
    def positions(self) -> Positions | None:
        """The devices' positions in the last step, or None if only the gains are known."""
        return self.source.positions_in(self.now.played_slot)

    def state(self) -> Array:
        """Return each copy's global state as float32, (n_envs, size).

        It holds the observed slot's true gains, the powers encoded as actions, and the arrays from
        `Task.describe`.
        """
        radio = self.task.radio
        now = self.now

        encoded_gains = to_log_scale(now.observed.slot.gains / radio.noise_power_w)
        link_caps_w = radio.max_power_w[radio.owner]
        encoded_powers = power_to_action(now.links.powers_w[..., None], link_caps_w)

        parts = (encoded_gains, encoded_powers, *self.task.describe(now.links))
        return np.hstack([part.reshape(self.n_envs, -1) for part in parts], dtype=np.float32)


def _make_task(source: DropSource) -> Task:
    """Return the task of the source's scenario, and issue the task's warnings."""
    scenario = source.scenario
    task_class = task_of(scenario)
    task = task_class(scenario)

    has_mean_gains = source.traces is None or source.mean_gains is not None
    for caution in task.cautions(scenario, has_mean_gains):
        warn(caution)
    return task


def _check_reset_options(options: Mapping[str, Any]) -> None:
    unknown_names = list(options.keys() - _RESET_OPTIONS)
    if unknown_names:
        raise InputError(
            f"reset has no option {unknown_names[0]!r}. It takes gains and first_drop."
        )


def _check_same_spaces(new: Scenario, current: Scenario) -> None:
    """Raise if the new scenario would change the agents or their spaces."""
    for name in _FIXED_SCENARIO_FIELDS:
        if getattr(new, name) != getattr(current, name):
            raise InputError(
                f"Another {name} needs other agents or spaces. Make a new environment."
            )

"""`Simulator`: the state of a batch of episodes. Every environment is a view of one."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from d2d_env.channels.episodes import Slot
from d2d_env.channels.positions import Positions
from d2d_env.channels.randomness import DropRandom, DropStream
from d2d_env.channels.recorded import means_of
from d2d_env.channels.source import DropSource, as_traces, replay
from d2d_env.errors import InputError, check_count, warn
from d2d_env.game.action_options import PLAIN_ACTIONS, ActionOptions
from d2d_env.game.actions import power_to_action
from d2d_env.game.guard import Guard
from d2d_env.game.neighbours import Reporting
from d2d_env.game.observation_options import ObservationOptions
from d2d_env.game.rewards import Reward, RewardFunction, aim_of
from d2d_env.game.rows import Rows
from d2d_env.game.scales import to_log_scale
from d2d_env.game.sensors import Pilots, sensors
from d2d_env.game.state import Observer, State, View
from d2d_env.game.step import play_slot
from d2d_env.game.task import Task, task_of
from d2d_env.game.versions import Version
from d2d_env.inputs.arrays import Array
from d2d_env.jit.interference import FEW_LINKS
from d2d_env.jit.threads import run_over_drops
from d2d_env.physics.links import Links, check_both_interference_sums
from d2d_env.scenario.arrays import check_batch_size, own_gains
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.presets import ScenarioLike, load_scenario
from d2d_env.scenario.radio import links_of_role, radio_of
from d2d_env.scenario.roles import role_slice, roles_of

_MOST_EARLIER_SCENARIOS = 15
_RESET_OPTIONS = {"gains", "first_drop", "options"}  # PettingZoo's own test sends the last.


@dataclass(frozen=True)
class Options:
    """What may be changed while an environment lives, as a curriculum does."""

    scenario: ScenarioLike = "paper"
    max_cycles: int | None = None  # In place of the scenario's.
    reward: str | RewardFunction = "ee"
    qos_penalty: float = 0.0
    objective: str = "ee"
    cellular_weight: float = 1.0

    @property
    def aim(self) -> str:
        return aim_of(self.reward, self.objective, task_of(load_scenario(self.scenario)))

    def steps_in(self, scenario: Scenario) -> int:
        if self.max_cycles is None:
            return scenario.max_cycles
        return check_count("max_cycles", self.max_cycles)

    def warn_of_unplayed_slots(self, source: DropSource) -> None:
        if source.outlasts(n_steps := self.steps_in(source.scenario)):
            warn(
                f"Each trace has {source.n_slots} slots, and only its first {n_steps} steps are "
                f"played. For them all, pass max_cycles={source.most_steps}."
            )

    def make_reward(self, scenario: Scenario, task: Task) -> Reward:
        return Reward(
            scenario, task, self.reward, self.qos_penalty, self.objective, self.cellular_weight
        )


class Recorder(Protocol):
    """While a policy is scored in an environment, this chooses its drops and follows its steps."""

    def next_drops(self, options: Mapping[str, Any]) -> tuple[Slot, DropRandom]: ...

    def observe(self, step: int, state: State, rows: Array) -> None: ...


class Simulator:
    """`n_envs` episodes in lockstep. A step makes new arrays and never writes to earlier ones."""

    recorder: Recorder | None = None
    last_actions: Array  # As `step` got them.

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
        self._kind_of_version = version
        self.n_envs, self.n_steps = check_count("n_envs", n_envs), 0
        check_batch_size(source.scenario, self.n_envs, "n_envs")
        self.options = replace(options, scenario=source.scenario)
        self.observation_options = observation_options
        self.action_options = action_options
        self.learning_ues = dict.fromkeys(roles_of(source.scenario), slice(None))
        self.layouts = observation_options.layouts(source.scenario)
        self.history: list[dict[str, Array]] = []  # The task's snapshots of this episode.
        self._copies_per_drop, self._stream = copies_per_drop, DropStream(stream)
        self._now: State | None = None
        self._next_source: DropSource | None = None
        self._n_skipped = 0  # Of held-out recorded drops, which are played in order.
        self.earlier_scenarios: list[Scenario] = []  # Of a curriculum: its first, and its latest.
        self._set_up(source)

    def _set_up(self, source: DropSource) -> None:
        self.source, self.scenario = source, source.scenario
        scenario, radio = source.scenario, radio_of(source.scenario)
        if scenario.n_links > FEW_LINKS:
            check_both_interference_sums()
        self.task = task_of(scenario)(scenario)
        has_means = source.traces is None or source.mean_gains is not None
        for caution in self.task.cautions(scenario, has_means):
            warn(caution)
        self.layouts = {
            role: replace(layout, noise_power_w=scenario.noise_power_w)
            for role, layout in self.layouts.items()
        }
        self.rows = Rows(scenario, self.layouts, self.observation_options.observe)
        self.choose_learners(self.learning_ues)
        self.max_cycles = self.options.steps_in(scenario)
        self._reward = self.options.make_reward(scenario, self.task)
        self._pilots = scenario.pilots
        self._guard = self.action_options.make_guard(self.task.guard)
        self._links_of_role = {role: links_of_role(scenario, role) for role in roles_of(scenario)}
        stepped = [self.rows.columns[name].ravel() for name in ("interference_w", "last_power_w")]
        self._tables = (tuple(radio), np.stack(stepped, axis=1))
        self._per_link = (self.n_envs, *scenario.powers_shape)
        self._per_ue = (self.n_envs, scenario.n_ues)
        self._work_per_drop = math.prod(scenario.gains_shape)
        self._silence = (  # The arrays of `Links` after its gains, while no UE sends.
            np.zeros(self._per_link),
            np.full(self._per_link, scenario.noise_power_w),
            *np.zeros((3, *self._per_ue)),
            np.full(self._per_ue, radio.min_rate == 0),
        )

    def choose_learners(self, ues: dict[str, slice]) -> None:
        """Only these are guarded, and act as the version says. A policy plays any others."""
        self.learning_ues, stepping = ues, {} if self.action_options.levels else ues
        self.version = self._kind_of_version(self.scenario, self.layouts, self.rows, stepping)

    def change(self, **changes: Any) -> None:
        """Change some `Options`: at once, but the scenario or a deadline from the next reset."""
        options, source = replace(self.options, **changes), self._next_source
        max_cycles = options.steps_in(self.scenario)
        if "scenario" in changes:
            source = DropSource(options.scenario, self.source.gains, self.source.positions)
            options = replace(options, scenario=source.scenario)
            for name in ("n_pairs", "n_cells", "n_channels", "task"):
                if getattr(source.scenario, name) != getattr(self.scenario, name):
                    raise InputError(
                        f"Another {name} needs other agents or spaces. Make a new environment."
                    )
        self._reward = options.make_reward(self.scenario, self.task)
        self.options, self._next_source = options, source
        if not self.task.has_deadline:
            self.max_cycles = max_cycles

    def switch_to(self, source: DropSource) -> None:
        """From the next reset, play these drops, in episodes as long as their scenario says."""
        self.options = replace(self.options, scenario=source.scenario, max_cycles=None)
        self._next_source = source

    @property
    def stream(self) -> str:
        return self._stream.name

    @property
    def has_begun(self) -> bool:
        return self._now is not None

    @property
    def now(self) -> State:
        if self._now is None:
            raise RuntimeError("The environment has no episode yet. Call reset() first.")
        return self._now

    @property
    def links(self) -> Links:
        """What the last powers achieved, on the gains they met."""
        return self.now.links

    @property
    def positions(self) -> Positions | None:
        return self.source.positions_in(self.now.played)

    @property
    def is_over(self) -> bool:
        return self.n_steps >= self.max_cycles

    def reset(self, seed: int | None = None, options: Mapping[str, Any] | None = None) -> Array:
        """Start the next drops with all powers at zero, and return the observations."""
        options = options or {}
        for name in options.keys() - _RESET_OPTIONS:
            raise InputError(f"reset has no option {name!r}. It takes gains and first_drop.")
        if self._next_source:
            met = [*self.earlier_scenarios, self.scenario]
            self.earlier_scenarios = met[:1] + met[1:][-_MOST_EARLIER_SCENARIOS:]
            self._set_up(self._next_source)
            self._next_source = None
        if self.recorder:
            return self.begin(*self.recorder.next_drops(options))
        given = None if options.get("gains") is None else self._given_slot(options["gains"])
        n_drops, first_drop = self.n_envs // self._copies_per_drop, options.get("first_drop")
        random = self._stream.take(n_drops, seed, first_drop, self._copies_per_drop)
        if first_drop is not None:
            self._n_skipped = 0
        elif seed is not None:  # A seed alone says where to start.
            self._n_skipped = int(seed)
        in_order = self._stream.name != "training"
        return self.begin(given or self.source.start(random, in_order, self._n_skipped), random)

    def seed(self, seed: int) -> None:
        """As if the next reset had this seed. Copies that are made before it then branch off."""
        self._stream.take(0, seed)
        self._n_skipped = int(seed)

    def begin(self, slot: Slot, random: DropRandom) -> Array:
        """`reset`, on drops that are drawn already."""
        view, max_cycles = self._look_at(slot), self.options.steps_in(self.scenario)
        links = self.task.begin(Links(self.scenario, slot.gains, *self._silence), max_cycles)
        if self.rows.reads_links:  # Each step writes these columns again.
            self.rows.read_links(links, view.silent_observations)
        self.n_steps, self.random, self.max_cycles = 0, random, max_cycles
        self._now, self.history = State(slot, view, links), []
        observations = view.silent_observations.copy()  # Once the last episode's are freed.
        self._observers = self._make_observers(random)
        for observer in self._observers:
            observer(0, self._now, observations)
        return self.version.shown(observations, True)

    def _make_observers(self, random: DropRandom) -> list[Observer]:
        """One episode's, in the order in which they act."""
        scenario, columns, layout = self.scenario, self.rows.columns, self.layouts["pair"]
        observers: list[Observer] = []
        if self._pilots:
            observers.append(Pilots(scenario.noise_power_w, columns))
        reports = Reporting(scenario, layout, columns, random) if layout.neighbours else None
        observers += sensors(scenario, random, self.rows.measured_columns, reports)
        observers += self.task.observers(columns)
        if self.task.snapshot(self.links):
            observers.append(self._keep_snapshot)
        if self.recorder:
            observers.append(self.recorder.observe)
        if self._guard:
            observers.append(self._keep_for_the_guard)
        return observers

    def _keep_snapshot(self, step: int, state: State, rows: Array) -> None:
        if step:
            self.history.append(self.task.snapshot(state.links))

    def _keep_for_the_guard(self, step: int, state: State, rows: Array) -> None:
        self._last_observed = self.rows.by_role(rows.copy())  # A learner may write to its own.

    def _guarded(self, guard: Guard, actions: Array) -> Array:
        actions = actions.copy()
        for role, ues in self.learning_ues.items():
            links = self._links_of_role[role][ues]
            seen = self.layouts[role].split(self._last_observed[role][:, ues])
            actions[:, links] = guard(seen, actions[:, links])
        return actions

    def from_choices(self, role: str, choices: Array, ues: slice = slice(None)) -> Array:
        """With `levels`: the actions for the checked choices of these UEs of a role."""
        caps_w = self.task.radio.max_power_w[role_slice(self.scenario, role)][ues]
        return self.action_options.from_choices(choices, self.layouts[role].n_channels, caps_w)

    def check_running(self) -> None:
        if self.now and self.n_steps >= self.max_cycles:
            raise RuntimeError("The episode has ended. Call reset() before stepping again.")

    def step(self, actions: Array) -> tuple[Array, Array]:
        """Observations and rewards for checked float64 actions, (n_envs, all links).

        The rewards may be a view of the state: copy them before handing them on.
        """
        before, per_link, per_ue = self._now or self.now, self._per_link, self._per_ue
        played = seen = before.seen
        self.last_actions = actions
        if (slot := seen.slot.following()) is not seen.slot:
            seen = self._look_at(slot)
            played = played if self._pilots else seen
        actions = self.version.absolute(actions)
        if self._guard:
            actions = self._guarded(self._guard, actions)
        actions = self.task.allow(before.links, actions)
        gains, observations = played.slot.gains, seen.silent_observations.copy()
        powers_w, heard_w, met = np.empty(per_link), np.empty(per_link), np.empty(per_ue, bool)
        rate, power_w, ee = np.empty(per_ue), np.empty(per_ue), np.empty(per_ue)
        results = (powers_w, heard_w, rate, power_w, ee, met)
        run_over_drops(
            play_slot,
            self._work_per_drop,
            self._tables,
            gains,
            played.own_gain,
            actions,
            *results,
            observations,
        )
        links = self.task.settle(before.links, Links(self.scenario, gains, *results))
        rewards = self._reward(links)
        if self.rows.reads_links:
            self.rows.read_links(links, observations)
        # The state changes last, so that an error leaves the episode as it was.
        self._now = State(played.slot, seen, links)
        self.n_steps += 1
        for observer in self._observers:
            observer(self.n_steps, self._now, observations)
        return self.version.shown(observations, False), rewards

    def state(self) -> Array:
        """The true gains that were observed, the powers as actions, and what the task adds."""
        radio, now = self.task.radio, self.now
        encoded_gains = to_log_scale(now.seen.slot.gains / radio.noise_power_w)
        encoded_powers = power_to_action(
            now.links.powers_w[..., None], radio.max_power_w[radio.owner]
        )
        parts = (encoded_gains, encoded_powers, *self.task.describe(now.links))
        return np.hstack([part.reshape(self.n_envs, -1) for part in parts], dtype=np.float32)

    def _look_at(self, slot: Slot) -> View:
        own_gain = own_gains(slot.gains).copy()
        return View(slot, own_gain, self.rows.observe_silence(own_gain))

    def _given_slot(self, gains: ArrayLike) -> Slot:
        traces, n_slots = as_traces(gains), self.options.steps_in(self.scenario)
        if (
            self.task.has_deadline
            and np.asarray(gains).ndim == 4
            and len(traces) in (n_slots, n_slots + 1)
        ):
            if len(traces) == self.n_envs > 1:
                raise InputError(
                    "options['gains'] could be one episode's slots, or a drop for each copy. "
                    "Give gains[None] for the first, or gains[:, None] for the second."
                )
            traces = traces.swapaxes(0, 1)
        if traces.shape[2:] != self.scenario.gains_shape or len(traces) not in (1, self.n_envs):
            raise InputError(
                f"options['gains'] has shape {np.shape(gains)}. Give one drop of shape "
                f"{self.scenario.gains_shape} (channel, transmitter, receiver), or one for each "
                f"of the {self.n_envs} copies"
                + (f", or one episode of {n_slots} slots." if self.task.has_deadline else ".")
            )
        means = means_of(gains, self.scenario)
        for caution in self.task.cautions(self.scenario, means is not None):
            warn(caution)
        return replay(traces.copy(), np.arange(self.n_envs) % len(traces), self._pilots, means)

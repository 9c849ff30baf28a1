"""The control loop, on one clock in seconds: estimate the state, replan, and apply the law.

A policy takes these steps in turn. A `Controller` replans in a thread.
"""

import contextlib
import functools
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from iddp_gym.adapters.link import Link
from iddp_gym.dynamics.interface import Dynamics
from iddp_gym.planners.control.drives import Command, Drives
from iddp_gym.planners.control.estimator import Estimator
from iddp_gym.planners.control.goal_reader import GoalReader
from iddp_gym.planners.control.in_flight import InFlight
from iddp_gym.planners.control.law import Law, load_kernels, tick_of
from iddp_gym.planners.control.obstacles import Obstacles
from iddp_gym.planners.control.own_sensors import OwnSensors
from iddp_gym.planners.control.recorder import Recorder
from iddp_gym.planners.control.sensor_filter import SensorFilter
from iddp_gym.planners.control.sensors import Sensors
from iddp_gym.planners.control.shared_cost import SharedCost
from iddp_gym.planners.control.stats import PolicyStats
from iddp_gym.planners.control.watch import Watch
from iddp_gym.planners.ddp.trajectory import Start
from iddp_gym.planners.first_guess import Holding
from iddp_gym.planners.planner import Planned, Planner, Replan
from iddp_gym.support import checks
from iddp_gym.support.policy import flattened
from iddp_gym.support.types import Array
from iddp_gym.tasks.claims import Claim
from iddp_gym.tasks.task import Task

_BLEND = 0.25  # of a tick: the time constant of commands that come faster than that


@dataclass
class Episode:
    """What the loop remembers of one environment.

    Attributes:
        next_replan: the step in which the first action of the next plan arrives.
        delay: under which that was reckoned.
        is_commanded: whether it gets joint commands. Its drives hold still until the first.
    """

    rng: np.random.Generator
    in_flight: InFlight
    goals: GoalReader
    planned: Planned | None
    watch: Watch
    estimator: Estimator | SensorFilter | None = None
    clock: int = 0
    next_replan: int | None = None
    delay: int = 0
    obstacles: Obstacles = field(default_factory=Obstacles)
    is_commanded: bool = False


class Prediction(NamedTuple):
    """For an action that is sent now."""

    arrival: float
    state: Array  # that it will meet
    law: Law | None
    expected: Array | None  # by that law's plan
    time: float  # of the observation
    as_read: Array  # the state at that time, for a recorder


class Loop:
    """`source` is a planner, or one plan to follow."""

    def __init__(self, task: Task, source: Planner | Planned) -> None:
        self.link, self.delay = Link(task), 0
        self.sensors: Sensors | OwnSensors
        self.recorder: Recorder | None = None
        self.shared = SharedCost(source) if isinstance(source, Planner) else None
        self._fixed = source if isinstance(source, Planned) else None
        self.tick = tick_of(task.dynamics)
        self._take(task)
        self.expect_noise(None)
        load_kernels(self.model)
        self.reset()

    @property
    def planner(self) -> Planner | None:
        return self.shared.planner if self.shared else None

    @property
    def model(self) -> Dynamics:
        return self.shared.planner.model if self.shared else self.task.dynamics

    @functools.cached_property
    def drives(self) -> Drives:
        return Drives(self.task.dynamics)

    def expect_noise(self, noise: Array | None) -> None:
        self.sensors = (OwnSensors if self.task.observation.sensors else Sensors)(self.task, noise)

    def reset(self) -> None:
        self.stats, self.latest = PolicyStats(), self._fixed
        self.given_goals: dict[str, Array] = {}
        self.link.forget()

    def begin(self, seed: int) -> Episode:
        rng, in_flight = np.random.default_rng(seed), InFlight(self.model.nu)
        return Episode(rng, in_flight, GoalReader(), self._fixed, Watch())

    def checked(self, obs: Any) -> Array:
        if isinstance(self.sensors, OwnSensors):
            return self.sensors.checked(flattened(obs))
        size = None if self.link.simulator else self.sensors.size
        return checks.array("obs", flattened(obs), (size,))

    def follow_simulator(self) -> None:
        """Take over what has changed in its model, or what `update_model` was told."""
        with self.shared.changing_hands if self.shared else contextlib.nullcontext():
            if (task := self.link.followed(self.task)) is not self.task:
                if self.shared:
                    self.shared.hand_to(self.shared.planner.on(task))
                self._take(task)
                vars(self).pop("drives", None)
                if self.task.observation.sensors:
                    self.expect_noise(self.sensors.noise)

    def follow_if_idle(self) -> None:
        """Otherwise the next replan does."""
        if not (self.shared and self.shared.is_planning):
            self.follow_simulator()

    def predict(self, t: float, obs: Array, episode: Episode) -> Prediction:
        """From an observation that was made at `t`."""
        sensors, delay, in_flight = self.sensors, self.delay, episode.in_flight
        arrival = t + delay * self.tick
        law = self.law_of(episode.planned)
        expected = law.state(arrival) if law else None
        is_exact = isinstance(sensors, Sensors) and sensors.noise is None
        if isinstance(sensors, Sensors) and is_exact:
            x = self.link.state(obs) if self.link.simulator else sensors.state(obs, expected)
            episode.estimator, as_read = None, x
        else:
            x, as_read = self._estimate(t, obs, episode, expected)
        if episode.is_commanded and in_flight.is_empty:
            in_flight.begin_with(self.holding(x[None])[0])
        in_flight.forget_before(t)
        if delay and len(ahead := in_flight.advance(self.task.dynamics, x[None], t, arrival)):
            x, hidden = ahead[0], self.task.observation.hidden
            if is_exact and not self.link.simulator and expected is not None:
                x[hidden] = expected[hidden]  # the plan's were ahead already
        return Prediction(arrival, x, law, expected, t, as_read)

    def _estimate(
        self, t: float, obs: Array, episode: Episode, guess: Array | None
    ) -> tuple[Array, Array]:
        """The state; and for a recorder, the same with readings in place of their estimates."""
        kind: Any = Estimator if isinstance(self.sensors, Sensors) else SensorFilter
        estimator: Any = episode.estimator or kind(self.task, self.sensors, guess)
        if estimator.sensors is not self.sensors:
            estimator.listen_to(self.sensors)
        episode.estimator, x = estimator, estimator.update(t, obs, episode.in_flight)
        return x, x if self.recorder is None else estimator.as_read(obs)

    def goals_in(self, obs: Array, episode: Episode) -> dict[str, Array]:
        read, noise = self.link.goals or self.task.goals_from, self.sensors.noise
        obs = np.nan_to_num(obs) if self.task.observation.sensors else obs  # some may be missing
        return episode.goals(read(obs), self.given_goals, {} if noise is None else read(noise))

    @property
    def goal_names(self) -> tuple[str, ...]:
        return self.link.goals.names if self.link.goals else self.task.goal_names

    def replan(
        self, start: Start, goals: dict[str, Array], prediction: Prediction, episode: Episode
    ) -> tuple[Planned | None, Replan]:
        """From the episode's plan, which is left as it is."""
        assert self.shared is not None
        x, expected = prediction.state, prediction.expected
        with (
            self.shared.planning(start, goals) as planner,
            episode.obstacles.foreseen(planner, start.step),
            np.errstate(over="ignore", invalid="ignore"),
        ):
            edits = self.shared.edits
            planned, replan = planner.replan(start, episode.planned, episode.rng)
            miss = 0.0 if expected is None else self.model.space.difference(x, expected)
            replan = replan._replace(prediction_error=float(np.linalg.norm(miss)))
            trouble = episode.watch.look(planner, edits, start, replan, self.holding)
        return planned, replan._replace(trouble=trouble)

    def record(self, planned: Planned | None, replan: Replan) -> None:
        self.stats.add(replan)
        self.latest = planned

    def send(self, prediction: Prediction, episode: Episode, share: float = 1.0) -> Array:
        """The action goes this `share` of the way from the last one to the law's."""
        arrival, x, law, expected, t, as_read = prediction
        action = (
            law.action(arrival, x, episode.in_flight.last, expected)
            if law
            else self.holding(x[None])[0]
        )
        if share < 1.0:
            action = episode.in_flight.last + share * (action - episode.in_flight.last)
        episode.in_flight.add(arrival, action)
        if self.recorder is not None:
            self.recorder.add(episode, t, as_read, action)
        return action.copy()

    def command(self, prediction: Prediction, episode: Episode, period: float) -> Command:
        """The action as joint commands, each of which the drives keep for `period` seconds."""
        arrival, x, law, *_ = prediction
        action = self.send(prediction, episode, period / (_BLEND * self.tick))
        change = law.state(arrival + 0.5 * period) - law.state(arrival) if law else 0.0 * x
        return self.drives.command(x, action, change, period)

    def law_of(self, planned: Planned | None) -> Law | None:
        if planned is None:
            return None
        timing = planned.step * self.tick, self.tick, self.planner.stride if self.planner else 1
        exact = self.task.dynamics if planned.is_exact else None
        return Law(self.model, *timing, planned.feedback, planned.states, exact)

    def _take(self, task: Task) -> None:
        self._claim = Claim(
            task, "a policy", ("dynamics", "observation", "goals", "planner", "mppi")
        )
        self.task = task
        self.holding = Holding(self.model)

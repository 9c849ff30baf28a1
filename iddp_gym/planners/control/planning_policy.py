"""A policy in three parts, on one clock in seconds: an estimator, a planner and a feedback law."""

import copy
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from iddp_gym.costs.cost import BoundCost
from iddp_gym.dynamics.interface import Dynamics
from iddp_gym.planners.control.background import Controller
from iddp_gym.planners.control.estimator import Estimator
from iddp_gym.planners.control.goal_reader import GoalReader
from iddp_gym.planners.control.law import load_kernels
from iddp_gym.planners.control.planner import Planned, Planner, tick_of
from iddp_gym.planners.control.sensors import Sensors, checked_noise
from iddp_gym.planners.control.stats import PolicyStats, Replan
from iddp_gym.planners.control.task_policy import TaskPolicy
from iddp_gym.planners.control.underway import LONGEST_DELAY, Underway
from iddp_gym.planners.first_guess import Holding
from iddp_gym.planners.plan import Plan
from iddp_gym.support import checks
from iddp_gym.support.policy import flattened
from iddp_gym.support.types import Array
from iddp_gym.tasks.claims import Claim
from iddp_gym.tasks.task import Task


@dataclass
class PlannerMemory:
    """The policy's memory of one environment.

    Attributes:
        next_replan: the step in which the first action of the next plan arrives.
    """

    rng: np.random.Generator
    underway: Underway
    goals: GoalReader
    planned: Planned | None
    estimator: Estimator | None = None
    clock: int = 0
    next_replan: int | None = None


class PlanningPolicy(TaskPolicy[PlannerMemory]):
    """What `IDDPPolicy` and `MPPIPolicy` share: everything but the planner.

    Attributes:
        model: the dynamics that it plans on.
        stats: the records of its replans.
        controller: that of the `background` block that is open, if one is.
    """

    controller: Controller | None = None
    model: Dynamics
    _fixed: Planned | None = None  # a plan to follow, in place of a planner

    def __init__(self, task: Task, noise: Any = None, delay: int = 0) -> None:
        super().__init__(task)
        self.noise, self.delay = noise, delay
        if self._observation_size is not None:
            self._observation_size += task.goal_size
        self.stats = PolicyStats()
        self.planner: Planner | None = None
        self._latest: Planned | None = None
        self._given_goals: dict[str, Array] = {}
        self._own_updates: set[tuple[str, str]] = set()
        self._build()

    @abstractmethod
    def _make_planner(self) -> Planner | None:
        """Also sets `model`."""

    def _build(self) -> None:
        """Make everything that depends on `task`. What `update` set stays."""
        updates = self.cost.updates() if self.planner else {}
        self._claim = Claim(self.task, "a policy", ("dynamics", "observation", "goals", "planner"))
        self.tick = tick_of(self.task.dynamics)
        self.planner = self._make_planner()
        self.holding = Holding(self.model)
        load_kernels(self.model)
        for name, changes in updates.items():
            self.planner.cost.update(name, **changes)  # type: ignore[union-attr]

    @property
    def noise(self) -> Array | None:
        """The deviation that it is told of each entry of an observation. It can be assigned to."""
        return self._sensors and self._sensors.noise  # type: ignore[return-value]

    @noise.setter
    def noise(self, noise: Any) -> None:
        deviations = checked_noise(noise, self.task)
        self._refuse_noise(deviations is not None and self.reads_simulator)
        self._sensors = None if deviations is None else Sensors(self.task, deviations)

    @property
    def delay(self) -> int:
        """The steps that it is told an action takes to arrive. It can be assigned to."""
        return self._delay

    @delay.setter
    def delay(self, delay: int) -> None:
        self._delay = checks.count("delay", delay, minimum=0, limit=LONGEST_DELAY)

    @staticmethod
    def _refuse_noise(refused: bool) -> None:
        if refused:
            raise ValueError(
                "noise has no meaning for a planner that reads the simulator's state; leave it "
                "out, or run the task in ig.TaskEnv(task, physics='mujoco')"
            )

    @property
    def cost(self) -> BoundCost:
        """The policy's own copy of the task's cost. Change it through `update`."""
        if self.planner is None:
            raise ValueError("this policy follows one fixed plan, so it has no cost to change")
        if self.controller and self.controller.cost:
            self.controller.cost.refresh(self.task.cost)
            return self.controller.cost
        self.planner.refresh()
        return self.planner.cost

    @property
    def plan(self) -> Plan | None:
        """That of the last replan, in the model's steps; None before it, or if it found none."""
        planned = self._fixed or self._latest
        return None if planned is None else planned.plan

    def update(self, name: str, /, **changes: Any) -> None:
        """Change a term's `target`, `weights` or other attributes, from the next replan on.

        The warm start stays, and nothing is compiled. The task and its environments do not change.
        A target of one of the task's `goals` holds until `reset`, or until the observed one moves.
        """
        cost = self.cost
        target, goals = cost.term(name).target_name, self._given_goals
        if "target" in changes:
            changes[target] = changes.pop("target")
        if name in self.task.goal_names and target in changes:
            goals = goals | {name: cost.check_target(name, changes[target])}
        cost.update(name, **changes)
        if self.controller:
            self.controller.defer(name, copy.deepcopy(changes))
        self._given_goals = goals
        self._own_updates.update((name, key) for key in changes)

    def bind(self, env: Any) -> None:
        """Check that the policy fits the environment; if that is a simulator, read its state.

        It also takes over what the environment's `update` has set, unless its own has set that.
        """
        self._refuse_background("bind")
        super().bind(env)
        self._refuse_noise(self.reads_simulator and self._sensors is not None)
        if self.reads_simulator and self.task.goal_names:
            raise ValueError(
                "a task's goals are drawn by ig.TaskEnv, and this environment draws none; leave "
                "them out, and set targets with policy.update"
            )
        inner = getattr(env, "unwrapped", None)
        if self.planner and getattr(inner, "task", None) is self.task:
            for name, changes in getattr(inner, "updates", {}).items():
                others = {k: v for k, v in changes.items() if (name, k) not in self._own_updates}
                self.cost.update(name, **others)

    def reset(self, seed: int | None = None) -> None:
        self._refuse_background("reset or background")
        super().reset(seed)
        self.stats, self._latest, self._given_goals = PolicyStats(), None, {}

    @property
    def seed(self) -> int:
        """The last that `reset` was given."""
        return self._seed

    def background(self, max_age: float | None = None) -> Controller:
        """For `with policy.background() as controller:`, which replans in a thread.

        Args:
            max_age: the seconds after a plan's start at which the controller raises, if no newer
                one has come; by default the plan's length.
        """
        return Controller(self, max_age)

    def _refuse_background(self, what: str) -> None:
        if self.controller:
            raise RuntimeError(f"{what} cannot be used until the open background() block has ended")

    def begin(self, seed: int) -> PlannerMemory:
        rng, underway = np.random.default_rng(seed), Underway(self.model.nu)
        return PlannerMemory(rng, underway, GoalReader(self.task), self._fixed)

    def act(self, obs: Array, memory: PlannerMemory) -> Array:
        self._refuse_background("a call of the policy itself")
        planner, step = self.planner, memory.clock + self._delay
        x, expected = self.foresee(memory.clock * self.tick, obs, memory)
        overdue = 0 if memory.next_replan is None else step - memory.next_replan
        if planner and overdue >= 0 and overdue % planner.stride == 0:
            goals, previous = self.goals_in(obs, memory), memory.underway.last
            memory.planned, record = planner.replan(
                step * self.tick, x, goals, previous, memory.planned, memory.rng
            )
            self.record(memory.planned, record, x, expected)
            memory.next_replan = step + planner.replan_every * planner.stride
        memory.clock += 1
        return self.send(step * self.tick, x, memory)

    # The parts of `act`, which a `Controller` calls on its own clock.

    def checked(self, obs: Any) -> Array:
        self._follow_simulator()
        return checks.array("obs", flattened(obs), (self._observation_size,))

    def foresee(self, t: float, obs: Array, memory: PlannerMemory) -> tuple[Array, Array | None]:
        """The state in which an action sent at `t` will arrive, and the one the plan expects."""
        arrival, sensors = t + self._delay * self.tick, self._sensors
        expected = memory.planned.law.state(arrival) if memory.planned else None
        if sensors is None:
            x, memory.estimator = self._sense(obs[: len(obs) - self.task.goal_size], expected), None
        else:
            memory.estimator = memory.estimator or Estimator(self.task, sensors, expected)
            if memory.estimator.sensors is not sensors:
                memory.estimator.listen_to(sensors)
            x = memory.estimator.update(t, obs, memory.underway)
        memory.underway.forget_before(t)
        if not self._delay:
            return x, expected
        ahead = memory.underway.advance(self.task.dynamics, x[None], t, arrival)
        x = ahead[0] if len(ahead) else x
        if sensors is None and expected is not None and not self.reads_simulator:
            hidden = self.task.observation.hidden  # they came from the plan, so were ahead already
            x[hidden] = expected[hidden]
        return x, expected

    def goals_in(self, obs: Array, memory: PlannerMemory) -> dict[str, Array]:
        return memory.goals(obs, self._given_goals, self.noise)

    def record(
        self, planned: Planned | None, record: Replan, x: Array, expected: Array | None
    ) -> None:
        error = (
            0.0 if expected is None else np.linalg.norm(self.model.space.difference(x, expected))
        )
        self.stats.add(record._replace(prediction_error=float(error)))
        self._latest = planned

    def send(self, arrival: float, x: Array, memory: PlannerMemory) -> Array:
        planned, previous = memory.planned, memory.underway.last
        action = planned.law.action(arrival, x, previous) if planned else self.holding(x[None])[0]
        memory.underway.add(arrival, action)
        return action.copy()

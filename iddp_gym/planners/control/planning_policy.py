"""A policy in three parts, on one clock in seconds: an estimator, a planner and a feedback law."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from iddp_gym.costs.cost import BoundCost
from iddp_gym.dynamics.interface import Dynamics
from iddp_gym.planners.control.goal_reader import GoalReader
from iddp_gym.planners.control.law import load_kernels
from iddp_gym.planners.control.planner import Planned, Planner, tick_of
from iddp_gym.planners.control.stats import PolicyStats
from iddp_gym.planners.control.task_policy import TaskPolicy
from iddp_gym.planners.first_guess import Holding
from iddp_gym.planners.plan import Plan
from iddp_gym.support.types import Array
from iddp_gym.tasks.claims import Claim
from iddp_gym.tasks.task import Task


@dataclass
class PlannerMemory:
    """The policy's memory of one environment."""

    rng: np.random.Generator
    last_action: Array
    goals: GoalReader
    planned: Planned | None
    clock: int = 0


class PlanningPolicy(TaskPolicy[PlannerMemory]):
    """What `IDDPPolicy` and `MPPIPolicy` share: everything but the planner.

    Attributes:
        model: the dynamics that it plans on.
        stats: the records of its replans.
    """

    model: Dynamics
    _fixed: Planned | None = None  # a plan to follow, in place of a planner

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        if self._observation_size is not None:
            self._observation_size += task.goal_size
        self.stats = PolicyStats()
        self._planner: Planner | None = None
        self._latest: Planned | None = None
        self._given_goals: dict[str, Array] = {}
        self._own_updates: set[tuple[str, str]] = set()
        self._build()

    @abstractmethod
    def _make_planner(self) -> Planner | None:
        """Also sets `model`."""

    def _build(self) -> None:
        """Make everything that depends on `task`. What `update` set stays."""
        updates = self._planner.cost.updates() if self._planner else {}
        self._claim = Claim(self.task, "a policy", ("dynamics", "observation", "goals", "planner"))
        self._tick, self._planner = tick_of(self.task.dynamics), self._make_planner()
        self._holding = Holding(self.model)
        load_kernels(self.model)
        for name, changes in updates.items():
            self.cost.update(name, **changes)

    @property
    def cost(self) -> BoundCost:
        """The policy's own copy of the task's cost. Change it through `update`."""
        if self._planner is None:
            raise ValueError("this policy follows one fixed plan, so it has no cost to change")
        self._planner.refresh()
        return self._planner.cost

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
        self._given_goals = goals
        self._own_updates.update((name, key) for key in changes)

    def bind(self, env: Any) -> None:
        """Check that the policy fits the environment; if that is a simulator, read its state.

        It also takes over what the environment's `update` has set, unless its own has set that.
        """
        super().bind(env)
        if self.reads_simulator and self.task.goal_names:
            raise ValueError(
                "a task's goals are drawn by ig.TaskEnv, and this environment draws none; leave "
                "them out, and set targets with policy.update"
            )
        inner = getattr(env, "unwrapped", None)
        if self._planner and getattr(inner, "task", None) is self.task:
            for name, changes in getattr(inner, "updates", {}).items():
                others = {k: v for k, v in changes.items() if (name, k) not in self._own_updates}
                self.cost.update(name, **others)

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        self.stats, self._latest, self._given_goals = PolicyStats(), None, {}

    def begin(self, seed: int) -> PlannerMemory:
        rng, idle = np.random.default_rng(seed), np.zeros(self.model.nu)
        return PlannerMemory(rng, idle, GoalReader(self.task, 0.0), self._fixed)

    def act(self, obs: Array, memory: PlannerMemory) -> Array:
        t, planner, old = memory.clock * self._tick, self._planner, memory.planned
        expected = old.law.state(t) if old else None
        x = self._sense(obs[: len(obs) - self.task.goal_size], expected)
        if planner and memory.clock % (planner.replan_every * planner.stride) == 0:
            goals = memory.goals(obs, self._given_goals)
            memory.planned, record = planner.replan(
                t, x, goals, memory.last_action, old, memory.rng
            )
            self.stats.add(record._replace(prediction_error=self._distance(x, expected)))
            self._latest = memory.planned
        memory.last_action = self._action(t, x, memory)
        memory.clock += 1
        return memory.last_action.copy()

    def _action(self, t: float, x: Array, memory: PlannerMemory) -> Array:
        if memory.planned is None:
            return self._holding(x[None])[0]
        return memory.planned.law.action(t, x, memory.last_action)

    def _distance(self, x: Array, expected: Array | None) -> float:
        if expected is None:
            return 0.0
        return float(np.linalg.norm(self.model.space.difference(x, expected)))

"""`IDDPPolicy`: the planner as a policy."""

from collections import deque
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from iddp_gym.costs.cost import Cost
from iddp_gym.engine.feedback import Feedback
from iddp_gym.planners.control.receding import Chosen, Replan, Replanner
from iddp_gym.planners.control.settings import PlannerSettings
from iddp_gym.planners.control.task_policy import TaskPolicy, task_of
from iddp_gym.planners.first_guess import Holding
from iddp_gym.planners.plan import Plan
from iddp_gym.planners.solver.lagrangian import Lagrangian
from iddp_gym.planners.solver.trajectory import Start
from iddp_gym.support.types import Array
from iddp_gym.tasks.task import Task

_REPLANS_KEPT = 2000


@dataclass
class PolicyStats:
    """What planning has cost since the last `reset`. `recent` keeps the last 2000 replans."""

    replans: int = 0
    iterations: int = 0
    failed_replans: int = 0
    recent: deque[Replan] = field(default_factory=lambda: deque(maxlen=_REPLANS_KEPT))

    @property
    def replan_times(self) -> Array:
        """In seconds."""
        return np.array([replan.seconds for replan in self.recent])

    def add(self, replan: Replan) -> None:
        self.replans += 1
        self.iterations += replan.iterations
        self.failed_replans += replan.failed
        self.recent.append(replan)


@dataclass
class PlannerMemory:
    """The policy's memory of one environment."""

    rng: np.random.Generator
    last_action: Array
    clock: int = 0
    planned_at: int = 0
    candidate: Chosen | None = None
    law: Feedback | None = None


class IDDPPolicy(TaskPolicy[PlannerMemory]):
    """Receding-horizon iDDP, with the plan's feedback acting at every step between replans.

    Its budget counts iterations, so a seed gives the same episode every time.

    Args:
        task: its nominal model, cost and constraints are planned on.
        plan: follow this one plan with its gains, and never replan.
        overrides: fields of `PlannerSettings`, in place of the task's preset.
    """

    def __init__(self, task: Task, plan: Plan | None = None, **overrides: Any) -> None:
        super().__init__(task)
        self.stats = PolicyStats()
        self._fixed, self._replanner = None, None
        if plan is None:
            self.settings = PlannerSettings.merge(task.planner, overrides)
            self.model = self.settings.model_of(task.dynamics)
            final = [term.scaled(self.settings.final_weight) for term in task.cost.final]
            cost = Cost(task.cost.running, final)
            lagrangian = Lagrangian(cost, task.constraints, self.model, self.settings.stride)
            exact = self.settings.polishing_model_of(task.dynamics)
            self._replanner = Replanner(self.model, lagrangian, self.settings, exact)
            self._load_kernels(lagrangian)
        else:
            self.settings, self.model = PlannerSettings(), task.dynamics
            self._fixed = self._law_of(plan, overrides)

    @classmethod
    def from_plan(cls, plan: Plan, env: Any) -> "IDDPPolicy":
        """Follow one plan with its gains. Past its end, its last step's law holds."""
        policy = cls(env if isinstance(env, Task) else task_of(env), plan)
        policy.bind(env)
        return policy

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        self.stats = PolicyStats()

    def begin(self, seed: int) -> PlannerMemory:
        return PlannerMemory(np.random.default_rng(seed), np.zeros(self.model.nu), law=self._fixed)

    def act(self, obs: Array, memory: PlannerMemory) -> Array:
        predicted = self._prediction(memory)
        x = self._sense(obs, predicted)
        if (
            self._replanner
            and memory.clock % (self.settings.replan_every * self.settings.stride) == 0
        ):
            start = Start(x, memory.last_action, memory.clock)
            best, record = self._replanner.replan(start, memory.candidate, memory.rng)
            self.stats.add(record)
            memory.candidate, memory.planned_at, predicted = best, memory.clock, x
            memory.law = None
            if best is not None:
                memory.law = Feedback(best.trajectory.states, best.trajectory.controls, best.gains)

        if memory.law is None or predicted is None:
            action = Holding(self.model)(x[None])[0]
        else:
            _, controls, gains = memory.law
            k = min((memory.clock - memory.planned_at) // self.settings.stride, len(controls) - 1)
            error = self.model.space.difference(x, predicted)
            with np.errstate(all="ignore"):
                action = controls[k] + gains[k, :, : len(error)] @ error
                if k > 0 and gains.shape[2] > len(error):
                    action += gains[k, :, len(error) :] @ (memory.last_action - controls[k - 1])
            action = action if np.isfinite(action).all() else controls[k]
        memory.last_action = self.model.clip(action)
        memory.clock += 1
        return memory.last_action.copy()

    def _prediction(self, memory: PlannerMemory) -> Array | None:
        """The plan's state now; between the steps of a coarse model, interpolated."""
        if memory.law is None:
            return None
        states, space = memory.law.states, self.model.space
        k, part = divmod(memory.clock - memory.planned_at, self.settings.stride)
        if part == 0 or k >= len(states) - 1:
            return states[min(k, len(states) - 1)]
        change = space.difference(states[k + 1], states[k]) * (part / self.settings.stride)
        return space.integrate(states[k], change)

    def _law_of(self, plan: Plan, overrides: dict[str, Any]) -> Feedback:
        model = self.model
        if not isinstance(plan, Plan) or plan.horizon == 0:
            raise ValueError(f"plan must be an ig.Plan of one step or more, got {plan!r}")
        if overrides:
            raise ValueError(f"a fixed plan takes no planner settings, got {', '.join(overrides)}")
        plan.check_fits("plan", model.nx, model.space.tangent_size, model.nu)
        if plan.dt and model.dt and not np.isclose(plan.dt, model.dt):
            raise ValueError(
                f"the plan's step is {plan.dt} s, but the environment's is {model.dt} s"
            )
        gains = np.concatenate([plan.gains, plan.rate_gains], axis=2)
        return Feedback(np.array(plan.states), np.array(plan.controls), gains)

    def _load_kernels(self, lagrangian: Lagrangian) -> None:
        """A tiny replan, so that compiling or loading does not fall into the first real one."""
        settings = PlannerSettings(2, 1, 1, rivals=0, method=self.settings.method)
        rng = np.random.default_rng(0)
        start = Start(self.task.draw_start(rng), np.zeros(self.model.nu), 0)
        Replanner(self.model, lagrangian, settings).replan(start, None, rng)
        self.model.space.integrate(start.state, np.zeros(self.model.space.tangent_size))

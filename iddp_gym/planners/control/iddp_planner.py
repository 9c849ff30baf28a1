"""Receding-horizon iDDP as a `Planner`."""

import functools
from typing import Any

import numpy as np

from iddp_gym.dynamics.interface import Dynamics
from iddp_gym.engine.feedback import Feedback
from iddp_gym.planners.control.law import Law
from iddp_gym.planners.control.planner import Planned, Planner
from iddp_gym.planners.control.receding import Replanner
from iddp_gym.planners.control.settings import PlannerSettings
from iddp_gym.planners.control.stats import Replan
from iddp_gym.planners.plan import plan_of
from iddp_gym.planners.solver.lagrangian import Lagrangian
from iddp_gym.planners.solver.trajectory import Start
from iddp_gym.tasks.task import Task


class IDDPPlanner(Planner):
    def __init__(self, task: Task, model: Dynamics, settings: PlannerSettings) -> None:
        super().__init__(task, model, settings)
        self._settings, self._exact = settings, settings.polishing_model_of(task.dynamics)
        scales, guides = (settings.stride, settings.final_weight), settings.guides_for(model)
        self._lagrangian = Lagrangian(task.cost, task.constraints, model, *scales, guides=guides)
        self.cost, self._shape = self._lagrangian.cost, self._lagrangian.shape
        self._replanner = Replanner(model, self._lagrangian, settings, self._exact)
        self._load_kernels()

    def refresh(self) -> None:
        self._lagrangian.refresh(self.task.cost, self.task.constraints)

    def _search(
        self, start: Start, old: Planned | None, rng: np.random.Generator
    ) -> tuple[Planned | None, Replan]:
        model, lagrangian = self.model, self._lagrangian
        if self._shape != lagrangian.shape:
            self._replanner = Replanner(model, lagrangian, self._settings, self._exact)
            self._shape = lagrangian.shape
        fits = old is not None and old.warm[1] == self._shape
        chosen, record = self._replanner.replan(start, old.warm[0] if old and fits else None, rng)
        if chosen is None:
            return None, record
        path = chosen.trajectory
        costs, violation = lagrangian.own_costs(path), lagrangian.violation(path)
        report: dict[str, Any] = {
            "initial_cost": record.cost_before,
            "converged": record.status.startswith("converged") and violation.allowed,
            "status": record.status + violation.remark,
            "history": chosen.history,
            "violation": violation.amount,
            "method": self._settings.method,
        }
        feedback = Feedback(path.states, path.controls, chosen.gains)
        law = Law(model, start.step * self.tick, self.tick, self.stride, feedback, path.states)
        plan = functools.partial(plan_of, chosen.dynamics, feedback, costs, **report)
        totals = {name: float(steps.sum()) for name, steps in costs.items()}
        record = record._replace(status=report["status"], cost_by_term=totals)
        return Planned(law, (chosen, self._shape), plan), record

    def _load_kernels(self) -> None:
        """A tiny replan, so that compiling or loading does not fall into the first real one."""
        settings = PlannerSettings(2, 1, 1, rivals=0, method=self._settings.method)
        rng = np.random.default_rng(0)
        start = Start(self.task.draw_start(rng), np.zeros(self.model.nu), 0)
        Replanner(self.model, self._lagrangian, settings).replan(start, None, rng)

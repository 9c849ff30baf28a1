"""Receding-horizon iDDP as a `Planner`."""

import functools
from typing import Any

import numpy as np

from iddp_gym.costs.constraints import updated
from iddp_gym.planners.ddp.extensions.lagrangian import Lagrangian
from iddp_gym.planners.ddp.trajectory import Start
from iddp_gym.planners.plan import plan_of
from iddp_gym.planners.planner import ModelOf, Planned, Planner, Replan
from iddp_gym.planners.receding.replanner import Replanner
from iddp_gym.planners.receding.settings import PlannerSettings
from iddp_gym.tasks.task import Task


class IDDPPlanner(Planner):
    def __init__(self, task: Task, settings: PlannerSettings, model_of: ModelOf) -> None:
        super().__init__(task, settings, model_of)
        model, self._exact = self.model, settings.polishing_model_of(task.dynamics)
        scales, guides = (settings.stride, settings.final_weight), settings.guides_for(model)
        self._lagrangian = Lagrangian(task.cost, task.constraints, model, *scales, guides=guides)
        self.cost, self._shape = self._lagrangian.cost, self._lagrangian.shape
        self._replanner = Replanner(model, self._lagrangian, settings, self._exact)
        self._load_kernels()

    def refresh(self) -> bool:
        constraints = updated(self.task.constraints, self.constraint_updates)
        return self._lagrangian.refresh(self.task.cost, constraints)

    def replan(
        self, start: Start, old: Planned | None, rng: np.random.Generator
    ) -> tuple[Planned | None, Replan]:
        if self._shape != self._lagrangian.shape:
            self._replanner = Replanner(self.model, self._lagrangian, self.settings, self._exact)
            self._shape = self._lagrangian.shape
        warm = (old.warm[0], self._steps_since(old, start)) if old else None
        fits = old is not None and old.warm[1] == self._shape
        chosen, record = self._replanner.replan(start, rng, *(warm if warm and fits else ()))
        if chosen is None:
            return None, record
        best = chosen.candidate
        report: dict[str, Any] = {
            "initial_cost": record.cost_before,
            "converged": best.status.converged,
            "status": record.status,
            "history": best.history,
            "violation": chosen.violation.amount,
            "method": self.settings.method,
        }
        law = best.law
        plan = functools.partial(plan_of, chosen.dynamics, law, chosen.costs, **report)
        is_exact = chosen.dynamics is self._exact
        return Planned(start.step, law, law.states, (chosen, self._shape), plan, is_exact), record

    def _load_kernels(self) -> None:
        """A tiny replan, so that compiling or loading does not fall into the first real one."""
        settings = PlannerSettings(2, 1, 1, rivals=0, method=self.settings.method)
        rng = np.random.default_rng(0)
        start = Start(self.task.draw_start(rng), np.zeros(self.model.nu), 0)
        Replanner(self.model, self._lagrangian, settings).replan(start, rng)

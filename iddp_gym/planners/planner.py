"""What a policy needs of a planner, whichever way that finds its plans."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from iddp_gym.costs.cost import BoundCost
from iddp_gym.dynamics.interface import Dynamics
from iddp_gym.engine.feedback import Feedback
from iddp_gym.planners.ddp.trajectory import Start
from iddp_gym.planners.plan import Plan
from iddp_gym.support.types import Array
from iddp_gym.tasks.task import Task

ModelOf = Callable[[Dynamics], Dynamics]  # the model to plan on, from a task's dynamics


class Replan(NamedTuple):
    """The record of one replan. It `failed` if the solver could not go on from a plan short of an
    optimum, or could not keep the constraints. Its two costs include their penalties.
    """

    step: int
    seconds: float
    iterations: int  # of all its candidates together
    cost_before: float
    cost_after: float
    failed: bool
    status: str = ""
    cost_by_term: Mapping[str, float] = {}
    prediction_error: float = 0.0
    trouble: str = ""  # if it showed that the planner is losing: how, and what to try


@dataclass(eq=False)
class Planned:
    """What a replan found.

    Attributes:
        step: the environment's, at its start.
        states: those that it expects, which need not be the ones that `feedback` pulls to.
        warm: whatever the planner wants back at the next replan.
        is_exact: whether it is a rollout of the task's own dynamics.
    """

    step: int
    feedback: Feedback
    states: Array
    warm: Any
    source: Plan | Callable[[], Plan]
    is_exact: bool = False

    @functools.cached_property
    def plan(self) -> Plan:
        """Made when it is asked for, because its forces take one more rollout."""
        return self.source() if callable(self.source) else self.source


class Planner(ABC):
    """Its steps are those of `model`, and each is `stride` steps of the environment."""

    cost: BoundCost

    def __init__(self, task: Task, settings: Any, model_of: ModelOf) -> None:
        self.task, self.settings, self._model_of = task, settings, model_of
        self.model, self.stride = model_of(task.dynamics), int(settings.stride)
        self.horizon, self.replan_every = int(settings.horizon), int(settings.replan_every)
        self.constraint_updates: dict[str, dict[str, Any]] = {}  # by name, from `update`

    def on(self, task: Task) -> Self:
        """With the same settings."""
        return type(self)(task, self.settings, self._model_of)

    def refresh(self) -> bool:
        """Follow the edits of the task's cost; True if there were any."""
        return self.cost.refresh(self.task.cost)

    @abstractmethod
    def replan(
        self, start: Start, old: Planned | None, rng: np.random.Generator
    ) -> tuple[Planned | None, Replan]:
        """The plan is None if none is feasible."""

    def _steps_since(self, old: Planned, start: Start) -> int:
        """A delay that shrinks puts the new plan's start before the old one's."""
        return max(0, (start.step - old.step) // self.stride)

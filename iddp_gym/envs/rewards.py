"""An environment's own copy of the task's cost, with a row of goals for each episode."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from iddp_gym.costs.cost import BoundCost, Cost
from iddp_gym.costs.edits import snapshot
from iddp_gym.costs.term import Samples
from iddp_gym.envs.markers import markers_of
from iddp_gym.support.types import Array
from iddp_gym.tasks.task import Task
from iddp_gym.viz.scene import Marker


class Rewards:
    """A new target for one of the task's goals, by edit or `update`, holds until the next reset."""

    def __init__(self, task: Task, count: int) -> None:
        self._task, self._cost = task, BoundCost(task.cost, task.dynamics)
        self.goals = np.zeros((count, task.goal_size))
        self._own_targets = self._targets_now()

    @property
    def cost(self) -> BoundCost:
        """With every edit followed."""
        if self._cost.refresh(self._task.cost):
            before, self._own_targets = self._own_targets, self._targets_now()
            for name, target in self._own_targets.items():
                if target != before[name]:
                    self._set(slice(None), self.checked({name: self._cost.target(name)}))
        return self._cost

    def checked(self, goals: Any) -> dict[str, Array]:
        return self._task.goal_layout.checked(goals, self.cost)

    def start(self, index: int, rng: np.random.Generator, given: Mapping[str, Array]) -> None:
        if self._task.goal_size:
            self._set(index, {**self._task.goal_layout.draw(rng, self.cost), **given})

    def update(self, name: str, changes: dict[str, Any]) -> None:
        cost, goals = self.cost, {}
        for key in ("target", cost.term(name).target_name):
            if name in self._task.goal_names and key in changes:
                goals = self.checked({name: changes.pop(key)})
        cost.update(name, **changes)
        self._set(slice(None), goals)

    def costs(self, samples: Samples, forces: Array) -> dict[str, Array]:
        """Of each episode's step, by the terms' names."""
        return self.cost.running_terms(samples, self._task.goal_layout.split(self.goals), forces)

    def markers(self, index: int) -> tuple[Marker, ...]:
        cost, mj = self.cost, self._task.dynamics.mujoco
        return () if mj is None else markers_of(cost, mj, self.goals_of(index))

    def goals_of(self, index: int) -> dict[str, Array]:
        return self._task.goal_layout.split(self.goals[index])

    def cost_of(self, index: int) -> Cost:
        """A copy with the episode's goals and every update."""
        own = BoundCost(self._task.cost, self._task.dynamics)
        for name, changes in self.cost.updates().items():
            own.update(name, **changes)
        for name, target in self.goals_of(index).items():
            own.update(name, target=target)
        return Cost(own.running, own.final)

    def _set(self, rows: int | slice, goals: Mapping[str, Array]) -> None:
        for name, target in goals.items():
            self.goals[rows, self._task.goal_layout.places[name]] = target

    def _targets_now(self) -> dict[str, Any]:
        return {name: snapshot(self._cost.target(name)) for name in self._task.goal_names}

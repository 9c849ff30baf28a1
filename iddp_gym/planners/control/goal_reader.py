"""The goals that a policy plans for in one environment: those observed, or those it was given."""

from collections.abc import Mapping

import numpy as np

from iddp_gym.support.types import Array
from iddp_gym.tasks.task import Task

_DEVIATIONS = 8.0  # an observed goal that moves by fewer of the sensors' is the same goal


class GoalReader:
    """For each goal the newer wins: a change in the observation, or a call of `update`."""

    def __init__(self, task: Task, noise: float) -> None:
        self._task, self._tolerance = task, _DEVIATIONS * noise
        self._observed: dict[str, Array] = {}
        self._given: dict[str, Array] = {}
        self._holding: set[str] = set()

    def __call__(self, obs: Array, given: Mapping[str, Array]) -> dict[str, Array]:
        goals = self._task.goals_from(obs)
        for name, target in goals.items():
            if np.abs(target - self._observed.get(name, target)).max() > self._tolerance:
                self._holding.discard(name)
            if given.get(name) is not self._given.get(name):
                self._holding.add(name)
        self._observed, self._given = goals, dict(given)
        return goals | {name: given[name] for name in self._holding if name in given}

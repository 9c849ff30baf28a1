"""Other starts for training. An agent is still judged from the task's own."""

import dataclasses

import numpy as np

from iddp_gym.common.types import Array
from iddp_gym.compare.episode import run_episode
from iddp_gym.compare.rl.settings import Settings
from iddp_gym.envs.task_env import TaskEnv
from iddp_gym.planners.policy import IDDPPolicy
from iddp_gym.tasks.leg import above_floor
from iddp_gym.tasks.task import Task

_PLANNER_SEEDS = range(12)
_PLANNER_SHARE = 0.2  # of each episode, from its start


class MixedStarts:
    def __init__(self, task: Task, settings: Settings) -> None:
        self._task, self._settings = task, settings
        self._visited = _planner_states(task) if settings.planner_starts else []

    def __call__(self, rng: np.random.Generator) -> Array:
        draw = rng.random()
        if draw < self._settings.planner_starts:
            return self._visited[rng.integers(len(self._visited))]
        if draw < self._settings.planner_starts + self._settings.other_starts:
            return leg_start(rng)
        return self._task.draw_start(rng)


def _planner_states(task: Task) -> list[Array]:
    env = TaskEnv(
        dataclasses.replace(task, steps=max(1, round(_PLANNER_SHARE * task.steps)), success=None)
    )
    policy = IDDPPolicy(task)
    return [x for seed in _PLANNER_SEEDS for x in run_episode(env, policy, seed).states]


def leg_start(rng: np.random.Generator) -> Array:
    """The leg just above the floor, from standing still to crouched, tumbling and lying."""
    crouch, disorder = rng.uniform(0.0, 1.0, 2) ** 2
    angles = crouch * np.array([0.6, -2.0, 2.2, -0.8])
    angles += disorder * rng.uniform(-1.0, 1.0, 4) * (2.0, 1.5, 1.5, 0.8)
    angles[1:] = angles[1:].clip((-2.2, 0.0, -0.85), (0.6, 2.6, 0.85))
    return above_floor(0.2 * disorder * rng.random(), angles, 2.0 * disorder * rng.normal(size=6))

"""What the policies that plan on a task's model have in common."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, Self, TypeVar

import numpy as np

from iddp_gym.planners.control.sensing import ObservedState, SimulatorState
from iddp_gym.planners.control.wrappers import changing_wrappers
from iddp_gym.support.policy import Policy
from iddp_gym.support.types import Array
from iddp_gym.tasks.gymnasium.keywords import unfollowed_keywords
from iddp_gym.tasks.gymnasium.stock import is_stock, stock_task
from iddp_gym.tasks.task import Task

Memory = TypeVar("Memory")


def task_of(env: Any, strict: bool = True) -> Task:
    """The nominal task of one of our environments, single or vector, or of a stock robot.

    If `strict`, a stock robot's keywords that the task does not follow are refused.
    """
    if hasattr(env, "get_attr") and not hasattr(env.unwrapped, "task"):
        env = env.get_attr("unwrapped")[0]
    task = getattr(getattr(env, "unwrapped", None), "task", None)
    if isinstance(task, Task):
        return task
    task = stock_task(env)
    if strict:
        _refuse(unfollowed_keywords(env.unwrapped))
    return task


def _refuse(changes: Iterable[str]) -> None:
    if listed := list(dict.fromkeys(changes)):
        raise ValueError(
            f"the planner cannot follow {'; nor '.join(listed)}. Make the environment without "
            "that, or use from_env(env, strict=False) to plan as if it were not there."
        )


def _step_of(env: Any) -> float | None:
    """In seconds, if the environment says."""
    inner = getattr(env, "unwrapped", None)
    task = getattr(inner, "task", None)
    return task.dynamics.dt if isinstance(task, Task) else getattr(inner, "dt", None)


class TaskPolicy(Policy[Memory]):
    uses_model = True

    def __init__(self, task: Task) -> None:
        if not isinstance(task, Task):
            raise ValueError(
                f"task must be an ig.Task; for an environment use from_env. Got {task!r}"
            )
        self.task, self._strict, self._has_stock_cost = task, True, False
        self._sense: ObservedState | SimulatorState = ObservedState(task)
        super().__init__(self._sense.observation_size)

    @classmethod
    def from_env(cls, env: Any, *, strict: bool = True, **overrides: Any) -> Self:
        """A policy on the environment's nominal model; keywords override the task's preset.

        Args:
            strict: refuse, here and in `bind`, a wrapper or a keyword of the environment that
                changes what its actions, observations, time step or reward mean.
        """
        policy = cls(task_of(env, strict), **overrides)
        policy._strict, policy._has_stock_cost = strict, is_stock(env)
        policy.bind(env)
        return policy

    @property
    def reads_simulator(self) -> bool:
        """Whether it takes the state from a simulator, and not from observations."""
        return isinstance(self._sense, SimulatorState)

    def bind(self, env: Any) -> None:
        """Check that the policy fits the environment; if that is a stock robot, read its state."""
        simulator = (
            SimulatorState(env, self.task) if is_stock(env) or self.reads_simulator else None
        )
        if self._strict and not isinstance(env, Task):
            _refuse(self._unfollowed(env, reads_observations=simulator is None))
        if simulator is not None:
            self._sense, self._observation_size = simulator, None

    def _unfollowed(self, env: Any, reads_observations: bool) -> Iterator[str]:
        yield from changing_wrappers(env, reads_observations)
        if self._has_stock_cost and is_stock(env):
            yield from unfollowed_keywords(env.unwrapped)
        step, planned = _step_of(env), self.task.dynamics.dt
        if step and planned and not math.isclose(step, planned):
            yield f"a time step of {step:g} s (it was made for {planned:g} s)"

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Array, tuple[Memory, ...]]:
        if self.reads_simulator and np.ndim(observation) > 1 and len(observation) != 1:
            raise ValueError(
                f"this policy reads one simulator, so it cannot act on {len(observation)} "
                "observations; make one policy for each environment"
            )
        return super().predict(observation, state, episode_start, deterministic)

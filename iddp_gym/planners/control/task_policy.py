"""What the policies that plan on a task's model have in common."""

from typing import Any, Self, TypeVar

import numpy as np

from iddp_gym.planners.control.sensing import ObservedState, SimulatorState
from iddp_gym.support.policy import Policy
from iddp_gym.support.types import Array
from iddp_gym.tasks.gymnasium.stock import is_stock, stock_task
from iddp_gym.tasks.task import Task

Memory = TypeVar("Memory")


def task_of(env: Any) -> Task:
    """The nominal task of one of our environments, single or vector, or of a stock robot."""
    if hasattr(env, "get_attr") and not hasattr(env.unwrapped, "task"):
        env = env.get_attr("unwrapped")[0]
    task = getattr(getattr(env, "unwrapped", None), "task", None)
    return task if isinstance(task, Task) else stock_task(env)


class TaskPolicy(Policy[Memory]):
    uses_model = True

    def __init__(self, task: Task) -> None:
        if not isinstance(task, Task):
            raise ValueError(
                f"task must be an ig.Task; for an environment use from_env. Got {task!r}"
            )
        self.task = task
        self._sense: ObservedState | SimulatorState = ObservedState(task)
        super().__init__(self._sense.observation_size)

    @classmethod
    def from_env(cls, env: Any, **overrides: Any) -> Self:
        """A policy on the environment's nominal model; keywords override the task's preset."""
        policy = cls(task_of(env), **overrides)
        policy.bind(env)
        return policy

    @property
    def reads_simulator(self) -> bool:
        """Whether it takes the state from a simulator, and not from observations."""
        return isinstance(self._sense, SimulatorState)

    def bind(self, env: Any) -> None:
        """Give the policy a stock robot's simulator to read. Our own environments need none."""
        if is_stock(env) or self.reads_simulator:
            self._sense = SimulatorState(env, self.task)
            self._observation_size = None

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

"""How a planning policy learns the state: from observations, or from a bound simulator."""

from typing import Any

import numpy as np

from iddp_gym.support.types import Array
from iddp_gym.tasks.task import Task

_TURN = 2.0 * np.pi


class ObservedState:
    """Completes an observation with the plan's own prediction.

    What the observation hides is taken from the prediction, and angles that it gives only modulo
    2π are put on the prediction's turn, so that feedback sees neither as an error. Both are found
    by probing the task's two maps.
    """

    def __init__(self, task: Task) -> None:
        self._task, space = task, task.dynamics.space
        x = task.draw_start(np.random.default_rng(0))
        obs = np.asarray(task.observe(x))
        self.observation_size: int | None = len(obs)
        self._hidden, self._periodic = [], []
        for i in range(space.size):
            if any(at <= i < at + 4 for at in space.quaternions):
                continue
            nudge = np.eye(1, space.size, i)[0]
            if np.array_equal(task.observe(x + 0.1 * nudge), obs):
                self._hidden.append(i)
            elif np.allclose(task.observe(x + _TURN * nudge), obs, rtol=0.0, atol=1e-9):
                self._periodic.append(i)

    def __call__(self, obs: Array, predicted: Array | None) -> Array:
        x = self._task.dynamics.space.check("the state in obs", self._task.state_from(obs))
        if predicted is not None:
            for i in self._hidden:
                x[i] = predicted[i]
            for i in self._periodic:
                x[i] += _TURN * round((predicted[i] - x[i]) / _TURN)
        return x


class SimulatorState:
    """Reads the state from a Gymnasium MuJoCo environment, whose observations hide some of it."""

    def __init__(self, env: Any, task: Task) -> None:
        self.observation_size: int | None = None
        self._simulator, self._space = env.unwrapped, task.dynamics.space
        data = getattr(self._simulator, "data", None)
        if data is None or len(data.qpos) + len(data.qvel) + len(data.act) != self._space.size:
            raise ValueError(
                f"bind needs an environment of the robot that the policy was made for, got {env}"
            )

    def __call__(self, obs: Array, predicted: Array | None) -> Array:
        data = self._simulator.data
        return self._space.check(
            "the simulator's state", np.concatenate([data.qpos, data.qvel, data.act])
        )

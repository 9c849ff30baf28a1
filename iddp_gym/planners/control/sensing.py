"""How a planning policy learns the state: from observations, or from a bound simulator."""

from typing import Any

import numpy as np

from iddp_gym.support.types import Array
from iddp_gym.tasks.simulator import simulator_of, state_in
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
    """Reads the state from a simulator, whose observations may hide some of it."""

    def __init__(self, env: Any, task: Task) -> None:
        self.observation_size: int | None = None
        simulator, self._space = simulator_of(env), task.dynamics.space
        wanted = self._space.size, task.dynamics.nu
        found = simulator and (len(state_in(simulator)), simulator.model.nu)
        if simulator is None or found != wanted:
            raise ValueError(
                "bind needs an environment of the robot that the policy was made for, with "
                f"(states, controls) = {wanted}; got {env}" + (f", with {found}" if found else "")
            )
        self.simulator, self.observations = simulator, env.observation_space

    def __call__(self, obs: Array, predicted: Array | None) -> Array:
        return self._space.check("the simulator's state", state_in(self.simulator))
